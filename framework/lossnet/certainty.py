"""How sure an answer is: its neighbours, measured on the same fresh random numbers."""

import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from lossnet.allocations import named
from lossnet.errors import Unsupported
from lossnet.evaluation import mean_of
from lossnet.evaluator import Effort
from lossnet.fields import Floats, FrozenDict
from lossnet.problem import Outcome, Problem, score
from lossnet.results import Alternative, Certainty, Margin
from lossnet.statistics import CONFIDENCE, half_width

MOST_TIES = 20
_CONTINUOUS_STEP = 0.02


def assess(problem: Problem, outcome: Outcome, effort: Effort) -> Certainty:
    """Compare the answer with a step up and down at each station, transfers, and its rivals."""
    network, region, answer = problem.network, problem.region, outcome.allocation
    steps = np.diag(np.where(region.integer, 1, _CONTINUOUS_STEP * (answer - region.low)))
    batch = _distinct([answer, *(answer + steps), *(answer - steps)])
    batch = batch[(batch >= 0).all(axis=1)]
    wanted = len(batch) + len(outcome.rivals) + 2 * len(answer) * (problem.batch == 1)
    wanted += -wanted % problem.batch  # what fills the evaluator's last batch costs nothing
    others = (*outcome.rivals, *_transfers(problem, answer, steps, wanted))
    batch = _distinct([*batch, *filter(region.contains, others)])[:wanted]
    batch = batch[[problem.model.can_evaluate(network, allocation) for allocation in batch]]
    try:
        sample = problem.meter(batch, attrs.evolve(effort, detail=False))
    except Unsupported:  # an exact method may manage the answer, but no more
        return Certainty(FrozenDict(), (), 0, None, CONFIDENCE, outcome.proved)
    scores = score(network, batch, sample)
    with np.errstate(invalid="ignore"):
        changes = scores.objective - scores.objective[:, :1]
    allowed = region.contains(batch)
    misses = scores.misses((1 + CONFIDENCE) / 2)
    excess, attained = scores.excess(), scores.attained.replicates().mean(axis=0)

    def alternative(row: int) -> Alternative:
        obstacle = "misses a target" if misses[row] else None
        change = mean_of(changes[:, row], sample)
        found = Alternative(
            named(network, batch[row]), change, obstacle if allowed[row] else "outside the limits"
        )
        if not problem.targets:
            return found
        worst = int(excess[row].argmax())
        name = problem.targets[worst].name
        return attrs.evolve(found, target=name, attained=float(attained[row, worst]))

    rows = {allocation.tobytes(): row for row, allocation in enumerate(batch)}

    def stepping(step: Floats) -> Alternative | None:
        row = rows.get((answer + step + 0.0).tobytes())
        return None if row is None else alternative(row)

    margins = FrozenDict(
        (decision.name, Margin(more=stepping(step), fewer=stepping(-step)))
        for decision, step in zip(network.decisions, steps, strict=True)
        if decision.integer
    )
    candidates = np.flatnonzero(allowed & ~misses & np.isfinite(changes).all(axis=0))
    candidates = candidates[candidates > 0]
    gains = changes[:, candidates]
    # Bonferroni: the bound holds for all the neighbours at once.
    level = 1 - (1 - CONFIDENCE) / max(len(batch) - 1, 1)
    bound = float((gains.mean(axis=0) + half_width(gains, level)).max(initial=0))
    slack = 1e-12 * abs(scores.mean[0])
    is_tie = gains.mean(axis=0) + half_width(gains, (1 + CONFIDENCE) / 2) >= -slack
    ties = candidates[is_tie][np.argsort(-gains.mean(axis=0)[is_tie], kind="stable")]
    is_known = sample.nature != "approximate" and len(batch) > 1
    return Certainty(
        margins=margins,
        ties=tuple(alternative(row) for row in ties[:MOST_TIES]),
        neighbours=len(batch) - 1,
        bound=bound if is_known else None,
        confidence=CONFIDENCE,
        proved=outcome.proved and sample.nature in ("exact", "recorded"),
    )


def _distinct(allocations: Sequence[Floats]) -> Floats:
    return np.array(list({(each + 0.0).tobytes(): each + 0.0 for each in allocations}.values()))


def _transfers(problem: Problem, answer: Floats, steps: Floats, most: int) -> list[Floats]:
    """One step moved from a station to another: at most `most` moves, those along paths first."""
    givers = np.flatnonzero(answer > problem.region.low).tolist()
    pairs = [(giver, taker) for giver in givers for taker in range(len(answer)) if giver != taker]
    groups = problem.model.groups(problem.network)
    adjacent = {frozenset(pair) for group in groups for pair in itertools.pairwise(group)}
    pairs = sorted(pairs, key=lambda pair: frozenset(pair) not in adjacent)[:most]
    region = problem.region
    # A continuous transfer keeps the cost as it is.
    worth = np.where(region.integer | (region.cost <= 0), 1, region.cost)
    return [
        answer
        - steps[giver]
        + np.eye(1, len(answer), taker)[0] * steps[giver, giver] * worth[giver] / worth[taker]
        for giver, taker in pairs
    ]
