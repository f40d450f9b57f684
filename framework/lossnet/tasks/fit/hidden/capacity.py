"""The servers that there were, as `--capacity` gives them."""

from collections.abc import Mapping, Sequence

from lossnet.core.errors import InputError, echo, some_of, suggest
from lossnet.core.fields import MOST_SERVERS
from lossnet.tasks.fit.hidden.occupancy import Occupancy

Given = int | str | Mapping[str, int] | None
_MOST_OVER = 0.1  # of the arrivals may find the station over capacity, as with beds in corridors


def read_capacity(given: Given) -> dict[str | None, int]:
    """By station's name, or by None for a number alone."""
    pairs: list[tuple[str | None, object]] = []
    if isinstance(given, Mapping):
        pairs = [(str(name), value) for name, value in given.items()]
    elif isinstance(given, str) and "=" in given:
        name, *middle, last = given.split("=")
        for part in middle:  # a name may hold a comma
            value, _, following = part.partition(",")
            pairs.append((name.strip(), value))
            name = following
        pairs.append((name.strip(), last))
    elif given is not None:
        pairs = [(None, given)]
    servers: dict[str | None, int] = {}
    for key, each in pairs:
        try:
            number = float(str(each))
        except ValueError:
            number = 0.0
        if not (1 <= number <= MOST_SERVERS and number.is_integer()):
            raise InputError(
                f"--capacity {echo(str(each))} is not a whole number from 1 to {MOST_SERVERS:,}. "
                "Write it as 10, or as acute=10,rehab=6."
            )
        if key in servers:
            raise InputError(f"--capacity names {echo(key)} twice. Give each station once.")
        servers[key] = int(number)
    return servers


def by_station(servers: Mapping[str | None, int], stations: Sequence[str]) -> dict[str, int]:
    if None in servers and len(stations) > 1:
        raise InputError(
            f"--capacity {servers[None]} does not say which station: the log has "
            f"{some_of(list(stations), 6)}. Write it as {stations[0]}={servers[None]},..."
        )
    for name in servers:
        if name is not None and name not in stations:
            raise InputError(
                f"--capacity names {echo(name)}, which is no station of the log. "
                + suggest(name, stations)
            )
    return {stations[0] if name is None else name: n for name, n in servers.items()}


def excess(name: str, occupancy: Occupancy, servers: int) -> str | None:
    """A warning if the log exceeds the capacity a little. Much is an error."""
    over = int((occupancy.found > servers).sum())
    fact = (
        f"The log has up to {occupancy.peak:,} at once at {name}, over its capacity of "
        f"{servers:,}; {over:,} of {len(occupancy.found):,} arrivals came in when it was full."
    )
    if over > _MOST_OVER * len(occupancy.found):
        raise InputError(
            f"{fact} Check --capacity. If it changed, fit one period with --since or --until. If "
            "a visit has several rows, link them with --id."
        )
    return f"{fact} The demand that it turned away is a rough estimate." if over else None
