"""One look for every figure, whether it goes to a report, a notebook or a file.

This imports matplotlib, so import it inside `Answer.figures`. Nothing here touches pyplot's state.
"""

import contextlib
import hashlib
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from lossnet.core.fields import Floats
from lossnet.core.statistics import Estimate
from lossnet.core.text import one_line

WIDTH = 7.2  # inches: a page less its margins
INK, MUTED, GREY, FAINT = "#1c2733", "#5b6876", "#9aa7b4", "#e6ebf0"
BLUE, RED, AMBER, GREEN = "#1f64a8", "#c5372c", "#d98a00", "#1b8a6b"
PALETTE = (BLUE, AMBER, GREEN, RED, "#7b5aa6", "#4fb0d8", "#8c6239", "#d274ad", MUTED)
BUSY = LinearSegmentedColormap.from_list("busy", ["#eef4fa", "#8fb8de", "#14467a"])
_STYLE = {
    "font.size": 8.5,
    "text.color": INK,
    "axes.prop_cycle": f"cycler(color={list(PALETTE)})",
    "axes.titlesize": 9,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.labelcolor": MUTED,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "lines.markersize": 4.5,
    "svg.fonttype": "none",  # text stays text, so a browser finds a font for any script
    "svg.hashsalt": "lossnet",
}
_FONTS = "'Segoe UI', 'Helvetica Neue', Arial, 'Liberation Sans', sans-serif"
_TAG = re.compile(r"<[^>]*>")


class Chart(Figure):
    """A figure that a notebook shows by itself. Its label is its caption."""

    def _repr_svg_(self) -> str:
        return svg(self)


@contextlib.contextmanager
def style() -> Iterator[None]:
    """`Answer.plot` draws within this, whatever the user's matplotlib settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(
    height: float = 2.8, rows: int = 1, columns: int = 1, caption: str = "", **options: Any
) -> tuple[Figure, Any]:
    """A figure as wide as the page, and its axes. `options` go to `Figure.subplots`."""
    figure = Chart(figsize=(WIDTH, height), layout="constrained")
    figure.set_label(caption)
    return figure, figure.subplots(rows, columns, **options)


def row_figure(names: Sequence[str], caption: str) -> tuple[Figure, Axes, Floats]:
    """A figure with a row for each name, its axes, and the rows' places on the y axis."""
    figure, axes = new_figure(1.0 + 0.19 * max(len(names), 2), caption=caption)
    rows = np.arange(len(names), dtype=float)
    axes.set_yticks(rows, [label(name) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0, labelcolor=INK)
    axes.spines["left"].set_visible(False)
    return figure, axes, rows


def heat_map(axes: Axes, names: Sequence[str], values: Floats, **options: Any) -> Colorbar:
    """Shade a row of `values` for each name. `options` go to `imshow`."""
    image = axes.imshow(values, cmap=BUSY, vmin=0, aspect="auto", interpolation="none", **options)
    axes.set_yticks(range(len(names)), [label(name, 20) for name in names], fontsize=7)
    axes.grid(visible=False)
    return axes.figure.colorbar(image, aspect=40, pad=0.015)


def add_legend(axes: Axes) -> None:
    """A legend above the axes, if they show more than one series."""
    if len(axes.get_legend_handles_labels()[0]) > 1:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0.1)


def label(text: str, most: int = 32) -> str:
    """Users' text for matplotlib: short, on one line, and never read as mathematics."""
    short = _shorten(one_line(text), most).replace("$", r"\$")
    return f" {short}" if short.startswith("_") else short  # or legends would leave it out


def _shorten(text: str, most: int) -> str:
    """At most `most` characters wide. The end is kept too, since it often tells names apart."""
    if any(unicodedata.east_asian_width(character) in "WF" for character in text):
        most = most * 3 // 5
    tail = max(most // 3, 1)
    return text if len(text) <= most else f"{text[: most - tail - 1]}…{text[-tail:]}"


def percent(axis: Axis) -> None:
    """Show fractions in per cent, on a linear or a logarithmic axis."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:z,.6g}%"))


def thousands(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z,.10g}"))


def spread(estimates: Sequence[Estimate | float | None]) -> tuple[Floats, Floats, Floats]:
    """The values, lows and highs. NaN, which is not drawn, stands for what is undefined."""
    rows = [
        (each.value, each.low, each.high) if isinstance(each, Estimate) else (each, None, None)
        for each in estimates
    ]
    values, lows, highs = np.array(rows, dtype=float).reshape(-1, 3).T
    return values, lows, highs


def intervals(
    axes: Axes,
    places: Sequence[float] | Floats,
    estimates: Sequence[Estimate | float | None],
    along: Literal["x", "y"] = "y",
    **options: Any,
) -> None:
    """A dot for each estimate and a whisker for its interval. `options` go to `errorbar`."""
    values, lows, highs = spread(estimates)
    errors = np.nan_to_num([values - lows, highs - values]).clip(0)
    x, y = (places, values) if along == "y" else (values, places)
    axes.errorbar(x, y, **{"fmt": "o", "elinewidth": 1, f"{along}err": errors, **options})


def svg(figure: Figure) -> str:
    """The figure as an element for a web page, which may hold others."""
    buffer = io.StringIO()
    with style():
        figure.savefig(
            buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    text = buffer.getvalue()
    text = text[text.index("<svg") :]
    # The rule for `*` would style the whole page, and ids must not clash with another figure's.
    text = re.sub(r"<style.*?</style>", "", text, count=1, flags=re.DOTALL)
    prefix = "f" + hashlib.sha256(text.encode()).hexdigest()[:6]

    def tidy(match: re.Match[str]) -> str:
        tag = re.sub(r'^<g id="[^"]*"', "<g", match[0])
        tag = re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{prefix}", tag)
        return re.sub(r"'DejaVu Sans',[^;\"]*", _FONTS, tag)

    return _TAG.sub(tidy, text).replace("<svg", '<svg stroke-linejoin="round"', 1)
