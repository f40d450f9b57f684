"""The figures of a search: its closest calls, and its course."""

import collections
import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lossnet.components.optimiser import Step
from lossnet.render import drawing
from lossnet.render.answer import SEARCH
from lossnet.render.drawing import AMBER, BLUE, GREY, INK, PALETTE, label, new_figure
from lossnet.tasks.evaluate import traits
from lossnet.tasks.evaluate.figures import MOST_ROWS, Titled, interval_note
from lossnet.tasks.evaluate.performance import Performance
from lossnet.tasks.optimise.margins import (
    MARGINS,
    Certainty,
    best_changes,
    goal_with_unit,
    handy_gain,
)


def search_figures(result: Performance, certainty: Certainty, history: Sequence[Step]) -> Titled:
    # Where the objective is the cost alone, a picture of its changes would only list the prices.
    if certainty.margins and not traits.objective_is_cost(result):
        yield MARGINS, _margins(result, certainty)
    if any(step.objective is not None for step in history):
        yield SEARCH, _search(result, history)


def _margins(result: Performance, certainty: Certainty) -> Figure:
    margins = certainty.margins
    calls = dict(zip(margins, best_changes(certainty), strict=True))
    names = list(margins)
    caption = f"Left of the line is worse than the recommendation.{interval_note(result)}"
    if len(names) > MOST_ROWS:
        names = sorted(names, key=lambda name: -calls[name])[:MOST_ROWS]
        caption = f"The {len(names)} closest calls. {caption}"
    if any(other and other.obstacle for m in margins.values() for other in (m.fewer, m.more)):
        caption += " A hollow mark breaks a limit or a target."
    figure, axes, rows = drawing.row_figure(names, caption)
    axes.axvline(0, color=INK, linewidth=0.9)
    for word, colour, shape, shift in (("fewer", AMBER, "v", -0.12), ("more", BLUE, "^", 0.12)):
        others = [getattr(margins[name], word) for name in names]
        for is_barred in (False, True):
            changes = [o.change if o and bool(o.obstacle) == is_barred else None for o in others]
            changes = [handy_gain(change, result) for change in changes]
            look = {"markerfacecolor": "white"} if is_barred else {"label": f"one {word}"}
            drawing.intervals(axes, rows + shift, changes, "x", color=colour, fmt=shape, **look)
    axes.set_xlabel(label(f"change in {goal_with_unit(result)}", 90))
    drawing.thousands(axes.xaxis)
    drawing.add_legend(axes)
    return figure


def _search(result: Performance, history: Sequence[Step]) -> Figure:
    steps = [step for step in history if step.objective is not None]
    caption = "The allocation held best at each step, as the search itself scored it."
    if result.targets:
        caption += " An early one may score higher by missing a target."
    if result.nature == "simulated":
        caption += " The answer was then measured on fresh random numbers."
    figure, axes = new_figure(2.3, caption=caption)
    axes.plot([s.evaluations for s in steps], [s.objective for s in steps], color=GREY, linewidth=1)
    phases = collections.defaultdict(list)
    for step in steps:  # numbered rounds of one phase share a colour
        phases[step.phase.rstrip(" 0123456789")].append((step.evaluations, step.objective))
    for (phase, points), colour in zip(phases.items(), itertools.cycle(PALETTE)):
        axes.plot(*np.array(points).T, "o", color=colour, label=label(phase, 22), markersize=4)
    if (answer := result.objective) is not None:
        axes.axhline(answer.value, color=INK, linewidth=0.9, linestyle="--", label="answer")
        if answer.low is not None and answer.high is not None:
            axes.axhspan(answer.low, answer.high, color=GREY, alpha=0.25, linewidth=0)
    axes.set(xlabel="allocations evaluated", ylabel="objective", xlim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    drawing.thousands(axes.xaxis)
    drawing.thousands(axes.yaxis)
    drawing.add_legend(axes)
    return figure
