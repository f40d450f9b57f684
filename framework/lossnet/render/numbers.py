"""Numbers as people read them, and as JSON holds them."""

import math
from typing import Any

from lossnet.core.statistics import Estimate

_MOST_DECIMALS = 9
Cell = str | float | Estimate | None


def plain(value: Any) -> Any:
    """Strict JSON data: estimates become dicts, and what is not finite becomes None."""
    if isinstance(value, Estimate):
        return plain(value.to_dict())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show(cell: Cell, percent: bool = False) -> str:
    """A cell as people read it, with only the digits that its interval supports."""
    return " ".join(filter(None, split(cell, percent)))


def split(cell: Cell, percent: bool = False) -> tuple[str, str]:
    """What `show` gives, as the value and the interval in its brackets."""
    if cell is None or isinstance(cell, str):
        return "–" if cell is None else cell, ""
    scale, sign = (100, "%") if percent else (1, "")
    if not isinstance(cell, Estimate):
        return _format(cell * scale, 6) + sign, ""
    if cell.low is None or cell.high is None:
        return f"≈ {_format(cell.value * scale, 4)}{sign}", ""
    margin = (cell.high - cell.low) * scale / 2
    if not max(1e-11 * abs(cell.value) * scale, 1e-300) < margin < math.inf:
        return _format(cell.value * scale, 6 if percent else 8) + sign, ""
    decimals = max(-math.floor(math.log10(margin / 3)), 0)  # the margin spans 3 to 30 last digits
    form = f"z,.{decimals}f" if decimals <= _MOST_DECIMALS or abs(cell.value) > 1e-6 else ".3g"
    value, low, high = (
        format(x * scale, form) if x else "0" for x in (cell.value, cell.low, cell.high)
    )
    return f"{value}{sign}", f"({low} to {high})"


def roughly(cell: Cell, percent: bool = False) -> str:
    """A cell in three digits, for a sentence or a drawing."""
    if cell is None or isinstance(cell, str):
        return show(cell)
    value = value_of(cell)
    mark = "≈ " if isinstance(cell, Estimate) and cell.low is None else ""
    return f"{mark}{_format(value * 100, 3)}%" if percent else f"{mark}{_format(value, 3)}"


def _format(number: float, count: int) -> str:
    """To `count` significant digits, but a large number whole, with no exponent."""
    return f"{number:z,.0f}" if 10 ** (count - 1) <= abs(number) < 1e15 else f"{number:z,.{count}g}"


def value_of(cell: Cell, undefined: float = math.nan) -> float:
    """A cell's number, without its interval."""
    if isinstance(cell, Estimate):
        return cell.value
    return undefined if cell is None or isinstance(cell, str) else cell
