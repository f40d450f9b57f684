"""Between local time, which patterns follow, and UTC, which stays are measured in."""

import datetime
import zoneinfo
from collections.abc import Callable

import numpy as np

from lossnet.core.errors import InputError, echo, suggest
from lossnet.core.fields import Floats

_STEP = 900  # clocks change on a quarter of an hour
_EPOCH = datetime.datetime(1970, 1, 1)
_RANGE = (-6e10, 2.5e11)  # seconds that a datetime can hold, with room to spare


def zone_named(name: str) -> zoneinfo.ZoneInfo:
    known = {each.casefold(): each for each in zoneinfo.available_timezones()}
    if (folded := name.strip().casefold()) not in known:
        cities = [each for key, each in known.items() if key.endswith(f"/{folded}")]
        remedy = suggest(name, cities or known.values())
        raise InputError(f"--timezone {echo(name)} is unknown. {remedy}")
    return zoneinfo.ZoneInfo(known[folded])


def to_utc(clock: Floats, offset: Floats, zone: zoneinfo.ZoneInfo | None, fold: int = 0) -> Floats:
    """Seconds in UTC. In the hour that autumn repeats, `fold` = 1 takes the second pass."""
    if zone is not None:
        local = _utc_offsets(clock, lambda moment: moment.replace(tzinfo=zone, fold=fold))
        offset = np.where(np.isnan(offset), local, offset)
    return clock - np.nan_to_num(offset)


def to_local(instants: Floats, zone: zoneinfo.ZoneInfo) -> Floats:
    utc = datetime.UTC
    return instants + _utc_offsets(
        instants, lambda moment: moment.replace(tzinfo=utc).astimezone(zone)
    )


def _utc_offsets(
    seconds: Floats, localise: Callable[[datetime.datetime], datetime.datetime]
) -> Floats:
    """The offset from UTC at each of these times."""
    steps, which = np.unique(np.nan_to_num(seconds).clip(*_RANGE) // _STEP, return_inverse=True)
    offsets = (localise(moment_of(step * _STEP)).utcoffset() for step in steps.tolist())
    return np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])[which]


def moment_of(seconds: float) -> datetime.datetime:
    return _EPOCH + datetime.timedelta(seconds=seconds)
