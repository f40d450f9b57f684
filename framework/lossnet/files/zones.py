"""Classes and stations from a table of travel times, where each zone tries its nearest stations."""

import math
import warnings
from collections.abc import Mapping
from typing import Annotated, Any

import attrs

from lossnet.core import units
from lossnet.core.errors import InputError, LossnetWarning, echo, some_of
from lossnet.core.fields import Amount, Count, Delay, Fraction, Number, Numbers, Time
from lossnet.core.rounding import significant
from lossnet.core.schema import Mistakes, read_at, structure, unstructure
from lossnet.files.numerals import Numerals
from lossnet.files.sheets import Sheet, data_rows, folded, is_remark
from lossnet.files.spreadsheets import unescaped
from lossnet.network.arrivals import Profile
from lossnet.network.elements import NOWHERE
from lossnet.network.laws import Law

_NO_ROUTE = ("", "-", "–", "—", "na", "n/a", "#n/a", "null", "inf")
# Every zone's class gets these keys as they are given, and the model says what they may be.
OF_A_QUEUE = ("when_full", "patience", "priority", "room", "max_wait")
SOURCE = "zones"  # the stream that they share under a profile
EXAMPLE = (
    'zones = { file = "zones.csv", rate = "calls per hour", max_loss = 0.05, '
    "station = { service = { mean = 1 } } }"
)


@attrs.frozen(kw_only=True)
class Zones:
    """The `[zones]` table of a network file, less `station`, which holds any station's keys."""

    file: str | None = None
    sheet: str | None = None
    name: str | None = None
    rate: str = "rate"
    rate_unit: str | None = None
    profile: Annotated[tuple[float, ...], Numbers(Number(least=0, unit="fraction"))] | None = None
    period: Time | None = None
    cv: Annotated[float, Number(least=0, most=10)] | None = None
    ignore: tuple[str, ...] = ()
    travel_unit: str | None = None
    nearest: Count | None = None
    within: Delay | None = None
    reward: Amount | None = None
    penalty: Annotated[float, Number(least=0, unit="rate")] = 0.0
    least_reward: Amount = 0.0
    max_loss: Fraction | None = None
    standard: Delay | None = None
    min_in_time: Fraction | None = None
    busy_travel: Amount = 0.0
    when_full: Any = None
    patience: Any = None
    priority: Any = None
    room: Any = None
    max_wait: Any = None

    def __attrs_post_init__(self) -> None:
        if self.profile is None and (self.period or self.cv):
            raise InputError("has a period or cv but no profile. Add one, as in profile = [1, 3].")
        if self.profile is not None and not any(self.profile):
            raise InputError("every entry of profile is 0. Make at least one positive.")
        if self.reward is None and (self.penalty or self.least_reward):
            raise InputError("has a penalty or least_reward but no reward to lower. Add reward.")
        if self.travel_unit is None and (self.penalty or self.within is not None):
            raise InputError('penalty and within need the table\'s unit. Add travel_unit = "s".')
        if self.travel_unit is None and (self.busy_travel or self.standard is not None):
            raise InputError(
                'standard and busy_travel need the table\'s unit. Add travel_unit = "minute".'
            )
        if self.min_in_time is not None and self.standard is None:
            raise InputError(
                "has a min_in_time, but nothing says what is in time. Add a standard, such as "
                '"8 minutes". Here min_in_time is every zone\'s; under [limits] it is of all calls.'
            )

    def warn_of_bare_times(self, given: Mapping[str, Any], time_unit: str | None) -> None:
        """Warn that a time with no unit is in `time_unit`, where the table has another unit."""
        if self.travel_unit is None or (unit := units.unit_named(self.travel_unit)) == time_unit:
            return
        for key in ("within", "standard", "max_wait"):
            if getattr(self, key) and not units.has_unit(str(given[key]).strip()):
                time = float(given[key])
                _warn(
                    f"zones.{key} = {time:g} has no unit, so it was read as "
                    f"{units.spoken(time, time_unit)}, by the network's time_unit. If it is in "
                    f'the table\'s unit, write "{time:g} {unit}s".'
                )

    def expand(self, sheet: Sheet, time_unit: str | None) -> tuple[list[str], dict[str, Any]]:
        """The names of the stations, and a class for each zone."""
        name = sheet.column(self.name, "zones.name") if self.name else _name_column(sheet)
        rate = sheet.column(self.rate, "zones.rate")
        if name == rate:
            raise InputError(f"{sheet.place}: the zones have no names. Add a column headed zone.")
        columns = self._station_columns(sheet, max(name, rate), {name, rate})
        per_rate = _length(self.rate_unit, time_unit, "rate_unit")
        per_travel = _length(self.travel_unit, time_unit, "travel_unit")
        rows = data_rows(sheet, name)
        sample = (cells[n] for _, cells in rows[:500] for n in (rate, *columns))
        numerals = Numerals(sample, sheet.delimiter)
        classes: dict[str, Any] = {}
        mistakes = []

        # A travel time may have a unit of its own, if the table has one to turn it into.
        unit = self.travel_unit and units.unit_named(self.travel_unit)
        trip = Number(least=0, unit="time" if unit else None)

        def read(cells: list[str], column: int) -> float:
            try:
                kind = Number(least=0) if column == rate else trip
                return kind.read(numerals.plain(cells[column]), unit)
            except InputError as error:
                raise InputError(f"column {echo(sheet.header[column])}: {error}") from None

        for number, cells in rows:
            zone = unescaped(cells[name])
            try:
                _check_row(zone, zone in classes, cells[len(sheet.header) :])
                travel = {
                    unescaped(sheet.header[n]): read(cells, n) * per_travel
                    for n in columns
                    if cells[n].lower() not in _NO_ROUTE
                }
                classes[zone] = self._class(read(cells, rate) / per_rate, travel)
            except InputError as error:
                mistakes.append(f"row {number}: {error}")
        if mistakes:
            raise Mistakes(mistakes, sheet.place)
        unreachable = [zone for zone, table in classes.items() if table["path"] == [NOWHERE]]
        remedy = "Raise within, or add a travel time."
        if unreachable and len(unreachable) == len(classes):
            raise InputError(f"{sheet.place}: no station is within reach of any zone. {remedy}")
        if unreachable:
            _warn(
                f"{sheet.place}: no station is within reach of {some_of(unreachable)}, whose calls "
                f"all count as lost and late, at a closed station named {NOWHERE}. {remedy}"
            )
        return [unescaped(sheet.header[n]) for n in columns], classes

    def share_profile(self, classes: Mapping[str, Any], time_unit: str | None) -> Profile | None:
        """Turn each zone's rate into its share of one stream with that mean, and return it."""
        if self.profile is None:
            return None
        if not (period := self.period or (time_unit and _length("day", time_unit, "period"))):
            raise InputError('zones.period: is missing. Add it, or time_unit = "hour" for a day.')
        for table in classes.values():
            table |= {"source": SOURCE, "share": table.pop("arrivals")["rate"]}
        total = math.fsum(table["share"] for table in classes.values())
        scale = total * len(self.profile) / math.fsum(self.profile)
        rates = tuple(significant(scale * each, 15) for each in self.profile)
        return read_at("zones.profile", lambda: Profile(rates, period, cv=self.cv))

    def add_busy_travel(
        self, classes: Mapping[str, Any], stations: Mapping[str, Any], time_unit: str | None
    ) -> None:
        """Give each zone its stations' stays, lengthened by the travel."""
        if not self.busy_travel:
            return
        laws = {}
        for name in dict.fromkeys(stop for table in classes.values() for stop in table["path"]):
            if (law := stations[name].get("service")) is None:
                raise InputError(
                    f"zones.busy_travel: {echo(name)} has no service time to add the travel to. "
                    "Add service = { mean = ... } to zones.station."
                )
            laws[name] = structure(law, Law, time_unit, f"stations.{name}.service")
        for table in classes.values():
            if "travel" in table:
                table["service"] = [
                    unstructure(laws[stop].shifted(self.busy_travel * trip))
                    for stop, trip in zip(table["path"], table["travel"], strict=True)
                ]

    def _station_columns(self, sheet: Sheet, last: int, taken: set[int]) -> list[int]:
        """Those to the right of the name and the rate, or to the left if the rate comes last."""
        taken |= {sheet.column(heading, "zones.ignore") for heading in self.ignore}
        free = [n for n, text in enumerate(sheet.header) if not is_remark(text) and n not in taken]
        columns = [n for n in free if n > last] or free
        names = [sheet.header[n] for n in columns]
        if not columns:
            raise InputError(f"{sheet.place}: has no travel times. Add a column for each station.")
        if twice := {name for name in names if names.count(name) > 1}:
            raise InputError(f"{sheet.place}: two columns are {some_of(twice)}. Rename one.")
        return columns

    def _class(self, rate: float, travel: dict[str, float]) -> dict[str, Any]:
        reach = float("inf") if self.within is None else self.within * (1 + 1e-12)
        path = sorted((stop for stop in travel if travel[stop] <= reach), key=travel.__getitem__)
        path = path[: self.nearest]
        table: dict[str, Any] = {"arrivals": {"rate": rate}, "path": path or [NOWHERE]}
        if path and self.travel_unit is not None:  # with no unit, the table may hold distances
            table["travel"] = [significant(travel[stop], 15) for stop in path]
        if self.reward is not None and not path:
            table["reward"] = self.reward
        elif self.reward is not None:
            rewards = [max(self.reward - self.penalty * travel[p], self.least_reward) for p in path]
            table["reward"] = [significant(r, 10) for r in rewards] if self.penalty else rewards[0]
        targets = {"standard": self.standard, "min_in_time": self.min_in_time}
        given = {key: value for key, value in targets.items() if value is not None}
        return table | {"max_loss": self.max_loss} | given


def _warn(message: str) -> None:
    warnings.warn(message, LossnetWarning, stacklevel=3)


def _name_column(sheet: Sheet) -> int:
    """The column headed zone or name, or else the first."""
    headed = (n for n, heading in enumerate(sheet.header) if folded(heading) in ("zone", "name"))
    return next(headed, 0)


def _check_row(zone: str, is_repeat: bool, extra_cells: list[str]) -> None:
    if any(extra_cells):
        raise InputError("has more cells than there are headings. Put decimal commas in quotes.")
    if not zone or is_repeat:
        raise InputError(f"the zone {echo(zone)} is unnamed or repeated. Give it its own name.")


def _length(unit: str | None, time_unit: str | None, key: str) -> float:
    """One `unit`, in the network's unit of time."""
    try:
        return 1.0 if unit is None else units.parse_time(f"1 {units.unit_named(unit)}", time_unit)
    except InputError as error:
        raise InputError(f"zones.{key}: {error}") from None
