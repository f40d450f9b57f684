"""The log against the fitted model, in pictures."""

import math
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lossnet.network.arrivals import Profile
from lossnet.network.clock_words import WEEKDAYS
from lossnet.network.network import Network
from lossnet.render import drawing
from lossnet.render.vocabulary import lost
from lossnet.tasks.fit.arrivals.streams import Stream
from lossnet.tasks.fit.evidence import Evidence
from lossnet.tasks.fit.stays import distribution

# Panels in one figure: more show more, each smaller.
MOST_STREAMS = 4
MOST_STATIONS = 6
_LOG = {"color": drawing.GREY, "alpha": 0.6, "fill": True, "label": "log"}


def replay(network: Network, evidence: Evidence) -> Figure | None:
    floor = min(filter(None, evidence.targets)) / 3
    replays = [
        replayed
        for replayed in evidence.replays
        if max(replayed.log, replayed.model.value) >= floor
    ]
    if len(replays) < 2:
        return None
    caption = "Where the two lines agree, the model can stand in for the log."
    figure, axes = drawing.new_figure(caption=caption)
    servers = [replayed.servers for replayed in replays]
    values, lows, highs = drawing.spread([replayed.model for replayed in replays])
    axes.plot(
        servers, [replayed.log for replayed in replays], color=drawing.INK, label="log, replayed"
    )
    axes.plot(servers, values, color=drawing.BLUE, linestyle="--", label="fitted model")
    axes.fill_between(servers, lows, highs, color=drawing.BLUE, alpha=0.2, linewidth=0)
    axes.axhline(evidence.targets[0], color=drawing.RED, linewidth=1, linestyle=":", label="target")
    unit = network.server.many + (" in all" if len(network.stations) > 1 else "")
    axes.set(yscale="log", ylim=(floor, 1), xlabel=drawing.label(unit, 60))
    axes.set_ylabel(drawing.label(f"{network.customer.many} {lost(network)}", 60))
    axes.set_xlim(max([r.servers for r in replays if r.log > 0.4], default=0), servers[-1] + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    drawing.percent(axes.yaxis)
    axes.legend()
    return figure


def arrivals(evidence: Evidence) -> Figure:
    streams = sorted(evidence.streams, key=lambda stream: -len(stream.times))[:MOST_STREAMS]
    caption = "Arrivals in the log (grey), and the fitted rate (blue)."
    if len(streams) < len(evidence.streams):
        caption += " Only the largest streams are drawn."
    height = 0.7 + 1.6 * len(streams)
    figure, grid = drawing.new_figure(height, len(streams), caption=caption, squeeze=False)
    for axes, stream in zip(grid.flat, streams, strict=True):
        is_slow = stream.demand and (stream.demand.seasons or stream.demand.trend)
        draw = _pattern if isinstance(stream.arrivals, Profile) and not is_slow else _history
        draw(axes, stream, evidence)
        unit = evidence.log.time_unit
        title = drawing.label(stream.name, 60) if len(evidence.streams) > 1 else ""
        axes.set(title=title, ylabel=f"per {unit}" if unit else "rate")
        axes.margins(x=0)
    return figure


def _pattern(axes: Any, stream: Stream, evidence: Evidence) -> None:
    profile, day = stream.arrivals, evidence.log.day
    assert isinstance(profile, Profile)
    period, is_weekly = profile.period, "weekly" in str(stream.pattern)
    parts = max(len(profile.rates), 168 if is_weekly else 24)
    parts = min(parts, max(round(period / (evidence.window.resolution or period / parts)), 1))
    counts, edges = np.histogram(stream.times % period, parts, (0, period))
    axes.stairs(counts / evidence.window.exposure(period, parts).clip(1e-300), edges, **_LOG)
    steps = np.linspace(0, period, len(profile.rates) + 1)
    axes.stairs(profile.rates, steps, baseline=None, color=drawing.BLUE, linewidth=1.3)
    if day and is_weekly:
        axes.set_xticks(np.arange(7) * day, WEEKDAYS, horizontalalignment="left")
        if not evidence.log.origin:
            axes.set_xlabel("The log has no dates, so its time 0 is taken as Monday 00:00")
    elif day and stream.pattern == "daily":
        axes.set_xticks(np.arange(9) * day / 8, [f"{3 * n:02}:00" for n in range(9)])
    else:
        axes.set_xlabel("time within the period")


def _history(axes: Any, stream: Stream, evidence: Evidence) -> None:
    span, day = evidence.window.span, evidence.log.day
    bins = int(np.clip(len(stream.times) // 20, 5, 150))
    edges, start = np.linspace(0, span, bins + 1), evidence.window.start
    if isinstance(stream.arrivals, Profile) and span > 5 * (period := stream.arrivals.period):
        edges = np.arange(0, span, math.ceil(edges[1] / period) * period)  # or the pattern shows
    counts = np.histogram(stream.times - start, edges)[0]
    places = edges / (day or 1)
    if day and (origin := evidence.log.origin):
        places += dates.date2num(origin) + start / day
        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        formatter = dates.ConciseDateFormatter(locator)
        axes.xaxis.set(major_locator=locator, major_formatter=formatter)
    else:
        axes.set_xlabel(f"{'days' if day else 'time'} from the start of the log")
    axes.stairs(counts / edges[1], places, **_LOG)
    if stream.demand:
        rates = np.diff(stream.demand.expected(start + edges)) / edges[1]
        axes.stairs(rates, places, baseline=None, color=drawing.BLUE, linewidth=1.3)
    else:
        axes.axhline(stream.arrivals.rate, color=drawing.BLUE)


def stays(network: Network, evidence: Evidence) -> Figure:
    stations = sorted(evidence.stations, key=lambda station: -len(station.stays))[:MOST_STATIONS]
    columns = len(stations) if len(stations) <= 3 else math.ceil(len(stations) / 2)
    rows = math.ceil(len(stations) / columns)
    caption = "Stays of each length in the log (grey), and in the fitted distribution (blue)."
    if len(stations) < len(evidence.stations):
        caption += f" Only the busiest {network.station.many} are drawn."
    figure, grid = drawing.new_figure(0.5 + 1.8 * rows, rows, columns, caption, squeeze=False)
    for axes, station in zip(grid.flat, stations, strict=False):
        count, step = len(station.stays), evidence.window.resolution
        bins = int(np.clip(count**0.5, 5, 30))
        width = float(np.quantile(station.stays, 0.99)) * 1.05 / bins
        if step and width > step / 2:  # or bars would hold unequal numbers of steps
            width = math.ceil(width / step) * step
        edges = np.arange(bins + 1) * width + (step / 2 if width >= step else 0)
        axes.stairs(np.histogram(station.stays, edges)[0] / count, edges, **_LOG)
        shares = np.diff(distribution(station.overall.law, edges))
        axes.stairs(shares, edges, baseline=None, color=drawing.BLUE, linewidth=1.3)
        unit = f"{evidence.log.time_unit}s" if evidence.log.time_unit else "stay"
        title = drawing.label(station.name) if len(evidence.stations) > 1 else ""
        axes.set(title=title, xlabel=f"{unit} ({station.overall.law.tag})")
        drawing.percent(axes.yaxis)
    for axes in grid.flat[len(stations) :]:
        axes.set_visible(False)
    return figure
