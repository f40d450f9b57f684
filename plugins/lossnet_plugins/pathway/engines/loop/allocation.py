"""One allocation's state between windows, and its tallies at the end."""

from typing import Any

import numpy as np

from lossnet import Unsupported
from lossnet.plugin import Bools, Floats, horizon, runs
from lossnet_plugins.loss.replay.clock import needs_clock
from lossnet_plugins.pathway.engines.loop import duty, kernels, pending, recursion, repeats
from lossnet_plugins.pathway.engines.loop.drawing import Repeats, Window
from lossnet_plugins.pathway.engines.loop.records import CELL, CUSTOMER, LOOP, NOBODY, Records
from lossnet_plugins.pathway.steps import UNLIMITED

_MOST_IN_ORDER = 2**16  # servers. The recursion keeps a time for each, even if few are ever busy


class Allocation:
    """Once `most_waiting` wait, the longer queues are endless, and keep no more customers.

    `allocation` is by decision. `slots` is a power of two: the customers to make room for at first.
    """

    def __init__(
        self,
        records: Records,
        allocation: Floats,
        plan: horizon.Horizon,
        slots: int,
        most_waiting: int,
        detail: bool,
        salt: int,
    ) -> None:
        layout = records.layout
        self.records, self.plan, self.most_waiting = records, plan, most_waiting
        self.steps, self.visits = _copy(records.steps), _copy(records.visits)
        self.stations = _copy(records.stations)
        servers = (
            layout.rota.on_duty(allocation)
            if layout.rota
            else records.source.servers(allocation)[None]
        )
        self.on_duty = np.ascontiguousarray(np.minimum(servers, UNLIMITED))
        self.servers = self.on_duty.max(axis=0)
        self.state = np.zeros(1, LOOP)
        loop = self.state[0]
        loop["warmup"], loop["end"], loop["has_ties"] = plan.warmup, plan.end, records.has_ties
        loop["only_departures"], loop["salt"] = records.only_departures, salt
        loop["last_move"], loop["is_run"] = runs.last_move(layout), bool(layout.run_length)
        self.ends = records.ends if needs_clock(layout) else None
        loop["is_log"] = horizon.recorded_span(layout) is not None
        loop["part_width"] = self.part_width = (layout.period or 0.0) / layout.parts
        loop["longest_queue"] = most_waiting // max(int(records.source.waits.sum()), 1)
        duty.begin_stretch(loop, self.stations, records.ends, self.on_duty, 0)
        self._lay_out_parts(detail)
        self.customers, self.carried = np.zeros(0, CUSTOMER), np.empty(0)
        self.keys, self.tags = np.empty(0), np.empty(0, np.int64)
        self.now, self.is_done = 0.0, False
        self.free_at: Floats | None = None
        if records.is_one_line and 0 < (count := int(self.servers[0])) <= _MOST_IN_ORDER:
            self.free_at, slots = np.full(2 << (count - 1).bit_length(), pending.NEVER), 1
            pending.set_past(self.free_at, count)
            self.resting = np.empty(count)
            recursion.keep_on_duty(self.free_at, self.resting, count, int(self.on_duty[0, 0]))
        self._add_slots(slots)

    def _lay_out_parts(self, detail: bool) -> None:
        layout, loop = self.records.layout, self.state[0]
        self.shows_parts = bool(detail and layout.period)
        self.splits_visits = layout.each_part and (detail or self.records.has_station_parts)
        loop["splits_visits"] = self.splits_visits
        loop["splits_busy"] = self.shows_parts or self.splits_visits
        rows = loop["parts"] = layout.parts
        self.busy_at, self.repeated = np.zeros((0, 0, layout.stations)), 0
        if detail and layout.run_length:
            instants = runs.instants(layout)
            loop["looks"], loop["look_gap"] = len(instants), instants[1]
            watched, rows = runs.watched(layout, self.plan.repeats), max(rows, len(instants))
            self.busy_at = np.zeros((watched, len(instants), layout.stations))
        self.by_part = None
        if self.shows_parts or needs_clock(layout):
            columns = max(
                len(layout.rate) if layout.each_part else 1,
                len(self.visits) * self.splits_visits,
                layout.stations * int(loop["splits_busy"]),
            )
            self.by_part = np.zeros((rows, columns), CELL)

    def _add_slots(self, count: int) -> None:
        old = len(self.customers)
        if (total := old + count) > 2**pending.SLOT_BITS:
            raise Unsupported(
                f"More than {old:,} customers are present at once, which is the simulator's "
                "limit. Check that rates and times use the same unit."
            )
        customers = np.zeros(total, CUSTOMER)
        customers.view(np.uint8)[: self.customers.nbytes] = self.customers.view(np.uint8)
        customers["cursor"][old:] = NOBODY
        customers["after"][old:] = np.arange(old + 1, total + 1)
        customers["after"][-1], self.state["vacant"] = NOBODY, old
        self.customers = customers
        keys, tags = np.full(2 * total, pending.NEVER), np.zeros(2 * total, np.int64)
        pending.copy_events(self.keys, self.tags, keys, tags, self.records.has_ties)
        self.keys, self.tags = keys, tags

    def advance(self, window: Window, words: Floats, base: int, spare: Floats) -> None:
        """`words` has room for the routes under way, and from `base` it has the window's."""
        self.now = window.end
        if self.free_at is not None:
            recursion.serve_in_order(
                self.state, self.steps, self.visits, self.stations, self.customers,
                self.free_at, self.resting, self.by_part, self.ends, self.on_duty, *window,
            )  # fmt: skip
            self.is_done = self.now > self.plan.end
            return
        words[: len(self.carried)] = self.carried
        # Any of the window's customers may have given up, and not have been found out yet.
        self.state["most_waiting"] = self.most_waiting + len(window.starts)
        come = 0
        while True:
            come = kernels.advance(
                self.state, self.steps, self.visits, self.stations, self.records.callers,
                self.customers, self.keys, self.tags, self.by_part, self.ends, self.on_duty,
                window.times, window.starts, words, base, come,
            )  # fmt: skip
            if come == len(window.starts):
                break
            self._add_slots(len(self.customers))
        written, remaining = kernels.sweep(
            self.state, self.steps, self.stations, self.customers, self.by_part,
            words, self.now, spare,
        )  # fmt: skip
        self.carried = spare[:written].copy()
        self.is_done = self.now > self.plan.end and not remaining

    def repeat(self, tape: Repeats) -> None:
        """Take some more repeats of a run with an end."""
        assert self.by_part is not None
        self.state["most_waiting"] = UNLIMITED  # the tape is finite
        repeat, come = 0, NOBODY
        while True:
            repeat, come = repeats.run_repeats(
                self.state, self.steps, self.visits, self.stations, self.records.callers,
                self.customers, self.keys, self.tags, self.by_part, self.records.ends, self.on_duty,
                tape, self.busy_at[self.repeated :], repeat, come,
            )  # fmt: skip
            if repeat == len(tape.visits):
                break
            self._add_slots(len(self.customers))
        self.repeated += repeat

    def tallies(self) -> dict[str, Any]:
        """End the run. The keys are those of `Pathway`."""
        steps, visits, records = self.steps, self.visits, self.records
        kernels.close(
            self.state, steps, self.stations, self.customers, self.by_part,
            self.carried, self.now,
        )  # fmt: skip
        own, last = steps[: len(records.source.names)], steps[len(records.source.names) :]
        keys = "lost", "abandoned", "waited", "wait", "late", "travel", "unfinished"
        tallies: dict[str, Any] = {key: np.bincount(records.owner, steps[key]) for key in keys}
        tallies["arrived"] = last["entered"] + tallies["lost"] + tallies.pop("unfinished")
        tallies["late"] += tallies["lost"]
        tallies |= {key: own[key] for key in ("entered", "queued", "growth")}
        tallies |= {key: visits[key] for key in ("refused", "served")}
        tallies |= {key: self.stations[key] for key in ("busy", "held")}
        # A visit is offered those whom the one before it refused, if they are of one step.
        offered, asks = np.zeros(len(visits)), ~own["is_delay"]
        offered[1:] = visits["refused"][:-1]
        offered[own["first"][asks]] = own["entered"][asks]
        deadlocked = self._deadlocked()
        tallies |= {
            "offered": offered,
            "deadlocked": deadlocked,
            "endless": own["endless"] | deadlocked,
            "time": self.plan.length * self.plan.repeats,
            "customers": tallies["arrived"].sum(),
            "earned": steps["earned"].sum(),
        }
        if records.layout.run_length:
            tallies["unserved"] = own["unserved"]
        if records.layout.occupied.any():
            tallies |= {f"occupants_{x}": steps[f"others_{x}"].sum() for x in ("lost", "waited")}
        return tallies if self.by_part is None else tallies | self._by_part(self.by_part)

    def _by_part(self, table: np.ndarray) -> dict[str, Floats]:
        layout = self.records.layout
        cells, stations = table[: layout.parts], table[: layout.parts, : layout.stations]
        counts = {key: cells[key] for key in ("arrived", "lost", "wait", "waited")}
        counts["late"] = cells["late"] + cells["lost"]
        parts = stations["parts"]
        whole = parts[::-1].cumsum(axis=0)[::-1] - parts + stations["periods"].sum(axis=0)
        busy = np.maximum(stations["rest"] + whole * self.part_width, 0)
        tallies = {"busy_at": self.busy_at} if len(self.busy_at) else {}
        if self.shows_parts:
            tallies |= {f"part_{key}": each.sum(axis=1) for key, each in counts.items()}
            tallies["part_busy"] = busy
        if layout.each_part:
            tallies |= {f"{k}_by_part": each[:, : len(layout.rate)] for k, each in counts.items()}
        if self.splits_visits:
            for key in ("offered", "refused"):
                tallies[f"{key}_by_part"] = cells[key][:, : len(self.visits)]
            tallies["busy_by_part"] = busy
        return tallies

    def _deadlocked(self) -> Bools:
        """By step, whether those in its queue can never move. That lasts, so one look finds it.

        Suppose that all are stuck who never give up. Then clear each step that some station could
        admit, on its fullest shift, once all but the stuck had left it, until no more clear.
        """
        source, layout = self.records.source, self.records.layout
        own = self.steps[: len(source.names)]
        stuck: Bools = (own["length"] > 0) & ~own["has_patience"]
        if not stuck.any():
            return stuck
        holding = self.customers["holding"]
        blocks = self.customers["is_waiting"] & (holding != NOBODY)
        step, station = self.customers["step"][blocks], holding[blocks]
        while True:
            left = self.servers - np.bincount(station[stuck[step]], minlength=layout.stations)
            cleared = source.step[left[layout.station] > layout.reserve]
            if not stuck[cleared].any():
                return stuck
            stuck[cleared] = False


def _copy(table: np.ndarray) -> np.ndarray:
    """As bytes, since numpy copies records field by field."""
    return table.view(np.uint8).copy().view(table.dtype)
