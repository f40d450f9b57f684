"""The figures of a frontier."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from lossnet.core.statistics import Estimate
from lossnet.render import drawing, vocabulary
from lossnet.render.drawing import AMBER, BLUE, GREEN, GREY, INK, PALETTE, RED, label, new_figure
from lossnet.render.numbers import show, value_of
from lossnet.tasks.evaluate import duty, traits
from lossnet.tasks.evaluate.performance import meets_targets, standing
from lossnet.tasks.frontier.curve import Curve, Point, main_measure

_MOST_STACKED = 8
_MOST_ROWS = 50
_MOST_LABELLED = 12
_WIDE_RANGE = 200  # beyond this ratio, a linear axis would hide the tail


def curve(frontier: Curve) -> Figure:
    """The main measure against cost, and beside it the objective if that adds anything."""
    points = frontier.points
    name, _, is_share = main_measure(points[0])
    has_objective = name != "objective" and any(map(traits.objective_adds_information, points))
    caption = {
        "simulated": "Whiskers, often too short to see, are 95% intervals.",
        "approximate": "All figures are approximations.",
    }.get(points[0].nature, "")
    figure, axes = new_figure(3.1, columns=1 + has_objective, caption=caption, squeeze=False)
    left = axes[0, 0]
    title = vocabulary.headings(frontier.network).get(name, frontier.plotted(points[0])[0])
    _panel(left, frontier, title, lambda point: frontier.plotted(point)[1])
    values = drawing.spread([main_measure(point)[1] for point in points])[0]
    if is_share and 0 < _WIDE_RANGE * values.min() < values.max():
        left.set(yscale="log", ylabel="logarithmic scale")
        left.yaxis.set(major_locator=LogLocator(numticks=8), minor_locator=NullLocator())
    elif is_share and name != "in time":
        left.set_ylim(bottom=0)
    (drawing.percent if is_share else drawing.thousands)(left.yaxis)
    figure.legend(loc="outside lower center", ncols=4)
    if has_objective:
        goal = vocabulary.goal(frontier.network)
        _panel(axes[0, 1], frontier, goal, lambda point: point.objective)
        drawing.thousands(axes[0, 1].yaxis)
    return figure


def costs(frontier: Curve) -> Figure:
    """A bar for each level of the target, and a gap for each that was not met."""
    points = frontier.points
    figure, axes = new_figure(3.1)
    is_met = [meets_targets(point) for point in points]
    for name, colour, wanted in (("met", BLUE, True), ("not shown to be met", GREY, False)):
        if places := [n for n, met in enumerate(is_met) if met == wanted]:
            bars = axes.bar(
                places, [points[n].cost for n in places], 0.62, color=colour, label=name
            )
            if len(points) <= _MOST_LABELLED:
                axes.bar_label(bars, [show(points[n].cost) for n in places], padding=2)
    for place in range(len(points), len(points) + len(frontier.unmet)):
        axes.text(place, 0, " none found", rotation=90, ha="center", va="bottom", color=RED)
    if frontier.today:
        axes.axhline(frontier.today.cost, color=AMBER, ls="--", label="today")
    if frontier.today or not all(is_met):
        figure.legend(loc="outside lower center", ncols=3)
    names = [*map(frontier.label, points), *map(frontier.show_level, frontier.unmet)]
    _swept_axis(axes, frontier, names)
    axes.set_xlim(-0.6, len(names) - 0.4)
    axes.margins(y=0.1)
    axes.set_ylabel(_cost_label(frontier))
    drawing.thousands(axes.yaxis)
    return figure


def allocations(frontier: Curve) -> Figure:
    """The allocation at each point: stacked bars for a few stations, a heat map for many."""
    points, word = frontier.points, vocabulary.capacity_noun(frontier.network).many
    names = list(points[0].capacity)
    amounts = np.array([list(point.capacity.values()) for point in points], float).T
    if len(names) <= _MOST_STACKED and traits.decides_stations(points[0]):
        figure, axes = new_figure(2.5)
        bases = amounts.cumsum(axis=0) - amounts
        for name, row, base, colour in zip(names, amounts, bases, PALETTE, strict=False):
            axes.bar(range(len(points)), row, 0.62, base, color=colour, label=label(name, 20))
        axes.set_ylabel(label(word))
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=traits.is_countable(points[0])))
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=True)
        _swept_axis(axes, frontier)
        return figure
    most = min(max(int(amounts.any(axis=1).sum()), 1), _MOST_ROWS)
    kept = np.sort(np.argsort(-amounts.sum(axis=1), kind="stable")[:most])
    caption = f"The {len(kept)} largest of {len(names):,}." if len(kept) < len(names) else ""
    figure, axes = new_figure(1.2 + 0.115 * len(kept), caption=caption)
    bar = drawing.heat_map(axes, [names[row] for row in kept], amounts[kept])
    bar.set_label(label(f"{word} on the shift" if duty.rota_of(frontier.network) else word))
    bar.set_ticks(MaxNLocator(integer=True))
    _swept_axis(axes, frontier)
    return figure


def _panel(
    axes: Axes, frontier: Curve, title: str, read: Callable[[Point], Estimate | None]
) -> None:
    def place(points: list[Point]) -> tuple[list[float], list[float]]:
        return [p.cost for p in points], [value_of(read(p)) for p in points]

    points = list(frontier.points)
    found = [read(point) for point in points]
    costs = [point.cost for point in points]
    drawing.intervals(axes, costs, found, fmt="o-", color=BLUE, label="best found")
    if missing := [point for point in points if standing(point) == "missed"]:
        axes.plot(*place(missing), "o", c=RED, mfc="white", zorder=3, label="misses a target")
    marks = (
        (frontier.optimum, "optimum", "*", 13, GREEN),
        (frontier.today, "today", "D", 6, AMBER),
    )
    for point, name, shape, size, colour in marks:
        if point and read(point) is not None:
            x, y = place([point])
            axes.plot(x, y, shape, label=name, ms=size, c=colour, mec=INK, mew=0.5, zorder=4)
    axes.set_title(label(title[0].upper() + title[1:], 44))
    axes.set_xlabel(_cost_label(frontier))
    axes.xaxis.set_major_locator(MaxNLocator(6))
    drawing.thousands(axes.xaxis)


def _swept_axis(axes: Axes, frontier: Curve, names: list[str] | None = None) -> None:
    names = names or [frontier.label(point) for point in frontier.points]
    marked = range(0, len(names), 1 + len(names) // (_MOST_LABELLED + 1))
    axes.set_xticks(marked, [names[column] for column in marked])
    axes.set_xlabel(frontier.target or "budget")
    axes.grid(visible=False, axis="x")


def _cost_label(frontier: Curve) -> str:
    if not vocabulary.has_costs(frontier.network):
        return label(vocabulary.capacity_noun(frontier.network).many, 44)
    return f"cost per {unit}" if (unit := frontier.network.time_unit) else "cost"
