"""A log to which visits are being added."""

from collections import defaultdict
from typing import Any

import attrs
import numpy as np

from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.log import Log
from lossnet.tasks.fit.hidden.drawing import with_stays_drawn

Node = tuple[int, tuple[int, ...]]  # a label, and a path so far


class Growing:
    """A log's columns, to which visits are added. `entry` is the first visit of each's customer."""

    def __init__(self, log: Log, is_sample: Bools, entry: Ints, rng: np.random.Generator) -> None:
        names = ("arrival", "clock", "stay", "is_open", "is_refused", "station", "label")
        self.log, self.size, self.rng = log, len(entry), rng
        self.columns = {name: [getattr(log, name)] for name in names}
        self.columns |= {"entry": [entry], "is_sample": [is_sample]}
        self.newcomers: dict[Node, list[Ints]] = defaultdict(list)

    def __getitem__(self, name: str) -> np.ndarray:
        if len(self.columns[name]) > 1:
            self.columns[name] = [np.concatenate(self.columns[name])]
        return np.asarray(self.columns[name][0])

    def add(self, arrival: Floats, **given: object) -> Ints:
        """Add visits, which unless `given` says otherwise are new customers turned away."""
        log, rows = self.log, self.size + np.arange(len(arrival))
        near = np.searchsorted(log.arrival, arrival).clip(max=len(log.arrival) - 1)
        values = {"arrival": arrival, "clock": arrival + (log.clock[near] - log.arrival[near])}
        usual = {"stay": np.nan, "is_open": False, "is_refused": True, "is_sample": False}
        for name, value in (values | usual | {"entry": rows} | given).items():
            self.columns[name].append(np.broadcast_to(np.asarray(value), rows.shape))
        self.size += len(rows)
        return rows

    def copy(self, firsts: Ints, clock: Floats) -> None:
        """Add the visits of these customers again, as open stays that start at other times."""
        log, entry = self.log, self["entry"][: len(self.log.stay)]
        order = np.argsort(entry, kind="stable")
        low, high = (np.searchsorted(entry[order], firsts, side) for side in ("left", "right"))
        who, begins = np.repeat(np.arange(len(firsts)), high - low), np.cumsum(high - low)
        begins -= high - low
        rows = order[low[who] + np.arange(len(who)) - begins[who]]
        self.add(
            log.arrival[rows] + (clock - log.clock[firsts])[who],
            **{name: self[name][rows] for name in ("stay", "station", "label")},
            is_sample=~log.is_refused[rows],
            is_open=True, is_refused=False, entry=self.size + begins[who],
        )  # fmt: skip

    def draw_stays(self) -> None:
        log = attrs.evolve(
            self.log, stay=self["stay"], station=self["station"], label=self["label"]
        )
        self.columns["stay"] = [with_stays_drawn(log, self["is_sample"], self.rng).stay]

    def whole(self, early: Ints) -> tuple[Log, Bools]:
        """The log in order of arrival, without the `early` visits, and which are the sample."""
        self.draw_stays()
        rows = np.delete(np.arange(self.size), early)
        if self.size > len(self.log.stay):  # or the added would lose every tie in a replay
            rows = self.rng.permutation(rows)
        rows = rows[np.argsort(self["arrival"][rows], kind="stable")]
        columns: dict[str, Any] = {name: self[name][rows] for name in self.columns}
        entry, is_sample = columns.pop("entry"), columns.pop("is_sample")
        customer = None if self.log.customer is None else entry
        return attrs.evolve(self.log, **columns, customer=customer), is_sample
