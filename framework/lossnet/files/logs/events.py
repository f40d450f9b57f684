"""A log with a row for each event: starts and ends, paired into visits."""

import re
from collections.abc import Mapping

import attrs
import numpy as np

from lossnet.core.errors import InputError, echo, some_of
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.rows import Condition, LogRows, factorise, is_blank
from lossnet.files.logs.visits import Visits, begins_run, latest
from lossnet.files.sheets import tidy

_CLEAR_MAJORITY = 0.9  # of the ids, for one value to be said to come first
_ENDING = re.compile(
    r"(?<![a-z])(end|stop|complet|finish|dis(charg|connect)|depart|exit|leav|clos|releas|hang)"
    r"|(out|off)$"
)


@attrs.frozen
class Events:
    """An `--event`: the column, and the values that start and end a visit if they are named."""

    column: str
    starts: tuple[str, ...] = ()
    ends: tuple[str, ...] = ()

    @classmethod
    def read(cls, text: str, roles: Mapping[str, str]) -> "Events":
        """From "COLUMN" or "COLUMN=START,END". Either value may be a choice, as in A01|A04."""
        if "id" not in roles:
            raise InputError("--event pairs each start with its end by id. Give --id COLUMN too.")
        if given := next((role for role in ("departure", "duration") if role in roles), None):
            raise InputError(f"With --event, --arrival times every row. Leave out --{given}.")
        column, has_names, names = text.partition("=")
        if not has_names:
            return cls(column)
        sides = [tuple(map(tidy, side.split("|"))) for side in names.split(",")]
        values = [value.casefold() for side in sides for value in side]
        if len(sides) != 2 or not all(values) or len(set(values)) < len(values):
            raise InputError(
                f"--event {echo(text)} does not name two different values. "
                "Write --event COLUMN=START,END."
            )
        return cls(column.strip(), *sides)

    def select(self, rows: LogRows) -> Bools:
        """Leave out the other events. Returns the starts or, if unnamed, one value's rows."""
        texts = rows.texts("event")
        starts, ends = self.starts, self.ends
        if not starts:
            rows.leave_out(is_blank(texts) & ~rows.is_refused, "has no event")
            if len(names := factorise(texts[rows.kept & ~rows.is_refused])[1]) != 2:
                raise InputError(
                    f"{rows.place}: --event needs two values in {echo(self.column)}, which has "
                    f"{len(names):,}: {some_of(map(echo, names), 6) or 'blanks'}. {self._remedy}"
                )
            starts, ends = (names[0],), (names[1],)
        either = Condition(self.column, starts + ends)
        rows.deselect(~rows.matches(either, texts) & ~rows.is_refused, str(either))
        return rows.matches(Condition(self.column, starts), texts)

    def pair(self, rows: LogRows, visits: Visits, is_start: Bools) -> list[str]:
        """Put each stay on the row of its start, and join the end to it. Returns notes."""
        rows.leave_out((visits.customer < 0) & ~visits.is_refused, "has no id")
        events, notes = np.flatnonzero(rows.kept & (visits.customer >= 0)), []
        if not len(events):
            return []
        if not self.starts:
            is_start, note = self._first_value(rows, visits, is_start)
            notes.append(note)
        owner = _owners(visits, events, is_start[events])
        order = _in_turn(owner, visits.arrival[events], is_start[events])
        events, owner = events[order], owner[order]
        starts, ends = (events[each] for each in _pairs(owner, is_start[events]))
        visits.is_refused[starts] |= visits.is_refused[ends]
        visits.stay[starts] = visits.arrival[ends] - visits.arrival[starts]
        visits.stay[visits.is_refused] = np.nan
        visits.station.fill(starts, ends)
        visits.label.fill(starts, ends)
        rows.join(ends)
        ids, is_stray = rows.texts("id"), ~is_start & ~visits.is_refused
        is_repeat = ~begins_run(owner, visits.arrival[events], is_start[events])
        rows.leave_out(is_stray & rows.mask(events[is_repeat]), "repeats an earlier row", ids, 0)
        stays = np.nan_to_num(visits.stay[starts])
        early = visits.arrival[events].min() + (np.quantile(stays, 0.99) if len(stays) else 0)
        was_in = is_stray & rows.mask(events[begins_run(owner)]) & (visits.arrival <= early)
        rows.leave_out(was_in, "ends a visit that began before the log", ids, 0)
        rows.leave_out(is_stray, "ends a visit that has no start", ids)
        return notes

    def _first_value(self, rows: LogRows, visits: Visits, is_one: Bools) -> tuple[Bools, str]:
        """The rows of the value that comes first for nearly every id, and a note of which."""
        texts, usable = rows.texts("event"), rows.kept & ~visits.is_refused
        names = [str(texts[(usable & side).argmax()]) for side in (is_one, ~is_one)]
        first = np.full((2, visits.customer.max() + 1), np.inf)
        for times, side in zip(first, (usable & is_one, usable & ~is_one), strict=True):
            np.minimum.at(times, visits.customer[side], visits.arrival[side])
        one, other = first[:, np.isfinite(first).all(axis=0)]
        votes = [int((one < other).sum()), int((other < one).sum())]
        if not any(votes):
            raise InputError(
                f"{rows.place}: no id has {echo(names[0])} and {echo(names[1])} at different "
                "times. Check that --id is the column that a start shares with its end."
            )
        start, end = names if votes[0] > votes[1] else names[::-1]
        # Where ids are beds or lines, most were busy when the log began, so an end comes first.
        is_backwards = _ENDING.search(start.lower()) and not _ENDING.search(end.lower())
        if max(votes) < _CLEAR_MAJORITY * sum(votes) or is_backwards:
            raise InputError(
                f"{rows.place}: it is unclear whether {echo(start)} or {echo(end)} starts a "
                f"visit. {self._remedy}"
            )
        note = f"A visit was read as running from {echo(start)} to {echo(end)}."
        return rows.matches(Condition(self.column, (start,)), texts, False), note

    @property
    def _remedy(self) -> str:
        return f'Name the start and the end: --event "{self.column}=START,END".'


def _owners(visits: Visits, events: Ints, is_start: Bools) -> Ints:
    """A key for each event's id, and for its station too if that id's starts and ends agree."""
    customer, width = visits.customer[events], len(visits.station.names) + 1
    if width <= 2:
        return customer
    key = customer * width + visits.station.codes[events]
    is_odd = visits.station.is_blank[events] | ~np.isin(key, key[is_start])
    return np.where(np.bincount(customer, is_odd)[customer] > 0, customer * width + width - 1, key)


def _in_turn(owner: Ints, time: Floats, is_start: Bools) -> Ints:
    """The order of the events. At one instant, an end comes first if a visit is under way."""
    order = np.lexsort((is_start, time, owner))
    owner, is_start = owner[order], is_start[order]
    is_new = begins_run(owner, time[order])
    instant = is_new.cumsum() - 1
    net = np.bincount(instant, 2 * is_start - 1)
    is_first = begins_run(owner[is_new])
    is_in_after = net[latest((net != 0) | is_first)] > 0
    was_in = np.append(False, is_in_after[:-1]) & ~is_first
    rank = np.arange(len(order)) - latest(begins_run(instant, is_start))
    turn = 2 * rank + (is_start == was_in[instant])
    return order[np.argsort(instant * (turn.max() + 1) + turn, kind="stable")]


def _pairs(owner: Ints, is_start: Bools) -> tuple[Ints, Ints]:
    """The positions of starts and their ends: a run of starts closes from its last one back."""
    begins = begins_run(owner, is_start)
    ends = np.flatnonzero(~is_start)
    starts = 2 * latest(begins)[ends] - 1 - ends
    ends, starts = ends[starts >= 0], starts[starts >= 0]
    run = begins.cumsum()
    is_pair = (run[starts] == run[ends] - 1) & (owner[starts] == owner[ends])
    return starts[is_pair], ends[is_pair]
