"""One replication: a tape, and its replay."""

import functools
import threading
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, Layout, Run, Tick, horizon
from lossnet_plugins.evaluators.replay.drawing import Chunk, draw
from lossnet_plugins.evaluators.replay.lanes import Batch
from lossnet_plugins.evaluators.replay.ledger import Ledger
from lossnet_plugins.evaluators.replay.library import Library
from lossnet_plugins.evaluators.replay.probes import Probes
from lossnet_plugins.evaluators.replay.script import Rule, Script
from lossnet_plugins.evaluators.replay.simd import LANES


class Replay:
    """An allocation may go on with one more number for each class, to replace its `reserve`."""

    rule: ClassVar[Rule]
    batch = LANES

    def __init__(self, network: Network, layout: Layout | None = None) -> None:
        self.layout = layout or network.layout
        self.script = Script.of(self.layout, self.rule)
        self.least_customers = horizon.least_customers(self.layout, self.script.is_sequential)
        self.is_random = not horizon.is_all_recorded(self.layout)
        self._settling = horizon.settling_time(self.layout, self.script.is_sequential)
        self._library, self._lock = Library(), threading.Lock()
        self._latest: tuple[bytes, Batch] | None = None

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> dict[str, Floats]:
        warmup = self._settling if run.warmup is None else run.warmup
        plan = horizon.plan(
            self.layout, self.script.is_sequential, run.customers, warmup, run.duration
        )
        tape = _ticking(self._tape(plan, run), plan, tick)
        if run.detail:
            return self._in_detail(allocations, plan, tape)
        served, arrived = self._batch(allocations).replay(tape)
        return self._tallies(
            plan, served.astype(float), np.tile(arrived.astype(float), (len(served), 1))
        )

    def _tape(self, plan: horizon.Horizon, run: Run) -> Iterable[Chunk]:
        *stream, replication = run.seed.spawn_key or (0,)
        return self._library.tape(
            sample=(run.seed.entropy, *stream, plan),
            replication=replication,
            draw=functools.partial(draw, self.script, plan, run.seed),
            events=int(self.layout.rate @ self.script.events * plan.end),
            needs_times=run.detail,
            keep=run.reuse,
        )

    def _split(self, allocations: Floats) -> tuple[Floats, Any]:
        capacities, reserves = np.split(allocations, [self.layout.stations], axis=-1)
        return capacities, reserves if reserves.size else None

    def _batch(self, allocations: Floats) -> Batch:
        """All replications of a call lay out the same allocations, so the first one's is kept."""
        key = repr(allocations.shape).encode() + allocations.tobytes()
        with self._lock:
            if self._latest is None or self._latest[0] != key:
                self._latest = key, Batch(self.script, *self._split(allocations))
            return self._latest[1]

    def _in_detail(
        self, allocations: Floats, plan: horizon.Horizon, tape: Iterable[Chunk]
    ) -> dict[str, Floats]:
        ledgers = [Ledger(self.script, plan, *self._split(each)) for each in allocations]
        for chunk in tape:
            for ledger in ledgers:
                ledger.replay(chunk)
        books = {
            name: np.array([getattr(ledger.books, name) for ledger in ledgers], float)
            for name in ledgers[0].books._fields
        }
        tallies = self._tallies(plan, books.pop("served"), books.pop("arrived"))
        tallies["busy"] = books["part_busy"].sum(axis=1)
        by_part = self.layout.period is not None
        return tallies | {k: v for k, v in books.items() if by_part or not k.startswith("part_")}

    def _tallies(self, plan: horizon.Horizon, served: Floats, arrived: Floats) -> dict[str, Floats]:
        return {
            "time": np.full(len(served), plan.length),
            "customers": arrived.sum(axis=1),
            "earned": np.einsum("av,v->a", served, self.layout.reward),
            "arrived": arrived,
            "lost": arrived - self.layout.by_class(served),
        }


def _ticking(tape: Iterable[Chunk], plan: horizon.Horizon, tick: Tick) -> Iterator[Chunk]:
    for chunk in tape:
        yield chunk
        tick(max(min(chunk.end, plan.end) - chunk.start, 0) / plan.end)


class InTurn(Replay):
    rule = "in turn"


class FirstFree(Replay):
    rule = "first free"


class _Calls(Replay):
    rule = "all at once"


class AllAtOnce(_Calls):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        probes = Probes.of(network)
        self._probing = None if probes is None else (probes, _Calls(network, probes.layout))

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> dict[str, Floats]:
        if self._probing is None or allocations.shape[1] > self.layout.stations:
            return super().replicate(allocations, run, tick)
        probes, engine = self._probing
        calls = run.customers * probes.layout.rate.sum() / self.layout.rate.sum()
        return probes.fold(engine.replicate(allocations, attrs.evolve(run, customers=calls), tick))
