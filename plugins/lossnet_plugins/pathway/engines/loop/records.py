"""A pathway as the arrays of records that the kernels read, and the form of its tape.

On the tape, a customer is a run of words. Each step that it would take is the step's number and
then the step's `columns`: its patience if it has one, and a draw for each distinct law of its
stays. Class k's last word is the number of steps plus k, whose record stands for departure.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from lossnet import Network
from lossnet.plugin import Exponential, Floats, Law, Recorded
from lossnet_plugins.pathway.engines.loop.pending import NEVER
from lossnet_plugins.pathway.steps import DEPARTS, UNLIMITED, steps_of

Table = np.ndarray  # of records
# [part, column] of `CELL`. None where there are no shifts, no end and no parts to tally. Numba then
# compiles all those out, which saves a tenth.
ByPart = Table | None
# By stretch of the rota, when it ends. Likewise None with no shifts, end or `each_part`.
Ends = Floats | None
NOBODY = -1
STANDARD = Exponential(1.0)


def _record(floats: str = "", ints: str = "", flags: str = "", longs: str = "") -> np.dtype[Any]:
    kinds = (floats, np.float64), (longs, np.int64), (ints, np.int32), (flags, np.bool_)
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# Each allocation has its own copy, so a record has its tallies beside its constants.
STEP = _record(
    "entered queued growth lost abandoned waited wait late travel earned unfinished unserved "
    "reward others_lost others_waited",  # others are not counted: in a run with an end, occupants
    "first beyond width room priority head tail length cell",  # of visits; words; its queue; cells
    "departs is_delay waits holds has_patience endless",
)
VISIT = _record("scale plus slack travel reward refused served", "station reserve column cell")
STATION = _record("busy held fraction", "free on_duty first beyond")  # the range of its callers
CALLER = _record(ints="step visit reserve priority")  # a visit for which customers may queue
CUSTOMER = _record(
    # `due` is the end of its stay, or of its patience. `counts` is 1 in the measured time.
    "due since ticket wait response reward counts",
    "cursor step holding before after part",  # `cursor` is its next step's word, or NOBODY
    "is_waiting is_moving has_timer has_queued was_served is_late",
)
LOOP = _record(
    # `change` is the next of shift, and `changed` the last. `is_run` is 1 in a run with an end.
    "warmup end last_move is_run part_width look_gap change changed",
    "vacant waiting longest_queue most_waiting parts part looks stretch",
    "has_ties only_departures is_log splits_busy splits_visits is_watched",
    "serial salt laps parts_passed",
)
# A column is a class's for the first five, or with no `each_part` everybody's; a visit's for the
# next two; and a station's for the rest. Three sums give its busy time. For `rise`, the change in
# its busy servers since the look before, a row is an instant of a run with an end.
CELL = _record("arrived lost late wait waited offered refused rest parts periods rise")


class Records:
    """What the allocations of one network start from."""

    def __init__(self, network: Network) -> None:
        layout, steps = self.layout, self.source = network.layout, steps_of(network)
        count, classes = len(steps.names), len(layout.rate)
        self.owner = np.concatenate([steps.owner, np.arange(classes)])
        self.visits = np.zeros(len(layout.station), VISIT)
        for key in ("slack", "travel", "reward", "station"):
            self.visits[key] = getattr(layout, key)
        self.visits["reserve"] = np.minimum(layout.reserve, UNLIMITED)
        self.logs = {
            k: stream.arrivals.stays
            for stream in layout.streams
            if isinstance(stream.arrivals, Recorded)
            for k in stream.classes
        }
        # By step: a law, or a class and which list of its recorded stays.
        self.columns = [self._columns(step) for step in range(count)] + [[]] * classes

        self.steps = np.zeros(count + classes, STEP)
        self.steps["head"] = self.steps["tail"] = NOBODY
        self.steps["width"] = [1 + len(each) for each in self.columns]
        self.steps["cell"] = self.owner * layout.each_part
        self.visits["cell"] = np.arange(len(self.visits))
        own, last = self.steps[:count], self.steps[count:]
        last["departs"], self.steps["reward"] = True, steps.reward[self.owner]
        own["first"], own["beyond"] = steps.first_visit[:-1], steps.first_visit[1:]
        own["is_delay"] = own["first"] == own["beyond"]
        own["has_patience"] = steps.waits & [each is not None for each in steps.patience]
        own["waits"], own["holds"], own["priority"] = steps.waits, steps.holds, steps.priority
        own["room"] = np.minimum(steps.room, UNLIMITED)

        queued = np.flatnonzero(steps.waits[steps.step])
        queued = queued[np.lexsort((steps.priority[steps.step[queued]], layout.station[queued]))]
        self.callers = np.zeros(len(queued), CALLER)
        self.callers["visit"], self.callers["step"] = queued, steps.step[queued]
        self.callers["reserve"] = self.visits["reserve"][queued]
        self.callers["priority"] = steps.priority[steps.step[queued]]
        bounds = np.searchsorted(layout.station[queued], np.arange(layout.stations + 1))
        self.stations = np.zeros(layout.stations, STATION)
        self.stations["first"], self.stations["beyond"] = bounds[:-1], bounds[1:]

        # The last stretch of a run with an end goes on for ever.
        self.ends = layout.rota.edges[1:].copy() if layout.rota else np.zeros(1)
        if layout.run_length or len(self.ends) == 1:
            self.ends[-1] = NEVER
        targets = network.rules.targets(network) if layout.each_part else ()
        self.has_station_parts = any(target.group == "stations" for target in targets)

        is_last = [choice.steps == (DEPARTS,) for choice in steps.next]
        self.only_departures = all(is_last) and not own["is_delay"].any()
        laws = [*layout.laws, *filter(None, steps.delay), *filter(None, steps.patience)]
        self.has_ties = any(law.has_ties for law in laws) or any(self.logs.values())
        self.is_one_line = bool(
            layout.stations == 1
            and not layout.run_length
            and self.only_departures
            and not (self.has_ties or layout.reserve.any() or np.ptp(steps.priority))
            and (steps.waits & (steps.room >= UNLIMITED)).all()
        )

    def _columns(self, step: int) -> list[Any]:
        """Only one station of a step serves, so those with like laws can share a draw."""
        layout, steps = self.layout, self.source
        if delay := steps.delay[step]:
            return [delay]
        patience = [law] if (law := steps.patience[step]) and steps.waits[step] else []
        k, shared = int(steps.owner[step]), dict[Hashable, int]()
        for visit in steps.visits(step):
            key: Hashable
            if stays := self.logs.get(k):
                key, scale, plus = (k, (visit - layout.first[k]) % len(stays)), 1.0, 0.0
            else:
                key, scale, plus = standardised(layout.laws[visit])
            record = self.visits[visit]
            record["column"] = 1 + len(patience) + shared.setdefault(key, len(shared))
            record["scale"], record["plus"] = scale, plus
        return [*patience, *shared]


def standardised(law: Law) -> tuple[Law, float, float]:
    """A law to draw from, and the scale and shift that make its draws those of `law`."""
    base = law.unshifted
    if type(base) is Exponential:
        return STANDARD, base.mean, law.plus
    return base, 1.0, law.plus
