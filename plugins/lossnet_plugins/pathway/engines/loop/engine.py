"""One replication: a tape, and an event loop over it for each allocation."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, Recorded, Run, Tick, horizon
from lossnet_plugins.pathway import stability
from lossnet_plugins.pathway.engines.common import is_random, require_whole_servers
from lossnet_plugins.pathway.engines.loop.allocation import Allocation
from lossnet_plugins.pathway.engines.loop.drawing import Demand
from lossnet_plugins.pathway.engines.loop.records import Records
from lossnet_plugins.pathway.engines.loop.tapes import Draw, Tapes
from lossnet_plugins.pathway.engines.loop.thinning import repeats, windows

# The limit on those waiting, and on the words of their routes, though never below the least.
# Higher limits would tell longer queues from endless ones, and take more memory.
_MOST_WAITING, _MOST_WAITING_WORDS, _LEAST_WAITING = 40_000, 2**21, 500
_TOGETHER = 16  # allocations in one pass. More would share more drawing, and take more memory
_KEPT = 1.25  # of a tape's expected size to the plan's end: room for chance, and for what follows


class EventLoop:
    """The engine. Allocations share their customers, but each costs a run of its own."""

    def __init__(self, network: Network) -> None:
        self.network, self.records = network, Records(network)
        self.demand, self._tapes = Demand(self.records), Tapes()
        self.least_customers = stability.least_customers(network)
        layout = network.layout
        self.is_random = is_random(network)
        present = min(float(layout.rate.sum()) * self.demand.passage, _MOST_WAITING)
        if layout.run_length:
            present = min(present, float(layout.rate.sum()) * layout.run_length)
        room = present + 3 * present**0.5 + 8 + layout.occupied.sum()
        self.slots = 2 ** int(room).bit_length()
        logs = (s.arrivals for s in layout.streams if isinstance(s.arrivals, Recorded))
        self.most_waiting = max(
            min(_MOST_WAITING, int(_MOST_WAITING_WORDS / self.demand.words_each)),
            _LEAST_WAITING,
            sum(len(log.times) for log in logs),
        )

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> dict[str, Floats]:
        require_whole_servers(self.network, allocations)
        plan = stability.plan(self.network, run)
        salt = int(run.seed.generate_state(1, np.uint64)[0]) >> 2
        take = self._repeat if self.network.layout.run_length else self._advance
        results = list[dict[str, Any]]()
        for first in range(0, len(allocations), _TOGETHER):
            group = [
                Allocation(self.records, row, plan, self.slots, self.most_waiting, run.detail, salt)
                for row in allocations[first : first + _TOGETHER]
            ]
            for share in take(group, plan, run):
                tick(share * len(group) / len(allocations))
            results += [each.tallies() for each in group]
        return {key: np.array([each[key] for each in results], float) for key in results[0]}

    def _advance(
        self, running: list[Allocation], plan: horizon.Horizon, run: Run
    ) -> Iterator[float]:
        """Take allocations through a long run, yielding each window's share of it."""
        draw, reached = functools.partial(windows, self.demand, self.records, plan, run), 0.0
        for window in self._tape(plan, run, draw):
            base = max(len(each.carried) for each in running)
            words, spare = np.empty((2, base + len(window.words)))
            words[base:] = window.words
            for each in running:
                each.advance(window, words, base, spare)
            before, reached = reached, min(window.end / plan.end, 1.0)
            yield reached - before
            if not (running := [each for each in running if not each.is_done]):
                break

    def _repeat(self, group: list[Allocation], plan: horizon.Horizon, run: Run) -> Iterator[float]:
        """Likewise, through the repeats of a run with an end."""
        draw = functools.partial(repeats, self.demand, self.records, plan, run, self._load)
        for tape in self._tape(plan, run, draw):
            for each in group:
                each.repeat(tape)
            yield len(tape.visits) / plan.repeats

    @functools.cached_property
    def _load(self) -> Floats:
        rules: Any = self.network.rules
        return np.asarray(rules.typical_load(self.network))

    def _tape(self, plan: horizon.Horizon, run: Run, draw: Draw) -> Iterable[Any]:
        *stream, replication = run.seed.spawn_key or (0,)
        words = self.demand.word_rate * plan.end * (1 + 1.5 / self.demand.words_each)
        occupants = float(self.network.layout.occupied.sum())
        words = (words + occupants * (self.demand.words_each + 2.5) + 2) * plan.repeats
        return self._tapes.tape(
            sample=(run.seed.entropy, *stream, plan, run.periods),
            replication=replication,
            draw=draw,
            size=_KEPT * 8 * words,
            keep=run.reuse,
        )
