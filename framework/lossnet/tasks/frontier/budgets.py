"""Which budgets to try: those that the user gives, or round numbers about a centre."""

import math
from collections.abc import Iterable

import numpy as np

from lossnet.core.errors import InputError, echo
from lossnet.core.fields import Number
from lossnet.core.rounding import significant
from lossnet.core.schema import read_option
from lossnet.network.network import Network

MOST_BUDGETS = 200
_FORMS = "Write a list such as 40000,45000,50000, or FROM:TO:STEP such as 40000:60000:5000."
# So far from a model's typical allocation to its ample one, next to nobody is lost.
_USEFUL_HEADROOM = 0.4


def read_points(points: object) -> int:
    return int(read_option("points", points, Number(least=2, most=MOST_BUDGETS, whole=True)))


def read_budgets(given: str | Iterable[float], points: int) -> list[float]:
    """From numbers, "10,20,30", "10:30:5", or "10:30" for `points` of them."""
    if isinstance(given, str) and ":" in given:
        return _range(given, points)
    values: list[object] = []
    if isinstance(given, str):
        values += (words := given.replace(",", " ").split())
        if any(len(word) == 3 and word.isdecimal() and word[0] == "0" for word in words):
            raise InputError(f"budgets: {echo(given)} has commas within numbers. {_FORMS}")
    else:
        values += given if isinstance(given, Iterable) else [given]
    _require_few(len(values))
    return sorted(set(map(_budget, values)))


def usual_budgets(network: Network, centre: float, marks: list[float], points: int) -> list[float]:
    """About `points` round numbers over the bend of the curve, and the `marks` themselves."""
    decisions = network.decisions
    floor = sum(d.cost * d.min for d in decisions)
    typical = sum(d.cost * d.typical for d in decisions)
    ample = sum(d.cost * d.ample for d in decisions)
    prices = [d.cost for d in decisions if d.cost and d.integer]
    least_price = min(prices, default=0.0)
    centre = centre if centre > floor else max(typical, floor + least_price)
    reach = min(max(typical - centre, 0) + _USEFUL_HEADROOM * (ample - typical), centre - floor)
    reach = max(reach, 0.1 * (centre - floor))
    low = centre - max(min(1.5 * reach, (centre - floor) / 2), 2 * least_price)
    high = centre + max(min(reach, (centre - floor) / 2), 2 * least_price)
    step = min(max(centre - low, least_price), high - centre)  # so that there is one on either side
    low, high = min([max(low, floor), *marks]), max([high, *marks])
    unit = least_price if len(set(prices)) == 1 and all(d.integer for d in decisions) else 0.0
    step = max(min((high - low) / (points - 1), step), (high - low) / (points + 2))
    step = unit * max(round(step / unit), 1) if unit else _nice_number(max(step, least_price))
    steps = range(round(low / step), round(high / step) + 1)
    rounds = (significant(count * step) for count in steps if count * step > floor)
    return sorted({*marks, *(b for b in rounds if all(abs(b - m) > step / 3 for m in marks))})


def _range(text: str, points: int) -> list[float]:
    first, last, *steps = map(_budget, text.split(":"))
    if len(steps) > 1 or first > last or steps == [0]:
        raise InputError(f"budgets: {echo(text)} is not a rising range. {_FORMS}")
    if not steps:
        return sorted(set(map(significant, np.linspace(first, last, points))))
    count = math.floor(min((last - first) / steps[0], 1e18) + 1e-9) + 1
    _require_few(count)
    return [significant(first + number * steps[0]) for number in range(count)]


def _budget(value: object) -> float:
    try:
        return read_option("budgets", value, Number(least=0))
    except InputError as error:
        raise InputError(f"{error} {_FORMS}") from None


def _require_few(count: int) -> None:
    if not 1 <= count <= MOST_BUDGETS:
        raise InputError(f"budgets: there are {count:,}. Give 1 to {MOST_BUDGETS}. {_FORMS}")


def _nice_number(near: float) -> float:
    scale = 10.0 ** math.floor(math.log10(near))
    return min((scale * x for x in (1, 1.5, 2, 2.5, 3, 4, 5, 8, 10)), key=lambda x: abs(x - near))
