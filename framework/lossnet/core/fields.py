"""Annotations that say which values a field takes, in a file or after `--set`."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal, NoReturn, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from lossnet.core import units
from lossnet.core.errors import InputError, echo

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
V = TypeVar("V")

# Products of a few such numbers must stay finite.
LARGEST = 1e30
SMALLEST = 1e-30
MOST_SERVERS = 10_000_000
_LONGEST_NUMBER = 100


@attrs.frozen
class Number:
    """Put in `Annotated[float, ...]`: a finite number in a range, perhaps written with a unit."""

    least: float = -LARGEST
    most: float = LARGEST
    positive: bool = False
    whole: bool = False
    unit: Literal["time", "rate", "fraction"] | None = None

    def read(self, value: object, time_unit: str | None) -> float:
        number = self._parse(value, time_unit)
        if isinstance(number, float) and not math.isfinite(number):
            problem = "is not a finite number"
        elif self.positive and number <= 0:
            problem = "is not positive"
        elif number < self.least or (self.positive and number < SMALLEST):
            problem = "is negative" if number < 0 <= self.least else "is too small"
        elif number > self.most:
            problem = "is too large"
        elif self.whole and number != int(number):
            problem = "is not a whole number"
        else:
            return int(number) if self.whole else float(number)
        raise InputError(f"{echo(value)} {problem}. Give {self}.")

    def _parse(self, value: object, time_unit: str | None) -> float:
        if isinstance(value, Real) and not isinstance(value, bool):
            return value if isinstance(value, int) else float(value)
        if isinstance(value, str) and len(value) <= _LONGEST_NUMBER:
            text = " ".join(value.split())
            percent = self.unit == "fraction" and text.endswith("%")
            try:
                if text.isdecimal():
                    return int(text)
                return float(text[:-1]) / 100 if percent else float(text)
            except ValueError:
                if self.unit == "time":
                    return units.parse_time(text, time_unit)
                if self.unit == "rate":
                    return units.parse_rate(text, time_unit)
        raise InputError(f"{echo(value)} is not a number. Give {self}.")

    def __str__(self) -> str:
        noun = "a whole number" if self.whole else "a number"
        start = f"above 0 (at least {SMALLEST:g})" if self.positive else f"from {self.least:,.10g}"
        example = ', such as 0.05 or "5%"' if self.unit == "fraction" else ""
        return f"{noun} {start} up to {self.most:,.10g}{example}"


@attrs.frozen
class Factor(Number):
    """A number that multiplies. A percentage is refused, since 30% may mean 0.3 or 1.3."""

    def _parse(self, value: object, time_unit: str | None) -> float:
        if isinstance(value, str) and re.fullmatch(r"[-+]?\d{1,6}(\.\d{1,6})? ?%", value):
            share = float(value[:-1]) / 100
            hint = f"{1 + share:g} for {abs(100 * share):g}% {'less' if share < 0 else 'more'}"
            hint += f", or {share:g} for {value} as much" if value[0].isdigit() else ""
            raise InputError(f"{echo(value)} is a percentage. Give a factor: {hint}.")
        return super()._parse(value, time_unit)


@attrs.frozen
class Numbers:
    """Like `Number`, for a list that may be very long."""

    each: Number = Number()

    def read(self, values: object, time_unit: str | None) -> tuple[float, ...]:
        if not isinstance(values, list | tuple | np.ndarray) or not len(values):
            raise InputError(f"{echo(values)} is not a list of numbers. Write one like [1, 2.5].")
        if self._are_valid_floats(values):  # the quick way, for a log's many thousands
            return tuple(map(float, values))
        numbers = []
        for position, value in enumerate(values, start=1):
            try:
                numbers.append(self.each.read(value, time_unit))
            except InputError as error:
                raise InputError(f"entry {position}: {error}") from None
        return tuple(numbers)

    def _are_valid_floats(self, values: Any) -> bool:
        if self.each.whole or not set(map(type, values)) <= {float, np.float64}:
            return False
        least = SMALLEST if self.each.positive else self.each.least
        array = np.asarray(values)
        return bool(np.all((array >= least) & (array <= self.each.most)))


Amount = Annotated[float, Number(least=0)]
Positive = Annotated[float, Number(positive=True)]
Fraction = Annotated[float, Number(least=0, most=1, unit="fraction")]
Time = Annotated[float, Number(positive=True, unit="time")]
Delay = Annotated[float, Number(least=0, unit="time")]
Rate = Annotated[float, Number(least=0, unit="rate")]
Count = Annotated[int, Number(least=1, most=10**10, whole=True)]
Servers = Annotated[int, Number(least=0, most=MOST_SERVERS, whole=True)]
Seed = Annotated[int, Number(least=0, most=2**64 - 1, whole=True)]
Times = Annotated[tuple[float, ...], Numbers(Number(least=0, unit="time"))]
Rates = Annotated[tuple[float, ...], Numbers(Number(least=0, unit="rate"))]
RateMatrix = tuple[Annotated[tuple[float, ...], Numbers(Number(unit="rate"))], ...]


class FrozenDict(dict[str, V]):
    """A dict that cannot change, so that what was derived from it stays true."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("This mapping is frozen. Make a changed copy with attrs.evolve.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[Mapping[str, V]]]:
        return type(self), (dict(self),)
