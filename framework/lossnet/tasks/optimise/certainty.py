"""How sure an answer is: its neighbours, measured on the same fresh random numbers."""

import contextlib
import itertools
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping

import attrs
import numpy as np

from lossnet.components.evaluator import Effort, Nature
from lossnet.components.optimiser import Outcome, Problem, level_for_misses, score
from lossnet.components.stepwise import stepwise
from lossnet.core.deadline import OutOfTime
from lossnet.core.errors import Unsupported
from lossnet.core.fields import Floats, FrozenDict
from lossnet.core.statistics import CONFIDENCE, ONE_SIDED, Estimate, half_width
from lossnet.network.allocations import named
from lossnet.network.network import Network
from lossnet.tasks.evaluate.run import qualify, unseen_in
from lossnet.tasks.optimise.margins import Alternative, Certainty, Margin

MOST_LISTED = 20  # of the ties, the better and the doubtful
_MOST_CONFIRMED = 3  # of the better, where each takes a long run of its own
# With targets in each part, a server moved to another shift seldom does. Each takes a run.
_MOST_SHIFT_TRANSFERS = 8
_CONTINUOUS_STEP = 0.02  # of a value above its min: smaller is more local, and lost in the noise
# Beyond so many decisions, a neighbour holds only its changes: less handy, but far less memory.
_MOST_SPELT_OUT = 200
# Neighbours times classes or stations in one call. More draws fewer tapes, and takes more memory.
_MOST_TALLIES_AT_ONCE = 130_000

# What a neighbour has in place of the answer's numbers: pairs of a decision and its value.
_Move = tuple[tuple[int, float], ...]


@attrs.frozen
class _NeighbourVerdict:
    """`standing` is "better", "doubtful" or "tie", or None for one that is worse or barred."""

    alternative: Alternative
    standing: str | None
    most_gain: float  # a bound that holds for all the neighbours at once


def assess(problem: Problem, outcome: Outcome, effort: Effort, nature: Nature) -> Certainty:
    """Compare the answer with a step up and down at each station, transfers, and its rivals.

    If `effort.tick` says that time is up, it goes by those compared so far.
    """
    network, region, answer = problem.network, problem.region, outcome.allocation + 0.0
    steps = np.where(region.integer, 1, _CONTINUOUS_STEP * (answer - region.low))
    moves = _moves(problem, answer, steps, outcome.rivals)
    width = max(len(network.classes), len(answer))
    if any(target.part for target in problem.targets):
        width = max(width, len(problem.targets))
    size = max(_MOST_TALLIES_AT_ONCE // width // 64, 1) * 64 - 1  # the answer goes along
    if problem.batch == 1 and problem.time_limit is not None:
        size = min(size, 8 * max(len(answer) // 64, 1))  # so that running out of time wastes few
    # Bonferroni: a claim holds for all the neighbours at once.
    level = 1 - (1 - CONFIDENCE) / max(len(moves), 2)
    found: dict[_Move, _NeighbourVerdict] = {}
    skipped = 0
    try:
        for at in range(0, len(moves), size):
            effort.tick(0)
            found |= _compare(problem, answer, moves[at : at + size], effort, level)
    except OutOfTime:
        skipped = len(moves) - at
    except Unsupported:  # an exact method may manage the answer, but no more
        pass
    if nature == "simulated" and stepwise(problem.model).can_wait(network):
        found |= _confirmed(problem, answer, found, effort, level)

    def stepping(decision: int, sign: int) -> Alternative | None:
        comparison = found.get(((decision, answer[decision] + sign * steps[decision]),))
        return comparison.alternative if comparison else None

    def listed(standing: str) -> tuple[Alternative, ...]:
        others = [each.alternative for each in found.values() if each.standing == standing]
        others.sort(key=lambda other: -other.change.value if other.change else 0)
        return tuple(others[:MOST_LISTED])

    margins = {
        decision.name: Margin(more=stepping(number, 1), fewer=stepping(number, -1))
        for number, decision in enumerate(network.decisions)
        if decision.integer and found
    }
    is_known = bool(found) and nature != "approximate"
    return Certainty(
        margins=FrozenDict(margins),
        ties=listed("tie"),
        neighbours=len(found),
        bound=max(0.0, *(each.most_gain for each in found.values())) if is_known else None,
        confidence=CONFIDENCE,
        proved=outcome.proved and nature in ("exact", "recorded") and not listed("better"),
        better=listed("better"),
        doubtful=listed("doubtful"),
        skipped=skipped,
    )


def _confirmed(
    problem: Problem,
    answer: Floats,
    found: Mapping[_Move, _NeighbourVerdict],
    effort: Effort,
    level: float,
) -> dict[_Move, _NeighbourVerdict]:
    """The better neighbours again, on the usual run: a short one may miss an endless queue.

    Any that there is no time for are only doubtful.
    """
    usual = problem.evaluator.customers_for(problem.network)
    if (effort.customers or usual) >= usual:
        return {}
    better = [move for move, each in found.items() if each.standing == "better"]
    better.sort(key=lambda move: -found[move].most_gain)
    again = {move: attrs.evolve(found[move], standing="doubtful") for move in better}
    with contextlib.suppress(OutOfTime):
        longer = attrs.evolve(effort, customers=usual)
        again |= _compare(problem, answer, better[:_MOST_CONFIRMED], longer, level)
    return again


def _compare(
    problem: Problem, answer: Floats, moves: list[_Move], effort: Effort, level: float
) -> dict[_Move, _NeighbourVerdict]:
    """Measure the answer and these neighbours together. `level` is for claims on all at once."""
    network = problem.network
    moves = [move for move in moves if problem.model.can_evaluate(network, _moved(answer, move))]
    if not moves:
        return {}
    batch = np.array([answer, *(_moved(answer, move) for move in moves)])
    sample = problem.meter(batch, attrs.evolve(effort, detail=False))
    scores, unseen = score(network, batch, sample), unseen_in(network, batch, sample, base=0)
    with np.errstate(invalid="ignore"):  # either may be unstable
        changes = scores.objective - scores.objective[:, :1]
        gain = changes.mean(axis=0)
        margin = np.hypot(half_width(changes, ONE_SIDED), unseen)
        low, high = gain - margin, gain + margin
        joint_margin = np.hypot(half_width(changes, level), unseen)
    slack = 1e-12 * abs(scores.mean[0])
    is_finite = np.asarray(np.isfinite(changes).all(axis=0))
    is_allowed = problem.region.contains(batch)
    misses = scores.misses(level_for_misses(problem.targets))
    excess, attained = scores.excess(), scores.attained.replicates().mean(axis=0)
    is_candidate = is_finite & is_allowed & ~misses
    is_safe = np.array([not stepwise(problem.model).can_deadlock(network, x) for x in batch])
    is_ahead = is_candidate & is_safe & (low > slack)
    is_better = is_ahead & (gain - joint_margin > slack)
    if is_better.any():
        is_better &= scores.meets(level)
    is_tie = is_candidate & is_safe & (high >= -slack)
    standings = np.select([is_better, is_ahead, is_tie], ["better", "doubtful", "tie"], "")
    obstacles = np.select([~is_allowed, misses], ["outside the limits", "misses a target"], "")
    capacity, found = named(network, answer), {}
    for row, move in enumerate(moves, start=1):
        change = Estimate(*map(float, (gain[row], low[row], high[row]))) if is_finite[row] else None
        other = Alternative(
            _named(network, capacity, move), qualify(change, sample), str(obstacles[row]) or None
        )
        if problem.targets:
            target = problem.targets[worst := int(excess[row].argmax())]
            value = target.shown(float(attained[row, worst]))
            other = attrs.evolve(
                other, target=target.name, attained=value if np.isfinite(value) else None
            )
        most_gain = float(gain[row] + joint_margin[row]) if is_candidate[row] else 0.0
        found[move] = _NeighbourVerdict(other, str(standings[row]) or None, most_gain)
    return found


def _named(network: Network, answer: FrozenDict[float], move: _Move) -> Mapping[str, float]:
    changes = {}
    for number, value in move:
        decision = network.decisions[number]
        changes[decision.name] = int(value) if decision.integer and value % 1 == 0 else value
    if len(answer) > _MOST_SPELT_OUT:
        return ChainMap(FrozenDict(changes), answer)
    return FrozenDict({**answer, **changes})


def _moved(answer: Floats, move: _Move) -> Floats:
    allocation = answer.copy()
    for decision, value in move:
        allocation[decision] = value
    return allocation


def _moves(
    problem: Problem, answer: Floats, steps: Floats, rivals: Iterable[Floats]
) -> list[_Move]:
    """Single steps, then rivals, then as many transfers as there is room for."""
    moves: dict[_Move, None] = {
        ((decision, float(value)),): None
        for decision in np.flatnonzero(steps).tolist()
        for value in (answer[decision] + steps[decision], answer[decision] - steps[decision])
        if value >= 0
    }
    others = [
        tuple((d, float(rival[d])) for d in np.flatnonzero(rival != answer).tolist())
        for rival in rivals
    ]
    transfers = 2 * len(answer) * (problem.batch == 1)
    if problem.network.layout.rota and any(target.part for target in problem.targets):
        transfers = min(transfers, _MOST_SHIFT_TRANSFERS)
    wanted = 1 + len(moves) + len(others) + transfers
    wanted += -wanted % problem.batch  # what fills the evaluator's last batch costs nothing
    for move in (*others, *itertools.islice(_transfers(problem, answer, steps), wanted)):
        if move and 1 + len(moves) < wanted and problem.region.contains(_moved(answer, move)):
            moves[move] = None
    return list(moves)


def _transfers(problem: Problem, answer: Floats, steps: Floats) -> Iterator[_Move]:
    """One step moved from a station to another, those along paths first."""
    region = problem.region
    groups = problem.model.groups(problem.network)
    adjacent = {pair for group in groups for pair in itertools.pairwise(group)}
    adjacent |= {(taker, giver) for giver, taker in adjacent}
    givers = np.flatnonzero(answer > region.low).tolist()
    apart = (p for p in itertools.product(givers, range(len(answer))) if p not in adjacent)
    # A continuous transfer keeps the cost as it is.
    worth = np.where(region.integer | (region.cost <= 0), 1, region.cost)
    for giver, taker in itertools.chain(sorted(adjacent), apart):
        if giver != taker and answer[giver] > region.low[giver]:
            taken = steps[giver] * worth[giver] / worth[taker]
            pair = {giver: answer[giver] - steps[giver], taker: answer[taker] + taken}
            yield tuple((decision, float(pair[decision])) for decision in sorted(pair))
