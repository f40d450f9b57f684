"""Each overall measure by scenario, beside its change from the base."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lossnet.core.statistics import Estimate
from lossnet.render import drawing
from lossnet.render.vocabulary import capitalised

_MOST_ROWS = 60


def draw(panels: Sequence[Mapping[str, Any]]) -> dict[str, Figure]:
    """From `tables.panels`."""
    return {f"{capitalised(each['label'])} by scenario": _figure(each) for each in panels}


def _figure(panel: Mapping[str, Any]) -> Figure:
    names, missed = panel["names"][:_MOST_ROWS], panel["missed"]
    caption = "Whiskers are 95% intervals."
    caption += " A red cross marks a missed target or an endless queue." if any(missed) else ""
    caption += f" These are the first {_MOST_ROWS}." if len(missed) > _MOST_ROWS else ""
    figure, pair = drawing.new_figure(0.9 + 0.22 * len(names), 1, 2, caption, sharey=True)
    titles = {"values": capitalised(panel["label"]), "changes": "Change from the base"}
    for axes, (key, title) in zip(pair, titles.items(), strict=True):
        for row, (value, low, high) in enumerate(panel[key][:_MOST_ROWS]):
            if value is not None and np.isfinite(value):
                colour, shape = (drawing.RED, "x") if missed[row] else (drawing.BLUE, "o")
                drawing.intervals(
                    axes, [row], [Estimate(value, low, high)], "x", color=colour, fmt=shape, ms=6
                )
        axes.set_title(title)
        axes.tick_params(axis="y", length=0, labelcolor=drawing.INK)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        (drawing.percent if panel["is_share"] else drawing.thousands)(axes.xaxis)
    pair[1].axvline(0, color=drawing.GREY, linewidth=1)
    pair[0].set_yticks(range(len(names)), [drawing.label(name, 40) for name in names])
    pair[0].set_ylim(len(names) - 0.4, -0.6)
    return figure
