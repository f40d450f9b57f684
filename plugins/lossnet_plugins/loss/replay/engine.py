"""One replication: a tape, and its replay."""

import functools
import threading
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lossnet import Network
from lossnet.plugin import Bools, Floats, Run, Tick, horizon
from lossnet_plugins.loss.replay import looks, trials
from lossnet_plugins.loss.replay.drawing import STEP_MASK, Chunk, draw
from lossnet_plugins.loss.replay.lanes import Batch, Census
from lossnet_plugins.loss.replay.ledger import Ledger, step_tables
from lossnet_plugins.loss.replay.library import Library
from lossnet_plugins.loss.replay.probes import Probes
from lossnet_plugins.loss.replay.script import Rule, Script
from lossnet_plugins.loss.replay.tallies import Bookkeeper, Tallies
from lossnet_plugins.numerics.simd import LANES

# A detailed run probes a class with less of the traffic than this, even if it has no target.
_RARE = 0.01


class _Setup(NamedTuple):
    """What all the replications of one call share."""

    script: Script
    probes: Probes | None
    capacities: Floats
    tables: list[np.ndarray]  # by allocation, for its ledger; none without detail
    batch: Batch
    survey: looks.Survey | None
    schedule: trials.Schedule | None


class Replay:
    """An allocation may go on with one more number for each class, to replace its `reserve`."""

    rule: ClassVar[Rule]
    batch = LANES

    def __init__(self, network: Network) -> None:
        layout = self.layout = network.layout
        self.script, self.bookkeeper = Script.of(layout, self.rule), Bookkeeper(layout, self.rule)
        self.least_customers = horizon.least_customers(layout, self.script.is_sequential)
        self.is_random = not horizon.is_all_recorded(layout)
        self._settling = horizon.settling_time(layout, self.script.is_sequential)
        self._is_log = horizon.recorded_span(layout) is not None
        self._targeted, self._by_station = _subjects(network)
        self._library, self._lock = Library(), threading.Lock()
        self._scripts: dict[bytes, tuple[Script, Probes | None]] = {}
        self._latest: tuple[Any, _Setup] | None = None

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> Tallies:
        warmup = self._settling if run.warmup is None else run.warmup
        plan = horizon.plan(
            self.layout, self.script.is_sequential, run.customers, warmup, run.duration
        )
        # A log's own stays, and not their mean, must give the busy time.
        detail = run.detail or (self._is_log and self._by_station)
        setup = self._setup(allocations, detail)
        ledgers = list(_ledgers(setup, plan))
        census = self._census(setup, detail)
        tried = trials.Trials(setup.batch, setup.schedule) if setup.schedule else None
        for chunk in self._tape(setup, plan, run, detail):
            real = self._without_ghosts(chunk, setup.script) if ledgers else chunk
            for ledger in ledgers:
                ledger.replay(real)
            if census:
                census.replay(chunk)
            if tried:
                tried.replay(chunk)
            tick(max(min(chunk.end, plan.end) - chunk.start, 0) / plan.end)
            del chunk, real  # so that the next chunk gets memory that is still in the cache
        books = self.bookkeeper
        if detail:
            tallies, served = books.of_ledgers(ledgers, plan.length)
        else:
            assert census is not None
            tallies, served = books.of_census(census, plan.length, self._by_station)
        if setup.probes is None:
            return tallies
        probes = tallies["arrived"].copy()
        if isinstance(census, looks.LookingCensus) and setup.survey:
            books.enter_looks(census, setup.survey, probes, served)
        if tried:
            classes = tried.plan.classes
            probes[:, classes], served[:, books.last[classes]] = tried.finish()
        return tallies | books.of_probes(probes, served, with_travel=detail)

    def _census(self, setup: _Setup, detail: bool) -> Census | None:
        counts_refusals = self._by_station and not detail and self.rule != "first free"
        if setup.survey:
            return looks.LookingCensus(setup.batch, setup.survey, counts_refusals)
        return None if detail else Census(setup.batch, counts_refusals)

    def _tape(self, setup: _Setup, plan: horizon.Horizon, run: Run, timed: bool) -> Iterable[Chunk]:
        script = setup.script
        *stream, replication = run.seed.spawn_key or (0,)
        return self._library.tape(
            sample=(run.seed.entropy, *stream, plan, script),
            replication=replication,
            draw=functools.partial(draw, script, plan, run.seed),
            events=int(script.layout.rate @ script.events * plan.end),
            needs_times=timed,
            always_timed=setup.schedule is not None,
            keep=run.reuse,
        )

    def _without_ghosts(self, chunk: Chunk, script: Script) -> Chunk:
        if script is self.script:
            return chunk
        is_real_step = np.tile(script.layout.owner < len(self.layout.rate), 2)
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
        watched = self._targeted | (detail & (rate < _RARE * rate.sum()))
        script, probes = self._probing(watched & (not reserves.size))
        ghost_stations = script.layout.stations - self.layout.stations
        capacities = np.hstack([capacities, np.zeros((len(capacities), ghost_stations))])
        own = reserves if reserves.size else None
        batch, survey = Batch(script, capacities, own), None
        if probes and probes.groups:
            survey = looks.survey(batch, probes.groups, self.bookkeeper.turning_points(detail))
        schedule = trials.schedule(batch, probes.tried) if probes and probes.tried else None
        tables = step_tables(script, len(capacities), own) if detail else []
        return _Setup(script, probes, capacities, tables, batch, survey, schedule)

    def _probing(self, watched: Bools) -> tuple[Script, Probes | None]:
        if (key := watched.tobytes()) not in self._scripts:
            probes = Probes.of(self.layout, watched, self.script.is_sequential)
            has_ghosts = probes is not None and probes.layout is not self.layout
            script = Script.of(probes.layout, self.rule) if probes and has_ghosts else self.script
            self._scripts[key] = script, probes
        return self._scripts[key]


def _ledgers(setup: _Setup, plan: horizon.Horizon) -> Iterator[Ledger]:
    for row, table in enumerate(setup.tables):
        yield Ledger(setup.script, plan, setup.capacities[row], table)


def _subjects(network: Network) -> tuple[Bools, bool]:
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
    rule = "all at once"
