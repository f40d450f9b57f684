"""A part's Markov chain, with endless queues cut off where next to nothing lies beyond."""

import collections
import math
from typing import Any, NamedTuple

import numpy as np

from lossnet import Unsupported
from lossnet.plugin import Floats, Ints, stationary
from lossnet_plugins.pathway.engines.analytic.parts import NOWHERE, Part, Rates, Structure
from lossnet_plugins.pathway.engines.analytic.rules import Events, Kinds, Rules

MOST_STATES = 40_000  # they are listed in Python, so more reach further but take seconds
TRUNCATION = 1e-8  # the most that the states at a cut-off may add to that count's mean
_FIRST_TOP = 16  # of a queue: a higher one saves a round if it is long, and costs if it is short
_RESTART = 1e-7  # of the slowest rate: it leaves each deadlock this near to its own equilibrium


class _Solution(NamedTuple):
    counts: Ints  # [state, kind]
    probabilities: Floats
    flows: dict[tuple[Any, ...], float]  # the rate of each event

    def distribution(self, kind: int, top: int) -> Floats:
        return np.bincount(self.counts[:, kind], self.probabilities, top + 1).astype(float)


class Chain:
    """Raises `Unsupported`, with the reason alone, for a part that is no Markov chain."""

    def __init__(self, structure: Structure, part: Part) -> None:
        self.structure, self.part, self.kinds = structure, part, Kinds(structure, part)

    def knows_distribution(self, step: int) -> bool:
        return False

    def solve(self, capacity: tuple[float, ...]) -> Rates:
        servers = dict(zip(self.part.stations, capacity, strict=True))
        return self._rates(servers, *self._settle(servers, frozenset()))

    def _settle(
        self, servers: dict[int, float], saturated: frozenset[int]
    ) -> tuple[_Solution, frozenset[int]]:
        """The long run, and the queues that never empty in it. Cut-offs rise until they suffice.

        Queues are unstable if, supposing that they never empty, no fewer join each than leave it.
        That is the mean drift condition of Neuts (1981).
        """
        kinds, tried = self.kinds, {saturated}
        tops = {n: self._first_top(n) for n in kinds.unbounded if n not in saturated}
        while True:
            solution = _solve(Rules(kinds, servers, tops, saturated))
            found = {n: solution.distribution(n, top) for n, top in tops.items()}
            rising = saturated | {
                n
                for n, each in found.items()
                if n in kinds.roomy and not kinds.impatience[n] and _is_rising(each)
            }
            if rising not in tried:
                tried.add(rising)
                trial, endless = self._settle(servers, rising)
                if all(
                    self._left(trial, n) <= trial.flows["joined", n] * (1 + 1e-9) for n in endless
                ):
                    return trial, endless
            higher = {n: _higher_top(each) for n, each in found.items()}
            if higher == tops:
                return solution, saturated
            tops = higher

    def _first_top(self, kind: int) -> int:
        if kind in self.kinds.waits:
            return _FIRST_TOP
        structure, load = self.structure, 0.0
        for (step, visit, _), n in self.kinds.stay.items():
            if n == kind and (visit == NOWHERE or step not in structure.limited):
                rate = structure.layout.rate[structure.steps.owner[step]]
                load = max(load, rate * structure.steps.passes[step] * self.kinds.stays[n].mean)
        return int(load + 6 * math.sqrt(load)) + 6

    def _left(self, solution: _Solution, kind: int) -> float:
        return sum(solution.flows["called", kind, station] for station in self.part.stations)

    def _rates(
        self, servers: dict[int, float], solution: _Solution, saturated: frozenset[int]
    ) -> Rates:
        kinds, flows, rates = self.kinds, solution.flows, Rates(float)
        rates.update({event: rate for event, rate in flows.items() if len(event) == 2})
        means = solution.probabilities @ solution.counts
        stuck = [
            n
            for n in kinds.waits
            if means[n] and not (kinds.impatience[n] or self._left(solution, n))
        ]
        left = {
            s: servers[s] - sum(means[n] for n in stuck if kinds.place[n] == s) for s in servers
        }
        for n, (_, holding) in kinds.waits.items():
            is_endless = n in saturated or n in stuck
            if holding != NOWHERE:
                rates["held", holding] += math.inf if n in saturated else means[n]
            for step, weight in kinds.shares[n].items():
                share, visits = weight / sum(kinds.shares[n].values()), self.structure.visits[step]
                for visit in visits:
                    rates["served", visit] += share * flows["called", n, kinds.station[visit]]
                for key in ("queued", "wait_served"):  # the second is read only without patience
                    rates[key, step] += math.inf if is_endless else share * means[n]
                rates["abandoned", step] += share * means[n] * kinds.impatience[n]
                if is_endless:
                    growth = max(flows["joined", n] - self._left(solution, n), 0)
                    rates["growth", step] += share * growth
                    rates["endless", step] = 1
                    if all(left[kinds.station[v]] < kinds.reserve[v] + 0.5 for v in visits):
                        rates["deadlocked", step] = 1
        return rates


def _is_rising(distribution: Floats) -> bool:
    half = len(distribution) // 2 + 1
    return bool(distribution[-1] and distribution[half:].sum() >= 0.8 * distribution[1:half].sum())


def _higher_top(distribution: Floats) -> int:
    """The cut-off that a geometric tail would need, or this one if it will do."""
    top = len(distribution) - 1
    if (excess := top * distribution[-1] / TRUNCATION) <= 1:
        return top
    near, far = distribution[top // 2], distribution[3 * top // 4]
    decay = math.log(near / far) / (3 * top // 4 - top // 2) if near > far > 0 else 0.0
    return top + (int(min(math.log(20 * excess) / decay, 7 * top)) + 1 if decay else top)


def _too_large() -> Unsupported:
    return Unsupported(
        f"There is no exact solution: the pathway's Markov chain has more than {MOST_STATES:,} "
        "states. Simulate it with --evaluator fast."
    )


def _solve(rules: Rules) -> _Solution:
    from scipy.sparse import coo_array

    # About the ways to fill the stations, which spares listing a hopeless chain.
    kinds = rules.kinds
    least = math.prod(
        math.comb(max(int(servers) - spared, 0) + len(own), len(own))
        for station, servers in rules.servers.items()
        for own in [[n for n in rules.at[station] if n in kinds.stays]]
        for spared in [
            max(r for r, s in zip(kinds.reserve, kinds.station, strict=True) if s == station)
        ]
    )
    if least > MOST_STATES:
        raise _too_large()
    states = [rules.start()]
    numbers, outcomes = {states[0]: 0}, dict[Events, int]()
    moves: list[float] = []
    for source, state in enumerate(states):
        for after, rate, events in rules.moves(state):
            if (target := numbers.setdefault(key := tuple(after), len(states))) == len(states):
                states.append(key)
            moves += source, target, outcomes.setdefault(events, len(outcomes)), rate
        if len(states) > MOST_STATES:
            raise _too_large()
    table = np.array(moves).reshape(-1, 4)
    (sources, targets, outcome), rates = table[:, :3].T.astype(int), table[:, 3]
    probabilities = _long_run(coo_array((rates, (sources, targets)), shape=(len(states),) * 2))
    flows = collections.defaultdict[tuple[Any, ...], float](float)
    totals = np.bincount(outcome, probabilities[sources] * rates).tolist()
    for events, total in zip(outcomes, totals, strict=True):
        for event in events:
            flows[event] += total
    return _Solution(np.array([state[: rules.size] for state in states]), probabilities, flows)


def _long_run(generator: Any) -> Floats:
    """The long-run distribution from state 0, of a chain that may have traps such as deadlocks."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    _, label = connected_components(generator, connection="strong")
    source, target = label[generator.row], label[generator.col]
    closed = np.flatnonzero(~np.isin(label, source[source != target]))
    probabilities = np.zeros(len(label))
    if len(set(label[closed].tolist())) == 1:
        probabilities[closed] = stationary(generator.tocsr()[closed][:, closed])
        return probabilities
    # Leaving every trap at one slow rate gives each the probability of falling into it.
    slow = np.full(len(closed), _RESTART * generator.data.min())
    restart = coo_array((slow, (closed, 0 * closed)), shape=generator.shape)
    probabilities[closed] = np.maximum(stationary(generator + restart)[closed], 1e-300)
    return np.asarray(probabilities / probabilities.sum())
