"""One replication: a tape, and its replay."""

import functools
import itertools
import threading
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from lossnet import Network
from lossnet.plugin import Bools, Floats, Run, Tick, horizon
from lossnet_plugins.loss.replay import snapshots, trials
from lossnet_plugins.loss.replay.cache import TapeCache
from lossnet_plugins.loss.replay.detailed import DetailedReplay, step_table
from lossnet_plugins.loss.replay.drawing import STEP_MASK, Chunk, draw
from lossnet_plugins.loss.replay.events import EventTables, Rule
from lossnet_plugins.loss.replay.lanes import Batch, BatchReplay
from lossnet_plugins.loss.replay.probes import Probes
from lossnet_plugins.loss.replay.tallies import Tallies, TallyBuilder
from lossnet_plugins.loss.replay.thinning import thinned
from lossnet_plugins.numerics.simd import LANES

# A detailed run probes each class with less of the traffic than this. More would slow most runs.
_RARE = 0.01


class _Setup(NamedTuple):
    """What all the replications of one call share."""

    detailed: list[tuple[Floats, np.ndarray]]  # by allocation: its capacities and its step table
    batch: Batch
    snapshot_plan: snapshots.SnapshotPlan | None
    trial_plan: trials.TrialPlan | None


class Replay:
    """The engine. An allocation may end with a number for each route, to replace its `reserve`."""

    rule: Rule
    batch = LANES
    builder_type = TallyBuilder

    def __init__(self, network: Network) -> None:
        layout = self.layout = network.layout
        self.tables = EventTables.of(layout, self.rule)
        self._builder = self.builder_type(layout, self.rule)
        self.least_customers = horizon.least_customers(layout, self.tables.is_sequential)
        self.is_random = not horizon.is_all_recorded(layout)
        self._settling = horizon.settling_time(layout, self.tables.is_sequential)
        self._is_log = horizon.recorded_span(layout) is not None
        self._has_target, self._by_station = _targeted(network)
        self._cache, self._lock = TapeCache(), threading.Lock()
        self._by_watched: dict[bytes, tuple[EventTables, Probes]] = {}
        self._latest: tuple[Any, _Setup] | None = None

    def plan(self, run: Run) -> horizon.Horizon:
        warmup = self._settling if run.warmup is None else run.warmup
        return horizon.plan(
            self.layout, self.tables.is_sequential, run.customers, warmup, run.duration
        )

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> Tallies:
        return self.over(self.plan(run), allocations, run, tick)

    def over(self, plan: horizon.Horizon, allocations: Floats, run: Run, tick: Tick) -> Tallies:
        """One replication, with this horizon."""
        # A log's own stays, and not their mean, must give the busy time.
        detail = run.detail or (self._is_log and self._by_station)
        setup = self._setup(allocations, detail)
        tables = setup.batch.tables
        detailed = [DetailedReplay(tables, plan, *each) for each in setup.detailed]
        counts_refusals = self._by_station and not detail and self.rule != "first free"
        counted = None if detail else BatchReplay(setup.batch, counts_refusals)
        if setup.snapshot_plan:
            counted = snapshots.SnapshotReplay(setup.batch, setup.snapshot_plan, counts_refusals)
        tried = trials.TrialReplay(setup.batch, setup.trial_plan) if setup.trial_plan else None
        for chunk in self._tape(setup, plan, run, detail):
            real = self._without_virtual(chunk, tables) if detailed else chunk
            for each in detailed:
                each.replay(real)
            if counted:
                counted.replay(chunk)
            if tried:
                tried.replay(chunk)
            tick(max(min(chunk.end, plan.end) - chunk.start, 0) / plan.end)
            del chunk, real  # so that the next chunk gets memory that is still in the cache
        builder = self._builder
        if counted and not detail:
            tallies, served = builder.of_batch(counted, plan.length, self._by_station)
        else:
            tallies, served = builder.of_detailed(detailed, plan.length)
        if not (setup.snapshot_plan or tried):
            return tallies
        probes = tallies["arrived"].copy()
        if isinstance(counted, snapshots.SnapshotReplay):
            builder.enter_snapshots(counted, probes, served)
        if tried:
            classes = tried.plan.classes
            probes[:, classes], served[:, builder.last[classes]] = tried.finish()
        return tallies | builder.of_probes(probes, served, with_travel=detail)

    def _tape(self, setup: _Setup, plan: horizon.Horizon, run: Run, timed: bool) -> Iterable[Chunk]:
        tables = setup.batch.tables
        *stream, replication = run.seed.spawn_key or (0,)
        return self._cache.tape(
            sample=(run.seed.entropy, *stream, plan, tables, run.periods),
            replication=replication,
            draw=functools.partial(thinned, draw, tables, plan, run),
            events=int(tables.layout.rate @ tables.events * plan.end),
            needs_times=timed,
            always_timed=setup.trial_plan is not None,
            keep=run.reuse,
        )

    def _without_virtual(self, chunk: Chunk, tables: EventTables) -> Chunk:
        if tables is self.tables:
            return chunk
        is_real_step = np.tile(tables.layout.owner < len(self.layout.rate), 2)
        is_real = is_real_step[chunk.events & STEP_MASK]
        return chunk._replace(events=chunk.events[is_real], times=chunk.times[is_real])

    def _setup(self, allocations: Floats, detail: bool) -> _Setup:
        """All replications of a call lay out the same allocations, so the first one's is kept."""
        key = detail, allocations.shape, allocations.tobytes()
        with self._lock:
            if self._latest is None or self._latest[0] != key:
                self._latest = key, self._lay_out(allocations, detail)
            return self._latest[1]

    def _lay_out(self, allocations: Floats, detail: bool) -> _Setup:
        capacities, reserves = np.split(allocations, [self.layout.stations], axis=-1)
        rate = self.layout.rate
        watched = self._has_target | (detail & (rate < _RARE * rate.sum()))
        tables, probes = self._probing(watched & (not reserves.size))
        layout = tables.layout
        virtual_stations = layout.stations - self.layout.stations
        capacities = np.hstack([capacities, np.zeros((len(capacities), virtual_stations))])
        reserve = reserves[:, layout.route].astype(int) if reserves.size else layout.reserve[None]
        need = layout.units + reserve
        batch, counted = Batch(tables, capacities, need), self._builder.counted_visits(detail)
        steps = [step_table(tables, row) for row in need] if detail else []
        return _Setup(
            list(zip(capacities, itertools.cycle(steps))),
            batch,
            snapshots.plan_snapshots(batch, probes.groups, counted) if probes.groups else None,
            trials.plan_trials(batch, probes.tried) if probes.tried else None,
        )

    def _probing(self, watched: Bools) -> tuple[EventTables, Probes]:
        if (key := watched.tobytes()) not in self._by_watched:
            probes, tables = Probes.of(self.layout, watched, self.tables.is_sequential), self.tables
            if probes.layout is not self.layout:
                tables = EventTables.of(probes.layout, self.rule)
            self._by_watched[key] = tables, probes
        return self._by_watched[key]


def _targeted(network: Network) -> tuple[Bools, bool]:
    """By class, whether it has a target of its own; and whether any station has one."""
    targets = network.rules.targets(network)
    named = {target.row for target in targets if target.group == "classes"}
    by_station = any(target.group == "stations" for target in targets)
    return np.array([name in named for name in network.classes]), by_station


class InTurn(Replay):
    rule = "in turn"


class FirstFree(Replay):
    rule = "first free"


class AllAtOnce(Replay):
    def __init__(self, network: Network) -> None:
        self.rule = "first route" if network.layout.has_routes else "all at once"
        super().__init__(network)
