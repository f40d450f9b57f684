"""The figures of one allocation."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lossnet.core.fields import Floats
from lossnet.core.statistics import Estimate
from lossnet.render import drawing, vocabulary
from lossnet.render.drawing import BLUE, GREY, PALETTE, RED, label, new_figure, spread
from lossnet.render.numbers import value_of
from lossnet.render.periods import MONTHS, day_name, days_in_period, is_year
from lossnet.tasks.evaluate import tables, targets, traits
from lossnet.tasks.evaluate.diagram import diagram
from lossnet.tasks.evaluate.performance import Performance

Titled = Iterator[tuple[str, Figure]]
MOST_ROWS = 20
_MOST_LINES = 6
_MOST_SHADED = 50


def measure_figures(answer: Performance, today: Performance | None) -> Titled:
    yield "The network", diagram(answer, today)
    has_losses, has_standards = (
        sum(row.get(measure) is not None for row in answer.classes.values()) > 1
        for measure in ("loss", "in_time")
    )
    has_losses &= traits.applies(answer, "loss")
    has_standards &= traits.has_standard(answer)
    # The figure that stands with the table of classes shows what they are judged by.
    classes = tables.title_of("classes")
    is_timed = has_standards and not answer.targets.keys() & answer.classes.keys()
    if has_losses:
        yield "Losses" if is_timed else classes, _losses(answer, today)
    if has_standards:
        yield classes if is_timed else "In time", _in_time(answer, today)
    has_waits = sum(row.get("wait") is not None for row in answer.classes.values()) > 1
    if has_waits and traits.has_queues(answer) and traits.applies(answer, "wait"):
        yield "Waits" if has_losses or is_timed else classes, _waits(answer, today)
    if len(targets.share_targets(answer)) > 1:
        yield tables.TARGETS, _targets(answer, today)


def period_figures(answer: Performance, today: Performance | None) -> Titled:
    parts = answer.groups.get("parts", {}).values()
    if parts and all({"loss", "occupancy"} <= part.keys() for part in parts):
        yield tables.title_of("parts"), _period(answer, today)


def interval_note(answer: Performance, shape: str = "Whiskers") -> str:
    if answer.nature == "approximate":
        return " All figures are approximations."
    return f" {shape} are 95% intervals." if answer.nature == "simulated" else ""


def _losses(answer: Performance, today: Performance | None) -> Figure:
    losses = {name: row.get("loss") for name, row in answer.classes.items()}
    names = sorted(losses, key=lambda name: -traits.lower_end(losses[name]))[:MOST_ROWS]
    names.sort(key=lambda name: -value_of(losses[name], -1))
    which = "each class" if len(names) == len(losses) else f"the {len(names)} worst classes"
    return _against_limits(
        names,
        [losses[name] for name in names],
        [today.classes[name].get("loss") for name in names] if today else None,
        [answer.targets[name].limit if name in answer.targets else np.nan for name in names],
        f"The share {vocabulary.lost(answer.network)} of {which}.{interval_note(answer)}",
    )


def _in_time(answer: Performance, today: Performance | None) -> Figure:
    shares = {name: row.get("in_time") for name, row in answer.classes.items()}
    late = {name: 1 - value_of(share, 1) for name, share in shares.items()}
    rates = dict(zip(answer.network.classes, answer.network.layout.rate, strict=False))
    names = sorted(late, key=lambda name: -late[name] * rates.get(name, 0))[:MOST_ROWS]
    names.sort(key=lambda name: -late[name])
    which = "each class" if len(names) == len(late) else f"the {len(names)} classes with most late"
    limits = {v.row: v.limit for v in answer.targets.values() if v.measure == "in_time"}
    return _against_limits(
        names,
        [shares[name] for name in names],
        [today.classes[name].get("in_time") for name in names] if today else None,
        [limits.get(name, np.nan) for name in names],
        f"The share in time of {which}.{interval_note(answer)}",
    )


def _waits(answer: Performance, today: Performance | None) -> Figure:
    waits = {name: row.get("wait") for name, row in answer.classes.items()}
    names = sorted(waits, key=lambda name: -traits.lower_end(waits[name]))[:MOST_ROWS]
    names.sort(key=lambda name: -value_of(waits[name], -1))
    which = "each class" if len(names) == len(waits) else f"the {len(names)} that wait longest"
    limits = {v.row: v.limit for v in answer.targets.values() if v.measure == "wait"}
    unit = traits.in_handy_unit(None, answer, "wait")[1]

    def handy(times: Iterable[Any]) -> list[Any]:
        return [traits.in_handy_unit(time, answer, "wait")[0] for time in times]

    return _against_limits(
        names,
        handy(waits[name] for name in names),
        handy(today.classes[name].get("wait") for name in names) if today else None,
        handy(limits.get(name, np.nan) for name in names),
        f"The mean wait of {which}{f', in {unit}' if unit else ''}.{interval_note(answer)}",
        are_shares=False,
    )


def _targets(answer: Performance, today: Performance | None) -> Figure:
    verdicts = targets.share_targets(answer)
    names = sorted(verdicts, key=lambda name: -targets.share_of_limit(verdicts[name]))[:MOST_ROWS]
    which = "Each target" if len(names) == len(verdicts) else f"The {len(names)} hardest targets"
    caption = f"{which}, against what is attained.{interval_note(answer)}"
    if any(verdicts[name].at_least for name in names):
        caption += " A share in time must be right of its mark, and any other left of it."
    return _against_limits(
        [targets.subject_of(name, verdicts[name]) for name in names],
        [verdicts[name].attained for name in names],
        [today.targets[name].attained for name in names] if today else None,
        [verdicts[name].limit for name in names],
        caption,
    )


def _against_limits(
    names: Sequence[str],
    found: Sequence[Estimate | None],
    before: Sequence[Estimate | None] | None,
    limits: Sequence[float],
    caption: str,
    are_shares: bool = True,
) -> Figure:
    """A row for each share, with today's and its limit, which is NaN where there is none."""
    figure, axes, rows = drawing.row_figure(names, caption)
    if before:
        axes.plot(spread(before)[0], rows, "o", color=GREY, markerfacecolor="white", label="today")
    name = "recommended" if before else "attained"
    drawing.intervals(axes, rows, found, "x", color=BLUE, label=name, zorder=3)
    if np.isfinite(limits).any():
        axes.plot(limits, rows, "|", color=RED, markersize=11, markeredgewidth=2, label="target")
    axes.set_xlim(left=-0.01 * axes.get_xlim()[1])
    if are_shares:
        drawing.percent(axes.xaxis)
    drawing.add_legend(axes)
    return figure


def _period(answer: Performance, today: Performance | None) -> Figure:
    parts, stations = list(answer.groups["parts"].values()), len(answer.stations)
    is_few = stations <= _MOST_LINES
    heights = (1.9, 1.9 if is_few else 0.5 + 0.115 * max(_heat_map_rows(answer), 8))
    has_loss = traits.applies(answer, "loss")
    caption = "Occupancy in each part of the period."
    if has_loss:
        bands = interval_note(answer, "Bands, drawn where there was any loss,")
        caption = f"Loss and occupancy in each part of the period.{bands}"
    if is_few:
        caption += f" Dotted lines mark the number of {_servers(answer)}."
    shown = heights if has_loss else heights[1:]
    figure, axes = new_figure(
        sum(shown),
        rows=len(shown),
        caption=caption,
        sharex=True,
        height_ratios=shown,
        squeeze=False,
    )
    below = axes[-1, 0]
    edges = _time_axis(below, answer, len(parts))
    if has_loss:
        _loss_steps(axes[0, 0], answer, today, edges)
    busy = np.array([spread(part["occupancy"])[0] for part in parts]).T
    (_busy_lines if is_few else _busy_heat_map)(below, answer, edges, busy)
    return figure


def _loss_steps(axes: Axes, answer: Performance, today: Performance | None, edges: Floats) -> None:
    network, parts = answer.network, answer.groups["parts"].values()
    if today:
        before = spread([part["loss"] for part in today.groups["parts"].values()])[0]
        axes.stairs(before, edges, baseline=None, color=GREY, linewidth=1.2, label="today")
    loss, low, high = spread([part["loss"] for part in parts])
    # Where almost nobody arrives, the wide interval around no loss would look like a peak.
    low, high = (np.where(loss > 0, end, 0) for end in (low, high))
    band = edges.repeat(2)[1:-1], low.repeat(2), high.repeat(2)
    axes.fill_between(*band, color=RED, alpha=0.2, linewidth=0)
    axes.stairs(loss, edges, baseline=None, color=RED, linewidth=1.5, label="recommended")
    title = vocabulary.capitalised(f"{network.customer.many} {vocabulary.lost(network)}")
    axes.set(title=label(title, 60), ylim=(0, None))
    if peak := np.nanmax([0, *loss, *(before if today else ())]):
        axes.set_ylim(top=min(axes.get_ylim()[1], 1.5 * peak))
    drawing.percent(axes.yaxis)
    drawing.add_legend(axes)


def _servers(answer: Performance) -> str:
    return vocabulary.capacity_noun(answer.network).many


def _heat_map_rows(answer: Performance) -> int:
    """How many stations the heat map shows. One with no servers has nothing to show."""
    return min(max(sum(map(bool, answer.capacity.values())), 1), _MOST_SHADED)


def _time_axis(axes: Axes, answer: Performance, parts: int) -> Floats:
    """Mark the period along x, and give the edges of its parts."""
    network, days = answer.network, days_in_period(answer.network)
    length = days or network.layout.period or parts
    axes.set_xlim(0, length)
    if days == 1:
        axes.set_xticks(np.linspace(0, 1, 9), [f"{hour:02}:00" for hour in range(0, 25, 3)])
    elif days:
        marked = range(0, days, 7 if days > 7 and days % 7 == 0 else math.ceil(days / 10))
        axes.set_xticks(marked, [day_name(day, days) for day in marked], ha="left")
    elif is_year(network):
        axes.set_xticks(np.arange(12) * length / 12, MONTHS, ha="left")
    else:
        axes.set_xlabel(f"{network.time_unit}s into the period" if network.time_unit else "time")
    return np.linspace(0, length, parts + 1)


def _busy_lines(axes: Axes, answer: Performance, edges: Floats, busy: Floats) -> None:
    for name, values, colour in zip(answer.stations, busy, PALETTE, strict=False):
        axes.stairs(
            values, edges, baseline=None, color=colour, linewidth=1.5, label=label(name, 16)
        )
        axes.axhline(answer.capacity.get(name, 0), color=colour, linewidth=1, linestyle=":")
    title = label(vocabulary.capitalised(f"{_servers(answer)} in use"), 60)
    axes.set(title=title, ylim=(0, 1.08 * max(*answer.capacity.values(), 1)))
    drawing.add_legend(axes)


def _busy_heat_map(axes: Axes, answer: Performance, edges: Floats, busy: Floats) -> None:
    names = list(answer.stations)
    busiest = np.argsort(-np.nan_to_num(busy).sum(axis=1), kind="stable")
    kept = np.sort(busiest[: _heat_map_rows(answer)])
    servers = np.array([answer.capacity.get(names[row]) or np.nan for row in kept])
    shown, extent = [names[row] for row in kept], (0, edges[-1], len(kept) - 0.5, -0.5)
    bar = drawing.heat_map(axes, shown, busy[kept] / servers[:, None], vmax=1, extent=extent)
    drawing.percent(bar.ax.yaxis)
    which = f", at the {len(kept)} busiest" if len(kept) < len(names) else ""
    axes.set_title(label(f"Share of {_servers(answer)} in use{which}", 90))
