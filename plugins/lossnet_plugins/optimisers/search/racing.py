"""Picks among the finalists, on as many fresh customers as it takes to tell them apart."""

from collections.abc import Sequence

import attrs
import numpy as np

from lossnet.plugin import Floats, Scores, half_width
from lossnet_plugins.optimisers.search.table import EVIDENCE, Table, rate

# A race is over when no rival is likely to gain this fraction of the shortfall.
_INDIFFERENCE = 1e-4
_LIKELY = 0.95


@attrs.frozen(eq=False)
class Finish:
    order: list[Floats]  # best first
    customers: int
    is_decided: bool


def race(table: Table, finalists: Sequence[Floats], most_laps: int) -> Finish:
    """The first lap is on the table's sample, which chose them. Each further one is fresh."""
    problem, field, laps = table.problem, np.array(finalists), []
    customers, count = int(table.customers or 0), table.replications
    for lap in range(most_laps):
        laps.append(problem.score(field, customers, table.stream + lap, count, reuse=not lap))
        scores = _pooled(laps)
        ratings = rate(problem, field, scores, EVIDENCE)
        order = sorted(range(len(field)), key=lambda row: ratings[row].rank)
        leader = ratings[order[0]]
        problem.record(field[order[0]], leader.objective.mean(), "race")
        with np.errstate(invalid="ignore"):
            gains = scores.objective - leader.objective[:, None]
            hope = gains.mean(axis=0) + half_width(gains, _LIKELY)
        is_threat = (hope > _INDIFFERENCE * abs(leader.rank.shortfall)) | (
            leader.rank.violation > 0
        )
        is_threat &= ~scores.misses(EVIDENCE)
        if not is_threat.any():
            break
        if problem.batch == 1:  # each allocation has its own price, so the beaten drop out
            rows = [row for row in order if row == order[0] or is_threat[row]]
            field, laps = field[rows], [_of_rows(each, rows) for each in laps]
            order = list(range(len(rows)))
    return Finish(list(field[order]), customers * len(laps), not is_threat.any())


def _pooled(laps: Sequence[Scores]) -> Scores:
    attained = attrs.evolve(
        laps[0].attained,
        numerator=np.vstack([lap.attained.numerator for lap in laps]),
        denominator=np.vstack([lap.attained.denominator for lap in laps]),
    )
    return Scores(np.vstack([lap.objective for lap in laps]), attained, laps[0].limits)


def _of_rows(scores: Scores, rows: list[int]) -> Scores:
    attained = attrs.evolve(
        scores.attained,
        numerator=scores.attained.numerator[:, rows],
        denominator=scores.attained.denominator[:, rows],
    )
    return Scores(scores.objective[:, rows], attained, scores.limits)
