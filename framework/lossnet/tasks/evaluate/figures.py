"""The figures of one allocation."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lossnet.core.statistics import Estimate
from lossnet.render import drawing, vocabulary
from lossnet.render.drawing import BLUE, GREY, RED, spread
from lossnet.render.numbers import value_of
from lossnet.tasks.evaluate import tables, targets, traits
from lossnet.tasks.evaluate.diagram import diagram
from lossnet.tasks.evaluate.performance import Performance

Titled = Iterator[tuple[str, Figure]]
MOST_ROWS = 20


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
        answer,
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
        answer,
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
        answer,
        names,
        handy(waits[name] for name in names),
        handy(today.classes[name].get("wait") for name in names) if today else None,
        handy(limits.get(name, np.nan) for name in names),
        f"The mean wait of {which}{f', in {unit}' if unit else ''}.{interval_note(answer)}",
        are_shares=False,
    )


def _targets(answer: Performance, today: Performance | None) -> Figure:
    standings = targets.share_targets(answer)
    verdicts = {name: each.worst for name, each in standings.items()}
    before = targets.standings(today) if today else None
    names = sorted(verdicts, key=lambda name: -targets.share_of_limit(verdicts[name]))[:MOST_ROWS]
    which = "Each target" if len(names) == len(verdicts) else f"The {len(names)} hardest targets"
    where = " in its worst part" if any(each.parts for each in standings.values()) else ""
    caption = f"{which}, against what is attained{where}.{interval_note(answer)}"
    if any(verdicts[name].at_least for name in names):
        caption += " A share in time must be right of its mark, and any other left of it."
    return _against_limits(
        answer,
        [targets.subject_of(name, standings[name].whole) for name in names],
        [verdicts[name].attained for name in names],
        [before[name].worst.attained for name in names] if before else None,
        [verdicts[name].limit for name in names],
        caption,
    )


def _against_limits(
    answer: Performance,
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
    name = answer.beside_today if before else "attained"
    drawing.intervals(axes, rows, found, "x", color=BLUE, label=name, zorder=3)
    if np.isfinite(limits).any():
        axes.plot(limits, rows, "|", color=RED, markersize=11, markeredgewidth=2, label="target")
    axes.set_xlim(left=-0.01 * axes.get_xlim()[1])
    if are_shares:
        drawing.percent(axes.xaxis)
    drawing.add_legend(axes)
    return figure
