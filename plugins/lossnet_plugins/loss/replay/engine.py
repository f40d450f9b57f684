"""One replication: a tape, and its replay."""

import functools
import itertools
import threading
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lossnet import Network
from lossnet.plugin import Bools, Floats, LossModel, Run, Tick, horizon, runs
from lossnet_plugins.loss.replay import snapshots, trials
from lossnet_plugins.loss.replay.cache import TapeCache
from lossnet_plugins.loss.replay.clock import TAG_BYTES, by_duty, needs_clock, tagged
from lossnet_plugins.loss.replay.clocked import ClockedReplay
from lossnet_plugins.loss.replay.clocked_detail import ClockedDetail
from lossnet_plugins.loss.replay.detailed import DetailedReplay, step_table
from lossnet_plugins.loss.replay.drawing import STEP_MASK, Chunk, draw
from lossnet_plugins.loss.replay.events import EventTables, Rule
from lossnet_plugins.loss.replay.lanes import Batch, BatchReplay
from lossnet_plugins.loss.replay.probes import Probes
from lossnet_plugins.loss.replay.repeating import Repeats
from lossnet_plugins.loss.replay.shifts import ShiftBatch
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
    part_plan: snapshots.SnapshotPlan | None  # of the snapshots by part, which ignore travel


class Replay:
    """The engine. An allocation may end with a number for each route, to replace its `reserve`."""

    rule: Rule
    batch = LANES
    builder_type = TallyBuilder

    def __init__(self, network: Network) -> None:
        layout = self.layout = network.layout
        self._repeats, self._occupants = None, range(0)
        if layout.run_length:
            assert isinstance(network.rules, LossModel)
            self._repeats = Repeats(layout, self.rule, network.rules.typical_load(network))
            self._occupants = self._repeats.occupants
        whole = self._repeats.layout if self._repeats else layout
        onward = self._repeats.onward if self._repeats else None
        self.tables = EventTables.of(whole, self.rule, self._occupants)
        self._builder = self.builder_type(layout, self.rule, onward)
        self.least_customers = horizon.least_customers(layout, self.tables.is_sequential)
        self.is_random = not horizon.is_all_recorded(layout) or bool(self._occupants)
        self._settling = horizon.settling_time(layout, self.tables.is_sequential)
        self._has_target, at_stations = _targeted(network)
        self._by_station = bool(at_stations) or self.tables.is_cut  # whose refusals are its losses
        # Lanes take busy time from the mean stay. That is wrong for a log's own stays, and where
        # stays run over the end of a part or of the run.
        is_split = "utilisation" in at_stations and bool(layout.each_part or layout.run_length)
        is_log = horizon.recorded_span(layout) is not None
        self._needs_detail = is_split or (is_log and self._by_station)
        by_part = {"lost": True, "late": self._builder.has_standard}
        by_part |= dict.fromkeys(("offered", "refused"), "blocking" in at_stations)
        self._by_part = tuple(key for key, is_due in by_part.items() if is_due and layout.each_part)
        self._cache, self._lock = TapeCache(), threading.Lock()
        self._by_watched: dict[bytes, tuple[EventTables, Probes]] = {}
        self._latest: tuple[Any, _Setup] | None = None
        self._planned: tuple[Any, horizon.Horizon] | None = None

    def plan(self, run: Run) -> horizon.Horizon:
        """All the replications of a call have the same, and it is slow to find for many classes."""
        key, latest = (run.customers, run.warmup, run.duration), self._planned
        if latest is None or latest[0] != key:
            warmup = self._settling if run.warmup is None else run.warmup
            is_sequential = self.tables.is_sequential
            plan = horizon.plan(self.layout, is_sequential, run.customers, warmup, run.duration)
            latest = self._planned = key, plan
        return latest[1]

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> Tallies:
        return self.over(self.plan(run), allocations, run, tick)

    def over(self, plan: horizon.Horizon, allocations: Floats, run: Run, tick: Tick) -> Tallies:
        """One replication, with this horizon."""
        detail = run.detail or self._needs_detail
        setup = self._setup(allocations, detail)
        tables, detailed = setup.batch.tables, self._detailed(setup, plan, run.detail)
        counted, by_part = self._in_lanes(setup, detail)
        tried = trials.TrialReplay(setup.batch, setup.trial_plan) if setup.trial_plan else None
        # A fractional server's draw goes by the place on the tape, and parts must add up to totals.
        skips_virtual = detailed and not (by_part and setup.batch.is_fractional)
        for chunk in self._tape(setup, plan, run, detail):
            real = self._without_virtual(chunk, tables) if skips_virtual else chunk
            for each in detailed:
                each.replay(real)
            if counted:
                counted.replay(chunk)
            if by_part and by_part is not counted:
                by_part.replay(chunk)
            if tried:
                tried.replay(chunk)
            span = max(min(chunk.end, plan.end) - chunk.start, 0)
            tick(span * chunk.repeats / plan.repeats / plan.end)
            del chunk, real  # so that the next chunk gets memory that is still in the cache
        builder, time = self._builder, plan.length * plan.repeats
        if counted and not detail:
            tallies, served = builder.of_batch(counted, time, self._by_station)
        else:
            tallies, served = builder.of_detailed(detailed, time)
        if by_part:
            tallies |= builder.of_parts(by_part, tried)
        if not (setup.snapshot_plan or tried):
            return tallies
        probes = tallies["arrived"].copy()
        if setup.snapshot_plan and isinstance(counted, snapshots.SnapshotReplay | ClockedReplay):
            builder.enter_snapshots(counted, probes, served)
        if tried:
            classes, (made, passed) = tried.plan.classes, tried.finish()
            probes[:, classes], served[:, builder.last[classes]] = made.sum(0), passed.sum(1)
        return tallies | builder.of_probes(probes, served, with_travel=detail)

    def _detailed(
        self, setup: _Setup, plan: horizon.Horizon, is_shown: bool
    ) -> list[DetailedReplay]:
        tables = setup.batch.tables
        if not needs_clock(self.layout):
            return [DetailedReplay(tables, plan, *each) for each in setup.detailed]
        watched = runs.watched(self.layout, plan.repeats) if self._repeats and is_shown else 0
        visits = len(self.layout.station)
        return [ClockedDetail(tables, plan, *each, watched, visits) for each in setup.detailed]

    def _in_lanes(
        self, setup: _Setup, detail: bool
    ) -> tuple[BatchReplay | None, ClockedReplay | None]:
        """The replay for the totals, and that for the parts. In a batch, one does for both."""
        batch, plan = setup.batch, setup.snapshot_plan
        counts_refusals = self._by_station and not detail and self.rule != "first free"
        if not isinstance(batch, ShiftBatch):
            if plan:
                return snapshots.SnapshotReplay(batch, plan, counts_refusals), None
            return None if detail else BatchReplay(batch, counts_refusals), None
        by_part = None
        if self._by_part:
            by_part = ClockedReplay(batch, setup.part_plan, counts_refusals, self._by_part)
        if by_part and not detail:
            return by_part, by_part
        return ClockedReplay(batch, plan, counts_refusals) if plan or not detail else None, by_part

    def _draw(
        self, tables: EventTables, plan: horizon.Horizon, run: Run, timed: bool
    ) -> Iterator[Chunk]:
        if repeats := self._repeats:  # which have no periods
            return thinned(lambda *given: repeats.draw(*given[:-1]), tables, plan, run, timed)
        if needs_clock(self.layout):
            return tagged(
                thinned(draw, tables, plan, run, True),
                tables.layout,
                tables.steps.arrives,
                timed,
            )
        return thinned(draw, tables, plan, run, timed)

    def _tape(self, setup: _Setup, plan: horizon.Horizon, run: Run, timed: bool) -> Iterable[Chunk]:
        tables = setup.batch.tables
        at_start = self.layout.occupied.sum() * tables.events[self._occupants].max(initial=0)
        *stream, replication = run.seed.spawn_key or (0,)
        return self._cache.tape(
            sample=(run.seed.entropy, *stream, plan, tables, run.periods),
            replication=replication,
            draw=functools.partial(self._draw, tables, plan, run),
            events=int((tables.layout.rate @ tables.events * plan.end + at_start) * plan.repeats),
            needs_times=timed,
            always_timed=setup.trial_plan is not None,
            keep=run.reuse,
            tag_bytes=TAG_BYTES * needs_clock(self.layout),
        )

    def _without_virtual(self, chunk: Chunk, tables: EventTables) -> Chunk:
        if tables is self.tables:
            return chunk
        is_real_step = np.tile(tables.layout.owner < len(self.tables.layout.rate), 2)
        is_real = is_real_step[chunk.events & STEP_MASK]
        tags = chunk.tags[is_real] if len(chunk.tags) else chunk.tags
        return chunk._replace(events=chunk.events[is_real], times=chunk.times[is_real], tags=tags)

    def _setup(self, allocations: Floats, detail: bool) -> _Setup:
        """All replications of a call lay out the same allocations, so the first one's is kept."""
        key = detail, allocations.shape, allocations.tobytes()
        with self._lock:
            if self._latest is None or self._latest[0] != key:
                self._latest = key, self._lay_out(allocations, detail)
            return self._latest[1]

    def _lay_out(self, allocations: Floats, detail: bool) -> _Setup:
        rota, rate = self.layout.rota, self.layout.rate
        decisions = len(rota.station) if rota else self.layout.stations
        allocations, reserves = np.split(allocations, [decisions], axis=-1)
        watched = self._has_target | (detail & (rate < _RARE * rate.sum()))
        tables, probes = self._probing(watched & (not reserves.size))
        layout = tables.layout
        virtual_stations = layout.stations - self.layout.stations
        servers = np.pad(by_duty(self.layout, allocations), ((0, 0), (0, 0), (0, virtual_stations)))
        reserve = np.tile(layout.reserve, (len(reserves) if reserves.size else 1, 1))
        if reserves.size:
            reserve[:, : len(self.layout.route)] = reserves[:, self.layout.route]
        need = layout.units + reserve
        capacities = servers if needs_clock(layout) else servers[:, 0]
        batch = (ShiftBatch if needs_clock(layout) else Batch)(tables, capacities, need)
        steps = [step_table(tables, row, len(rate)) for row in need] if detail else []

        def snapshot_plan(with_travel: bool) -> snapshots.SnapshotPlan | None:
            counted = self._builder.counted_visits(with_travel)
            return (
                snapshots.plan_snapshots(batch, probes.groups, counted) if probes.groups else None
            )

        plan = snapshot_plan(detail)
        return _Setup(
            list(zip(capacities, itertools.cycle(steps))),
            batch,
            plan,
            trials.plan_trials(batch, probes.tried) if probes.tried else None,
            snapshot_plan(False) if detail and self._by_part else plan,
        )

    def _probing(self, watched: Bools) -> tuple[EventTables, Probes]:
        if (key := watched.tobytes()) not in self._by_watched:
            tables, watched = self.tables, np.pad(watched, (0, len(self._occupants)))
            probes = Probes.of(tables.layout, watched, tables.is_sequential)
            if probes.layout is not tables.layout:
                tables = EventTables.of(probes.layout, self.rule, self._occupants)
            self._by_watched[key] = tables, probes
        return self._by_watched[key]


def _targeted(network: Network) -> tuple[Bools, set[str]]:
    """By class, whether it has a target of its own; and what those of stations measure."""
    targets = network.rules.targets(network)
    named = {target.row for target in targets if target.group == "classes"}
    by_station = {target.measure for target in targets if target.group == "stations"}
    return np.array([name in named for name in network.classes]), by_station


class InTurn(Replay):
    rule = "in turn"
    takes_shifts = True


class FirstFree(Replay):
    rule = "first free"
    takes_shifts = True


class AllAtOnce(Replay):
    def __init__(self, network: Network) -> None:
        self.rule = "first route" if network.layout.has_routes else "all at once"
        super().__init__(network)
