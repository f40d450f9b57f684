"""The likely columns and units of a table of travel times, named as the keys of [zones]."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lossnet.core.fields import Floats
from lossnet.files.guessing.columns import Columns, only, says, with_digits, words_of
from lossnet.files.logs.durations import unit_in
from lossnet.files.sheets import folded, is_remark

_NAME = r"zone|name|area|district|region|postcode|sector"
_RATE = r"rate|calls|demand|incidents|volume"
_DISTANCE = r"km|miles?|met(re|er)s|distance"
_NO_POST = re.compile(
    r"(zone)?id|x|y|lat(itude)?|lo?ng?|longitude|(east|north)ing|pop(ulation)?\d*"
    r"|households|area(km.?)?|(grand)?total|sum|mean|average|min|max|nearest|weight|priority"
)
# The median drives that are usual in one unit and absurd in any other.
_USUAL_DRIVES = {"minute": (2, 60), "second": (180, 3_600)}


def zone_columns(
    header: Sequence[str], columns: Columns, numbers: Mapping[str, Floats]
) -> dict[str, Any]:
    """With the `posts` that these keys would give."""
    rates = [name for name in numbers if says(name, _RATE)]
    rate = next(filter(_rate_unit, rates), None) or only(rates)
    name = _name(header, numbers, rate)
    free = [each for each in columns if each not in (name, rate) and not is_remark(each)]
    ignore = [each for each in free if _is_no_post(each, columns)]
    posts = [each for each in free if each not in ignore]
    last = max((header.index(each) for each in (name, rate) if each), default=0)
    if after := [each for each in posts if header.index(each) > last]:  # as in [zones]
        posts, ignore = after, [each for each in ignore if header.index(each) > last]
    return {
        "name": name,
        "rate": rate,
        "rate_unit": rate and _rate_unit(rate),
        "travel_unit": _travel_unit(posts, numbers),
        "ignore": ignore,
        "posts": posts if rate else [],
    }


def _name(header: Sequence[str], numbers: Mapping[str, Floats], rate: str | None) -> str | None:
    """After the rate, a column of numbers is a post, though it be headed "Area 1"."""
    before = header[: header.index(rate)] if rate else header[:1]
    named = (x for x in header if says(x, _NAME) and (x in before or x not in numbers))
    return next(named, None) or only(filter(None, before[:1]))


def _rate_unit(heading: str) -> str | None:
    """Only "per day" says it: not "day calls", "per 24 hours" or "per 1000 per year"."""
    words = words_of(heading.replace("/", " per "))
    return unit_in(words[-1]) if words.count("per") == 1 and words[-2:-1] == ["per"] else None


def _is_no_post(heading: str, columns: Columns) -> bool:
    is_demand = says(heading, "rate|calls|incidents|per")
    return (
        is_demand or bool(_NO_POST.fullmatch(folded(heading))) or not with_digits(columns[heading])
    )


def _travel_unit(posts: Sequence[str], numbers: Mapping[str, Floats]) -> str | None:
    """That which every heading names, or else that in which the drives are of a usual length."""
    if any(says(post, _DISTANCE) for post in posts):
        return None
    if len(posts) > 1 and len(named := set(map(unit_in, posts))) == 1 and None not in named:
        return named.pop()
    if not (drives := [numbers[post] for post in posts if post in numbers]):
        return None
    median = np.nanmedian(drives)
    return only(unit for unit, (least, most) in _USUAL_DRIVES.items() if least <= median <= most)
