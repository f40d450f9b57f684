"""The tables of a network. A model adds keys by naming a subclass of one of these."""

import functools
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, get_args, get_origin

import attrs

from lossnet.core.errors import InputError, echo
from lossnet.core.fields import MOST_SERVERS, Amount, Delay, Fraction, Number, Servers
from lossnet.core.shadowing import keep_members, shadowing
from lossnet.network.arrivals import Arrivals, Recorded
from lossnet.network.laws import Law

Units = Annotated[int, Number(least=1, most=MOST_SERVERS, whole=True)]
# A path cannot be empty, so a zone that no station serves is sent to this one, which never opens.
NOWHERE = "(out of reach)"
# By table, the keys that a model must list in `honours`. Any other model refuses them.
SHARED_KEYS = {
    "stations": ("max_blocking", "max_utilisation"),
    "classes": ("routes", "travel", "standard", "min_in_time", "max_wait"),
    "limits": ("max_loss", "min_in_time", "max_wait"),
}
# Likewise, the keys of shifts and of runs with an end. "shifts" and "run" are tables of their own.
TIMING_KEYS = {"stations": ("shifts", "occupied"), "classes": (), "limits": ("each_part",)}
# What a model adds to its `honours` to take them all.
TIMING = frozenset(
    ["shifts", "run", *(f"{group}.{key}" for group, keys in TIMING_KEYS.items() for key in keys)]
)
BY_SHIFT = ("capacity", "min", "max")  # the keys of a station that may be tables by shift
_Capacity = Annotated[float, Number(least=0, most=MOST_SERVERS)]


@attrs.frozen(kw_only=True)
class Station:
    """A pool of servers. `cost` is per server per unit of time, and `capacity` is today's.

    With `shifts`, `capacity`, `min` and `max` are each shift's, and may be tables by shift.
    `occupied` is the servers that are busy at time 0 of a run with an end.
    """

    cost: Amount = 1.0
    service: Law | None = None
    capacity: _Capacity | Mapping[str, _Capacity] | None = None
    min: Servers | Mapping[str, Servers] = 0
    max: Servers | Mapping[str, Servers] | None = None
    max_blocking: Fraction | None = None
    max_utilisation: Fraction | None = None
    shifts: tuple[str, ...] | None = None
    occupied: Servers | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        keep_members(cls, TIMING_KEYS["stations"])

    def __attrs_post_init__(self) -> None:
        for shift in shared_key(self, "shifts") or ("",):
            least, most = of_shift(self.min, shift) or 0, of_shift(self.max, shift)
            if most is not None and least > most:
                on = f" on the shift {echo(shift)}" if shift else ""
                raise InputError(f"min = {least} is above max = {most}{on}. Swap or change them.")


def of_shift(value: float | Mapping[str, float] | None, shift: str = "") -> float | None:
    """A station's `capacity`, `min` or `max` on one shift."""
    return value.get(shift) if isinstance(value, Mapping) else value


@attrs.frozen(kw_only=True)
class CustomerClass:
    """Customers who share a path. Where a key takes a list, it goes by position in the path.

    `routes`, in place of `path`, are paths to try in order. Then `reserve` may be a list by route.

    A customer is in time if served, and the wait for first service plus `travel` is at most
    `standard`.
    """

    arrivals: Arrivals | None = None
    source: str | None = None
    share: Amount = 1.0
    path: tuple[str, ...] = ()
    routes: tuple[tuple[str, ...], ...] | None = None
    reward: Amount | tuple[Amount, ...] | None = None
    service: Law | tuple[Law, ...] | None = None
    max_loss: Fraction | None = None
    units: Units | tuple[Units, ...] = 1
    reserve: Servers | tuple[Servers, ...] = 0
    travel: Delay | tuple[Delay, ...] | None = None
    standard: Delay | None = None
    min_in_time: Fraction | None = None
    max_wait: Delay | None = None


@attrs.frozen(kw_only=True)
class Limits:
    """The most total cost, the most servers in all, and targets over all customers together.

    With `each_part`, every target must hold in each part of the period, and not only on average.
    """

    budget: Amount | None = None
    servers: Annotated[int, Number(least=0, most=10**12, whole=True)] | None = None
    max_loss: Fraction | None = None
    min_in_time: Fraction | None = None
    max_wait: Delay | None = None
    each_part: bool = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        keep_members(cls, TIMING_KEYS["limits"])


@functools.cache
def has_own_key(kind: type, key: str) -> bool:
    """Whether a model's type of table declares the key itself, and so gives it its own meaning."""
    return key in shadowing(kind) or any(
        field.name == key and not field.inherited
        for each in kind.__mro__
        if each not in (Station, CustomerClass, Limits, Recorded)
        for field in vars(each).get("__attrs_attrs__", ())
    )


def step_type(kind: type | None) -> type[Any] | None:
    """The type of a step, if this type of class has `steps`: a table of them by name."""
    for each in _within(kind, "steps"):
        if get_origin(each) in (Mapping, dict) and attrs.has(step := get_args(each)[1]):
            return step
    return None


def takes_pools(kind: type | None) -> bool:
    """Whether an entry of this type of class's `path` may be a list of stations."""
    return sum(get_origin(each) is tuple for each in _within(kind, "path")) > 1


def _within(kind: Any, key: str) -> Iterator[Any]:
    """A key's annotation, and all that are nested in it."""
    field = attrs.fields_dict(kind).get(key) if attrs.has(kind) else None
    found = [field.type] if field else []
    for each in found:
        found += get_args(each)
        yield each


def routes_of(customer_class: CustomerClass) -> tuple[tuple[str, ...], ...]:
    """Its routes, or its path as the only one."""
    return shared_key(customer_class, "routes") or (customer_class.path,)


def shared_key(table: object, key: str) -> Any:
    """A key's value, or None where the table has no such key with the host's meaning."""
    kind: type = type(table)
    is_class_loss = key == "max_loss" and not isinstance(table, Limits)  # always the host's
    return None if has_own_key(kind, key) and not is_class_loss else getattr(table, key, None)
