"""Regret against time, as the median over each method's runs."""

import io
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from lossnet.core.fields import Floats
from lossnet.render import drawing
from lossnet.tasks.compare.records import Run

_LINEAR_BELOW = 1e-4  # so that zero and negative regret have a place on a logarithmic axis
_EARLIEST = 1e-4  # seconds: likewise for a time of zero
_MOST_TIMES = 400  # more give a finer line, and a larger file
_CAPTION = (
    "The regret of the allocation held at each moment: lines are medians over a method's runs, "
    "bands hold the middle half, and dots mark the median time to finish."
)


def regret_against_time(methods: Mapping[str, Sequence[Run]]) -> Figure:
    figure, axes = drawing.new_figure(height=4, caption=_CAPTION)
    axes.set_xscale("log")
    axes.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.6)
    styles = itertools.cycle(itertools.product(("-", "--", ":"), drawing.PALETTE))
    for (name, runs), (dashes, colour) in zip(methods.items(), styles, strict=False):
        if traced := [run for run in runs if run.trace]:
            _draw(axes, traced, drawing.label(name, most=40), colour, dashes)
    lowest, highest = np.nan_to_num(axes.dataLim.intervaly, posinf=0, neginf=0)
    axes.set_ylim(min(2 * lowest, -_LINEAR_BELOW / 3), max(2 * highest, 0.02))
    first, last = axes.dataLim.intervalx if np.isfinite(axes.dataLim.intervalx).all() else (1, 1)
    axes.set_xlim(10 ** np.floor(np.log10(first / 1.2)), 10 ** np.ceil(np.log10(last * 1.2)))
    axes.xaxis.set_minor_formatter(NullFormatter())
    drawing.thousands(axes.xaxis)
    drawing.percent(axes.yaxis)
    axes.set(xlabel="seconds", ylabel="median regret")
    if axes.lines:
        figure.legend(loc="outside lower center", ncols=3)
    return figure


def image(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    with drawing.style():
        figure.savefig(content, format=kind, dpi=150)
    return content.getvalue()


def _draw(axes: Any, runs: Sequence[Run], name: str, colour: str, dashes: str) -> None:
    times = np.unique([max(point.seconds, _EARLIEST) for run in runs for point in run.trace])
    if len(times) > _MOST_TIMES:
        times = np.geomspace(times[0], times[-1], _MOST_TIMES)
    low, middle, high = quartiles(runs, times)
    axes.step(times, middle, dashes, where="post", color=colour, label=name)
    axes.fill_between(times, low, high, step="post", color=colour, alpha=0.12, linewidth=0)
    finish = np.median([max(run.trace[-1].seconds, _EARLIEST) for run in runs], keepdims=True)
    axes.plot(finish, quartiles(runs, finish)[1], "o", color=colour)


def quartiles(runs: Sequence[Run], times: Floats) -> Floats:
    """[quartile, time]. A run that holds nothing acceptable is the worst, and may leave a gap."""
    held = np.array([_regret_at(run, times) for run in runs])
    levels = (0.25, 0.5, 0.75)
    below, above = (np.quantile(held, levels, axis=0, method=way) for way in ("lower", "higher"))
    return np.where(np.isfinite(above), (below + above) / 2, np.nan)


def _regret_at(run: Run, times: Floats) -> Floats:
    regrets = np.array([np.inf, *(point.regret for point in run.trace)])
    return regrets[np.searchsorted([point.seconds for point in run.trace], times, side="right")]
