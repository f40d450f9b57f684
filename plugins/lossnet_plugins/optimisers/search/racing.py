"""Picks among the finalists, on as many fresh customers as it takes to tell them apart."""

from collections.abc import Sequence

import attrs
import numpy as np

from lossnet.plugin import Floats, Outcome, Scores, half_width
from lossnet_plugins.optimisers.search.table import EVIDENCE, Table, rate

# A race is over when no rival is likely to gain this fraction of the shortfall.
_INDIFFERENCE = 1e-4
_LARGE_GAIN = 0.02  # of the shortfall. Less is not worth a long race
_LIKELY = 0.95
MOST_RIVALS = 20
# Each round is another chance to pass by luck, so all but the last ask for more evidence.
_EARLY_EVIDENCE = 0.999
_FUTILE = 0.9  # A rival that misses a target with this confidence would not be cleared in time
# For the verdict on fresh customers to agree, the slack must be this many of the race's margins.
_MARGINS_TO_CONFIRM = 1.65
_LONGEST_VERDICT = 1.25  # times the race


@attrs.frozen(eq=False)
class RaceResult:
    order: list[Floats]  # best first
    customers: int
    is_decided: bool
    winner: Scores

    def to_confirm(self) -> int:
        """The fresh customers that should show the winner to meet its targets."""
        slack = -self.winner.excess()[0]
        with np.errstate(invalid="ignore"):  # an unstable allocation has no slack to speak of
            margin = self.winner.excess(EVIDENCE)[0] + slack
            ratio = np.nanmax(_MARGINS_TO_CONFIRM * margin / np.maximum(slack, 1e-9), initial=0)
        # A margin shrinks with the root of the run, or with the run where no loss was seen.
        return int(self.customers * min(max(ratio, ratio**2), _LONGEST_VERDICT))

    def outcome(self, customers: int) -> Outcome:
        verdict = "it won the race" if self.is_decided else "its rivals are too close to separate"
        return Outcome(
            self.order[0],
            f"no move improves it, and {verdict}",
            rivals=tuple(self.order[1:MOST_RIVALS]),
            customers=customers,
        )


def race(table: Table, finalists: Sequence[Floats], rounds: int, longest: int = 0) -> RaceResult:
    """The first round is on the table's sample, which chose them. Each further one is fresh.

    Up to `longest` rounds are run while it is in doubt whether the leader can spare a server, or a
    far better rival meets its targets.
    """
    problem, field, run = table.problem, np.array(finalists), []
    customers, count = int(table.customers or 0), table.replications
    for number in range(max(rounds, longest)):
        run.append(problem.score(field, customers, table.stream + number, count, reuse=not number))
        scores = _pooled(run)
        ratings = rate(
            problem, field, scores, EVIDENCE if number + 1 == longest else _EARLY_EVIDENCE
        )
        order = sorted(range(len(field)), key=lambda row: ratings[row].rank)
        leader, winner = ratings[order[0]], _of_rows(scores, order[:1])
        problem.record(field[order[0]], leader.objective.mean(), "race")
        with np.errstate(invalid="ignore"):
            gains = scores.objective - leader.objective[:, None]
            most_gain = gains.mean(axis=0) + half_width(gains, _LIKELY)
        is_threat = (most_gain > _INDIFFERENCE * abs(leader.rank.shortfall)) | (
            leader.rank.violation > 0
        )
        is_threat &= ~scores.misses(_FUTILE)
        is_trimmed = (field <= field[order[0]]).all(axis=1)
        is_far_better = most_gain > _LARGE_GAIN * abs(leader.rank.shortfall)
        if not (is_threat & (is_trimmed | is_far_better | (number + 1 < rounds))).any():
            break
        if problem.batch == 1:  # each allocation has its own price, so the beaten drop out
            rows = [row for row in order if row == order[0] or is_threat[row]]
            field, run = field[rows], [_of_rows(each, rows) for each in run]
            order = list(range(len(rows)))
    return RaceResult(list(field[order]), customers * len(run), not is_threat.any(), winner)


def _pooled(rounds: Sequence[Scores]) -> Scores:
    episodes = [each.episodes for each in rounds if each.episodes is not None]
    attained = attrs.evolve(
        rounds[0].attained,
        numerator=np.vstack([each.attained.numerator for each in rounds]),
        denominator=np.vstack([each.attained.denominator for each in rounds]),
        episode=np.mean(episodes, axis=0) if episodes else None,
    )
    return Scores(np.vstack([each.objective for each in rounds]), attained, rounds[0].limits)


def _of_rows(scores: Scores, rows: list[int]) -> Scores:
    attained = attrs.evolve(
        scores.attained,
        numerator=scores.attained.numerator[:, rows],
        denominator=scores.attained.denominator[:, rows],
        episode=None if scores.episodes is None else scores.episodes[rows],
    )
    return Scores(scores.objective[:, rows], attained, scores.limits)
