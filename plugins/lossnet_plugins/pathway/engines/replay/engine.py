"""Which pathways can be replayed in lanes, and one replication of those."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, Recorded, Run, Tick, horizon
from lossnet_plugins.loss.replay.cache import TapeCache
from lossnet_plugins.loss.replay.clock import TAG_BYTES, by_duty, needs_clock, tagged
from lossnet_plugins.loss.replay.drawing import Chunk
from lossnet_plugins.loss.replay.tallies import Tallies
from lossnet_plugins.loss.replay.thinning import thinned
from lossnet_plugins.numerics.simd import LANES
from lossnet_plugins.pathway import stability
from lossnet_plugins.pathway.engines.common import is_random
from lossnet_plugins.pathway.engines.loop.engine import EventLoop
from lossnet_plugins.pathway.engines.replay.detailed import DetailedReplay
from lossnet_plugins.pathway.engines.replay.drawing import draw
from lossnet_plugins.pathway.engines.replay.events import ARRIVES, EventTables, stays_by_step
from lossnet_plugins.pathway.engines.replay.lanes import Batch, BatchReplay
from lossnet_plugins.pathway.engines.replay.paths import path_engine
from lossnet_plugins.pathway.engines.replay.shifts import ShiftBatch, ShiftReplay
from lossnet_plugins.pathway.steps import DEPARTS, steps_of

# Events drawn ahead, at about 100 bytes each. Long loops in a busy network would crowd the memory.
_MOST_AHEAD = 2_000_000
_MOST_ROWS = 20_000  # parts times stops. Each row has some kilobytes of counters


def can_replay(network: Network) -> bool:
    """Whether `Replay` takes it: nobody waits, and no event's time depends on the allocation."""
    layout, steps = network.layout, steps_of(network)
    logs = (s for s in layout.streams if isinstance(s.arrivals, Recorded) and s.arrivals.stays)
    if steps.waits.any() or any(len(stream.classes) > 1 for stream in logs):
        return False
    if path_engine(network):
        return True
    for stays, onward in zip(stays_by_step(network), steps.next, strict=True):
        if len(stays) > 1 and onward.steps != (DEPARTS,):
            return False
    tables = network.derived(EventTables.of)
    if needs_clock(layout) and not _suits_clocked_lanes(network, tables):
        return False
    return bool(layout.rate @ tables.events * tables.sojourn <= _MOST_AHEAD)


def _suits_clocked_lanes(network: Network, tables: EventTables) -> bool:
    """Whether routes that are drawn can keep their lanes with shifts, parts or an end."""
    layout, targets = network.layout, network.rules.targets(network)
    # The event loop gives the detail, and may order a log's ties otherwise than the lanes.
    if layout.run_length or horizon.recorded_span(layout) is not None:
        return False
    # Lanes count by the part of arrival, and a station's targets go by the clock.
    needs_clock_time = any(target.group == "stations" for target in targets)
    is_large = layout.parts * len(tables.is_visit) > _MOST_ROWS
    return not (layout.each_part and (needs_clock_time or is_large))


class Replay:
    """The engine, for a network that `can_replay`."""

    batch = LANES

    def __init__(self, network: Network) -> None:
        self.network, self.least_customers = network, stability.least_customers(network)
        self.is_random = is_random(network)
        self._engine = (path_engine(network) or _Routed)(network)
        # A detailed run has few allocations, so the event loop will do for its shifts and parts.
        is_clocked = isinstance(self._engine, _Routed) and needs_clock(network.layout)
        self._loop = EventLoop(network) if is_clocked else None
        self._latest: tuple[Any, horizon.Horizon] | None = None

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> Tallies:
        layout, steps = self.network.layout, steps_of(self.network)
        servers = allocations if layout.rota else steps.servers(allocations)
        if run.detail and self._loop:
            return self._loop.replicate(allocations, run, tick)
        tallies = self._engine.over(self._plan(run), servers, run, tick)
        for known, zero in (("part_arrived", "part_{}"), ("arrived_by_part", "{}_by_part")):
            if known in tallies:
                tallies |= {zero.format(key): 0 * tallies[known] for key in ("wait", "waited")}
        if "occupants_lost" in tallies:
            tallies["occupants_waited"] = 0 * tallies["occupants_lost"]
        of_waiting = dict.fromkeys(("abandoned", "waited", "wait"), len(steps.start))
        of_waiting |= dict.fromkeys(("queued", "growth", "deadlocked", "endless"), len(steps.owner))
        of_waiting["held"] = len(steps.is_unlimited)
        return tallies | {key: np.zeros((len(allocations), n)) for key, n in of_waiting.items()}

    def _plan(self, run: Run) -> horizon.Horizon:
        """All the replications of a call have the same, and it is slow to find for many classes."""
        key, latest = (run.customers, run.warmup, run.duration, run.periods), self._latest
        if latest is None or latest[0] != key:
            latest = self._latest = key, stability.plan(self.network, run)
        return latest[1]


class _Routed:
    """Replays customers whose routes are drawn with them."""

    def __init__(self, network: Network) -> None:
        self.layout, self.steps = network.layout, steps_of(network)
        self.tables = network.derived(EventTables.of)
        is_watched = any(target.group == "stations" for target in network.rules.targets(network))
        # A log's own stays, and not their mean, must give the busy time.
        self._needs_detail = is_watched and horizon.recorded_span(self.layout) is not None
        self._cache = TapeCache()

    def over(self, plan: horizon.Horizon, servers: Floats, run: Run, tick: Tick) -> Tallies:
        """One replication, with this horizon. With shifts, `servers` is by decision."""
        tables, layout = self.tables, self.layout
        if not (run.detail or self._needs_detail):
            return self._in_lanes(plan, servers, run, tick)
        replays = [DetailedReplay(tables, plan, each) for each in servers]
        for chunk in self._tape(plan, run, True, tick):
            for each in replays:
                each.replay(chunk)
        totals = [each.totals() for each in replays]
        counts = {key: np.array([each[key] for each in totals], float) for key in totals[0]}
        tallies, busy = self._tallies(counts, plan.length), counts["part_busy"][..., :-2]
        if layout.period is not None and run.detail:
            tallies["part_busy"] = busy
            for key in ("arrived", "lost"):
                total = tallies[key].sum(axis=1, keepdims=True)
                tallies[f"part_{key}"] = counts[f"part_{key}"] if layout.parts > 1 else total
            tallies["part_late"] = tallies["part_lost"] + counts["part_late"]
        return tallies | {"busy": busy.sum(axis=1)}

    def _in_lanes(self, plan: horizon.Horizon, servers: Floats, run: Run, tick: Tick) -> Tallies:
        tables, layout, is_unlimited = self.tables, self.layout, self.steps.is_unlimited
        if needs_clock(layout):
            batch: BatchReplay = ShiftReplay(
                ShiftBatch(tables, by_duty(layout, servers), is_unlimited)
            )
        else:
            batch = BatchReplay(Batch(tables, servers, is_unlimited))
        for chunk in self._tape(plan, run, False, tick):
            batch.replay(chunk)
        parts = layout.parts if layout.each_part else 1
        tallies = self._tallies(batch.totals(), plan.length / parts)
        if layout.each_part:
            split = {
                key: x.reshape(len(servers), parts, *x.shape[1:]) for key, x in tallies.items()
            }
            tallies = {key: each.sum(axis=1) for key, each in split.items()}
            for key in ("arrived", "lost", "late"):
                tallies[f"{key}_by_part"] = split[key]
        # Lanes keep no clock, so busy time is services times the mean stay: Little's law.
        return tallies | {"busy": layout.by_station(tallies["served"] * layout.mean)}

    def _draw(self, plan: horizon.Horizon, run: Run, timed: bool) -> Iterator[Chunk]:
        if not needs_clock(self.layout):
            return thinned(draw, self.tables, plan, run, timed)
        chunks = thinned(draw, self.tables, plan, run, True)
        return tagged(chunks, self.layout, self.tables.kinds[:, ARRIVES] > 0, timed)

    def _tape(self, plan: horizon.Horizon, run: Run, timed: bool, tick: Tick) -> Iterable[Chunk]:
        *stream, replication = run.seed.spawn_key or (0,)
        for chunk in self._cache.tape(
            sample=(run.seed.entropy, *stream, plan, run.periods),
            replication=replication,
            draw=functools.partial(self._draw, plan, run),
            events=int(self.layout.rate @ self.tables.events * plan.end),
            needs_times=timed,
            keep=run.reuse,
            tag_bytes=TAG_BYTES * needs_clock(self.layout),
        ):
            yield chunk
            tick(max(min(chunk.end, plan.end) - chunk.start, 0) / plan.end)

    def _tallies(self, counts: Tallies, time: float) -> Tallies:
        """From a replay's counts, which are by allocation, and by stop or by kind of event."""
        tables, stops = self.tables, self.tables.layout
        served, lost, last, first = (
            counts[key][:, : len(stops.owner)] for key in ("served", "lost", "last", "first")
        )
        starts = tables.routes.first_edge[len(self.steps.owner) :]
        arrived = np.add.reduceat(counts["events"][:, 1 : 2 * starts[-1] : 2], starts[:-1], axis=1)
        firsts = tables.first_stop[:-1]
        entered = np.add.reduceat(served + lost, firsts, axis=1)
        so_far = served.cumsum(axis=1)
        by_stop = np.repeat(entered + (so_far - served)[:, firsts], np.diff(tables.first_stop), 1)
        refused, lost = (by_stop - so_far)[:, tables.is_visit], stops.by_class(lost)
        if tables.is_positional:
            earned = np.einsum("av,v->a", last, stops.reward)
        else:
            earned = np.einsum("ak,k->a", arrived - lost, self.steps.reward)
        return {
            "time": np.full(len(served), time),
            "customers": arrived.sum(axis=1),
            "earned": earned,
            "arrived": arrived,
            "lost": lost,
            "late": lost + stops.by_class(first * ~stops.in_time),
            "travel": stops.by_class(first * stops.travel),
            "entered": entered,
            "offered": refused + served[:, tables.is_visit],
            "refused": refused,
            "served": served[:, tables.is_visit],
        }
