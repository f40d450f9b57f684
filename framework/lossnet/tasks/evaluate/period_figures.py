"""The figures of one allocation through a period, or through a run with an end."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lossnet.core.fields import Floats
from lossnet.render import clocks, drawing, vocabulary
from lossnet.render.drawing import BLUE, GREY, INK, MUTED, PALETTE, RED, label, new_figure, spread
from lossnet.render.periods import MONTHS, day_name, days_in_period, is_year
from lossnet.tasks.evaluate import duty, tables, targets, timeline, traits
from lossnet.tasks.evaluate.figures import Titled, interval_note
from lossnet.tasks.evaluate.performance import Performance

_MOST_LINES = 6
_MOST_SHADED = 50
_MOST_PANELS = 3  # stations that get one each
_HEIGHT = 1.6
_DASHES = ("-", "--", "-.", ":")
_TODAY: dict[str, Any] = {"color": MUTED, "linewidth": 1.1, "linestyle": "--"}
# A panel's height, and what draws it.
_Panel = tuple[float, Callable[[Axes], None]]


def period_figures(answer: Performance, today: Performance | None) -> Titled:
    if timeline.times(answer):
        yield timeline.OVER_TIME, _over_time(answer, today)
    parts = answer.groups.get("parts", {}).values()
    is_measured = parts and all({"loss", "occupancy"} <= part.keys() for part in parts)
    if is_measured and (figure := _period(answer, today)):
        yield tables.title_of("parts"), figure


def _stacked(answer: Performance, panels: Sequence[_Panel], caption: str) -> Figure:
    heights = [height for height, _ in panels]
    figure, axes = new_figure(
        sum(heights) + 0.3,
        rows=len(panels),
        caption=caption,
        sharex=True,
        height_ratios=heights,
        squeeze=False,
    )
    for (_, draw), each in zip(panels, axes[:, 0], strict=True):
        draw(each)
        drawing.add_legend(each)
    _time_axis(axes[-1, 0], answer)
    return figure


def _period(answer: Performance, today: Performance | None) -> Figure | None:
    network, parts = answer.network, list(answer.groups["parts"].values())
    edges = np.linspace(0, _length(answer), len(parts) + 1)
    has_shifts, is_few = bool(duty.rota_of(network)), len(answer.stations) <= _MOST_LINES
    busy = np.array([spread(part["occupancy"])[0] for part in parts]).T
    demand = spread([part.get("demand") for part in parts])[0]
    panels: list[_Panel] = []
    if (has_shifts or network.run) and np.ptp(demand) > 1e-9 * demand.max():
        panels.append((1.2, partial(_demand, answer, edges, demand)))
    if has_shifts:
        names = list(duty.mean_servers(answer))
        for group in [[name] for name in names] if len(names) <= _MOST_PANELS else [names]:
            panels.append((_HEIGHT, partial(_staffing, answer, today, edges, busy, group)))
    is_shown = {
        "loss": traits.applies(answer, "loss"),
        "wait": traits.has_queues(answer) and traits.applies(answer, "wait"),
        "in_time": traits.has_standard(answer),
    }
    measures = [key for key in is_shown if is_shown[key] and key in parts[0]]
    panels += [(_HEIGHT, partial(_service, answer, today, edges, key)) for key in measures]
    caption = f"In each part of the {'run' if network.run else 'period'}."
    if measures:
        caption += f" {vocabulary.capitalised(network.customer.many)} count when they arrive."
        caption += interval_note(answer, "Bands")
    if len(answer.stations) > (_MOST_PANELS if has_shifts else _MOST_LINES):
        height = 0.5 + 0.115 * max(_heat_map_rows(answer), 8)
        panels.append((height, partial(_busy_heat_map, answer, edges, busy)))
    elif is_few and not has_shifts and not network.run:
        panels.append((1.9, partial(_busy_lines, answer, edges, busy)))
        caption += f" Dotted lines mark the number of {_servers(answer)}."
    if has_shifts:
        caption += " More can be in use than on duty while work runs past the end of a shift."
    return _stacked(answer, panels, caption) if panels else None


def _title(axes: Axes, text: str, most: int = 40) -> None:
    axes.set_title(label(vocabulary.capitalised(text), most))


def _demand(answer: Performance, edges: Floats, demand: Floats, axes: Axes) -> None:
    network = answer.network
    axes.stairs(demand, edges, fill=True, color=GREY, alpha=0.6)
    _title(axes, f"{network.customer.many} arriving per {network.time_unit or 'unit of time'}")


def _on_duty(
    axes: Axes, answer: Performance, today: Performance | None, names: Sequence[str]
) -> None:
    word = "on duty" if duty.rota_of(answer.network) else label(_servers(answer), 16)
    own: dict[str, Any] = {"color": INK, "linewidth": 1.5, "label": word}
    for each, look in ((answer, own), (today, {**_TODAY, "label": f"{word} today"})):
        if each is not None:
            edges, by_station = duty.through_time(each)
            counts = np.sum([by_station[name] for name in names], axis=0)
            axes.stairs(counts, edges / edges[-1] * _length(answer), baseline=None, **look)


def _staffing(
    answer: Performance,
    today: Performance | None,
    edges: Floats,
    busy: Floats,
    names: Sequence[str],
    axes: Axes,
) -> None:
    rows = np.isin(list(answer.stations), names)
    axes.stairs(busy[rows].sum(axis=0), edges, fill=True, color=BLUE, alpha=0.3, label="in use")
    _on_duty(axes, answer, today, names)
    where = f"at {names[0]}" if len(names) == 1 else "in all"
    _title(axes, _servers(answer) + (f" {where}" if len(answer.stations) > 1 else ""))
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


def _service(
    answer: Performance, today: Performance | None, edges: Floats, key: str, axes: Axes
) -> None:
    network = answer.network

    def handy(value: Any) -> Any:
        return traits.in_handy_unit(value, answer, key)[0] if key == "wait" else value

    def series(each: Performance) -> tuple[Floats, Floats, Floats]:
        return spread([handy(part.get(key)) for part in each.groups["parts"].values()])

    values, low, high = series(answer)
    # Where almost nobody arrives, the wide interval around no failure would look like a peak.
    perfect = float(key == "in_time")
    low, high = (np.where(values == perfect, perfect, end) for end in (low, high))
    band = edges.repeat(2)[1:-1], low.repeat(2), high.repeat(2)
    axes.fill_between(*band, color=RED, alpha=0.2, linewidth=0)
    name = answer.beside_today if today else "attained"
    axes.stairs(values, edges, baseline=None, color=RED, linewidth=1.5, label=name, zorder=3)
    drawn = [*values]
    if today and np.isfinite(before := series(today)[0]).any():
        axes.stairs(before, edges, baseline=None, label="today", **_TODAY)
        drawn += [*before]
    if (limit := targets.limit_on_all(answer, key)) is not None:
        name = "target" if network.layout.each_part else "target, on average"
        axes.axhline(handy(limit), color=INK, linewidth=1.2, linestyle=":", label=name)
        drawn.append(handy(limit))
    worst = np.nanmax([0, *(abs(value - perfect) for value in drawn)])
    if key == "in_time":
        axes.set_ylim(max(1 - 1.3 * (worst or 0.01), 0), 1 + 0.03 * worst)
    else:
        axes.set_ylim(0, min(1.3 * worst, 1.03 if key == "loss" else math.inf) or None)
    if key == "wait":
        unit = traits.in_handy_unit(None, answer, key)[1]
        _title(axes, f"mean wait, in {unit}" if unit else "mean wait")
    else:
        fate = vocabulary.lost(network) if key == "loss" else "in time"
        _title(axes, f"{network.customer.many} {fate}")
        drawing.percent(axes.yaxis)


def _over_time(answer: Performance, today: Performance | None) -> Figure:
    courses, times = timeline.courses(answer), np.array(timeline.times(answer))
    before = timeline.courses(today) if today and timeline.times(today) else {}
    names = timeline.fullest_first(courses)[:_MOST_PANELS]
    limited = [name for name in names if courses[name].peak is not None]

    def occupancy(name: str, axes: Axes) -> None:
        course = courses[name]
        band = spread(course.fewest)[0], spread(course.most)[0]
        axes.fill_between(times, *band, color=BLUE, alpha=0.2, linewidth=0, label="90% of runs")
        axes.plot(times, spread(course.occupancy)[0], color=BLUE, marker=".", label="mean")
        if course.on_duty[0] is not None:
            _on_duty(axes, answer, today, [name])
        _title(axes, f"in use at {name}" if courses.keys() - {name} else "in use", most=24)
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])

    def full(axes: Axes) -> None:
        for name, colour, dashes in zip(limited, PALETTE, _DASHES, strict=False):
            values, low, high = spread(courses[name].full)
            axes.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
            words = label(name, 16) if len(courses) > 1 else answer.beside_today
            axes.plot(times, values, color=colour, linestyle=dashes, label=words)
        if before and len(limited) == 1:
            axes.plot(times, spread(before[limited[0]].full)[0], label="today", **_TODAY)
        _title(axes, "probability of being full")
        axes.set_ylim(bottom=0)
        drawing.percent(axes.yaxis)

    panels: list[_Panel] = [(1.9, partial(occupancy, name)) for name in names]
    caption = (
        f"{vocabulary.capitalised(_servers(answer))} in use over {timeline.scope(answer.network)}. "
        "Their band, from the 5th to the 95th percentile, is how one run differs from another."
    )
    if limited:
        panels.append((_HEIGHT, full))
        caption += interval_note(answer, "Bands around a probability")
    if len(names) < len(courses):
        caption += f" These are the {len(names)} most likely to be full, of {len(courses):,}."
    return _stacked(answer, panels, caption)


def _servers(answer: Performance) -> str:
    return vocabulary.capacity_noun(answer.network).many


def _heat_map_rows(answer: Performance) -> int:
    """How many stations the heat map shows. One with no servers has nothing to show."""
    return min(max(sum(map(bool, duty.mean_servers(answer).values())), 1), _MOST_SHADED)


def _length(answer: Performance) -> float:
    """The period's length on the axis, which counts days if the period is whole days."""
    network = answer.network
    return days_in_period(network) or network.layout.period or len(answer.groups["parts"])


def _time_axis(axes: Axes, answer: Performance) -> None:
    network, days, length = answer.network, days_in_period(answer.network), _length(answer)
    axes.set_xlim(0, length)
    if network.run and (ticks := clocks.ticks(network)):
        axes.set_xticks(*ticks, ha="left", fontsize=7.5)
    elif days == 1:
        axes.set_xticks(np.linspace(0, 1, 9), [f"{hour:02}:00" for hour in range(0, 25, 3)])
    elif days:
        marked = range(0, days, 7 if days > 7 and days % 7 == 0 else math.ceil(days / 10))
        axes.set_xticks(marked, [day_name(day, days) for day in marked], ha="left")
    elif is_year(network):
        axes.set_xticks(np.arange(12) * length / 12, MONTHS, ha="left")
    else:
        whole = "run" if network.run else "period"
        axes.set_xlabel(f"{network.time_unit}s into the {whole}" if network.time_unit else "time")


def _busy_lines(answer: Performance, edges: Floats, busy: Floats, axes: Axes) -> None:
    for name, values, colour in zip(answer.stations, busy, PALETTE, strict=False):
        axes.stairs(
            values, edges, baseline=None, color=colour, linewidth=1.5, label=label(name, 16)
        )
        axes.axhline(answer.capacity.get(name, 0), color=colour, linewidth=1, linestyle=":")
    _title(axes, f"{_servers(answer)} in use")
    axes.set_ylim(0, 1.08 * max(*answer.capacity.values(), 1))


def _busy_heat_map(answer: Performance, edges: Floats, busy: Floats, axes: Axes) -> None:
    names, means = list(answer.stations), duty.mean_servers(answer)
    busiest = np.argsort(-np.nan_to_num(busy).sum(axis=1), kind="stable")
    kept = np.sort(busiest[: _heat_map_rows(answer)])
    servers = np.array([[means.get(names[row]) or np.nan] for row in kept])
    if has_shifts := bool(duty.rota_of(answer.network)):
        parts = answer.groups["parts"].values()
        on_duty = np.array([spread(part["on_duty"])[0] for part in parts]).T[kept]
        servers = np.where((on_duty > 0) & (servers > 0), on_duty, np.nan)
    shown, extent = [names[row] for row in kept], (0, edges[-1], len(kept) - 0.5, -0.5)
    bar = drawing.heat_map(axes, shown, busy[kept] / servers, vmax=1, extent=extent)
    drawing.percent(bar.ax.yaxis)
    which = f", at the {len(kept)} busiest" if len(kept) < len(names) else ""
    which += " (blank: nobody on duty)" if has_shifts else ""
    axes.set_title(label(f"Share of {_servers(answer)} in use{which}", 90))
