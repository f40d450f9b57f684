"""The network with its flows and losses: cards for a few stations, and a map of discs for many."""

import collections
import functools
import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Wedge

from lossnet.components.loss.unlimited import unlimited_stations
from lossnet.core.fields import Floats
from lossnet.network.flows import Flow
from lossnet.render import placing, vocabulary
from lossnet.render.canvas import Canvas, Shape, route
from lossnet.render.drawing import BLUE, BUSY, FAINT, GREY, INK, MUTED, RED, label
from lossnet.render.numbers import roughly, value_of
from lossnet.tasks.evaluate import duty
from lossnet.tasks.evaluate.closed import without_closed
from lossnet.tasks.evaluate.performance import Measures, Performance, deadlocks, queues
from lossnet.tasks.evaluate.traits import has_queues, is_countable

MOST_STATIONS = 100
# Beyond these, cards give way to discs: larger would show more detail, in smaller print.
_MOST_COLUMNS, _MOST_ROWS, _MOST_LABELLED = 4, 4, 16
_MOST_TAGGED = 8  # the heaviest links, which get their rates written on them
_CARD, _STUB = np.array([104.0, 52.0]), 24.0
_LINE = 11.0  # what a card grows by for its queue, and for its blocked servers
_WAITING, _BLOCKED = "#7b4fa3", "#c2571a"
_MOST_QUEUES = 6  # the longest, which get their lengths written on a crowded map
_FEWEST = 0.01  # a smaller mean number is not written out
_MAP_WIDTH, _CELL = 518.0, (62.0, 58.0)
_COLOURS = {
    "arrive": GREY,
    "move on": "#5e93c5",
    "leave": GREY,
    "hold both": "#86aed4",
    "refused, try the next": "#e8b65c",
    "lost": RED,
}
_INKS = {"move on": BLUE, "hold both": BLUE, "refused, try the next": "#9c6300", "lost": RED}


@attrs.frozen
class _Diagram:
    """The stations and the flows that there is room to draw."""

    answer: Performance
    today: Performance | None
    names: Sequence[str]
    links: Sequence[Flow]  # between stations, the heaviest first
    external: Sequence[Flow]  # to or from outside
    heaviest: float

    def width(self, flow: Flow, widest: float) -> float:
        return 0.5 + widest * math.sqrt(flow.rate / self.heaviest)

    @property
    def has_room_for_rates(self) -> bool:
        return len(self.links) <= _MOST_LABELLED and len(self.names) <= _MOST_LABELLED

    def word(self, role: str) -> str:
        return vocabulary.lost(self.answer.network) if role == "lost" else role

    @functools.cached_property
    def servers(self) -> Mapping[str, float]:
        return duty.mean_servers(self.answer)

    def utilisation(self, name: str) -> float:
        return value_of(self.answer.stations.get(name, Measures()).get("utilisation"))

    def held(self, name: str) -> float:
        row = self.answer.stations.get(name, Measures())
        return value_of(row.get("held"), 0) if has_queues(self.answer) else 0.0

    def held_share(self, name: str) -> float:
        return min(self.held(name) / (self.servers.get(name) or math.inf), 1)

    def is_delay(self, name: str) -> bool:
        return name not in (self.answer.stations or self.answer.network.stations)

    def is_unlimited(self, name: str) -> bool:
        return name in unlimited_stations(self.answer.network)

    @functools.cached_property
    def queues(self) -> dict[str, float]:
        """The longest first."""
        return dict(sorted(queues(self.answer).items(), key=lambda each: -each[1]))

    def lines(self, name: str) -> list[tuple[str, str]]:
        """The words and colours for a station's queue and its blocked servers."""
        lines = []
        if self.queues.get(name) == math.inf:
            lines.append(("deadlock" if name in deadlocks(self.answer) else "endless queue", RED))
        elif name in self.queues:
            lines.append((f"{_few(self.queues[name])} waiting", _WAITING))
        if held := self.held(name):
            noun = vocabulary.capacity_noun(self.answer.network)
            lines.append((label(f"{_few(held)} {noun.many} blocked", 24), _BLOCKED))
        return lines

    @functools.cached_property
    def card(self) -> Floats:
        lines = max(len(self.lines(name)) for name in self.names)
        return np.array([_CARD[0], _CARD[1] + _LINE * lines])


def _few(number: float) -> str:
    return f"under {_FEWEST}" if 0 < number < _FEWEST else roughly(round(number, 2))


def _amount(flow: Flow) -> str:
    return roughly(flow.rate) if flow.share is None else roughly(flow.share, percent=True)


def diagram(answer: Performance, today: Performance | None) -> Figure:
    shown, omitted = _select(answer, today)
    number = {name: index for index, name in enumerate(shown.names)}
    weights: dict[tuple[int, int], float] = collections.defaultdict(float)
    for flow in shown.links:
        if flow.source != flow.target:
            weights[number[str(flow.source)], number[str(flow.target)]] += flow.rate
    columns = placing.in_columns(len(number), weights, _MOST_COLUMNS)
    is_small = len(columns) <= _MOST_COLUMNS and max(map(len, columns)) <= _MOST_ROWS
    is_small = is_small and len(shown.links) <= _MOST_LABELLED
    canvas = Canvas(" ".join([*_caption(shown, is_small), *omitted]))
    if is_small:
        extent = _draw_cards(canvas, shown, columns)
    else:
        centres = placing.on_a_map(len(number), weights, _MAP_WIDTH, _CELL)
        extent = _draw_map(canvas, shown, centres)
    roles = {_role(flow) for flow in (*shown.links, *shown.external)} - {"leave"}
    legend = {shown.word(role): colour for role, colour in _COLOURS.items() if role in roles}
    canvas.frame(extent, legend)
    return canvas.figure


def _select(answer: Performance, today: Performance | None) -> tuple[_Diagram, list[str]]:
    """What there is room to draw, and sentences on what there is not."""
    network = answer.network
    every, flows = without_closed(answer)
    closed = len(answer.stations or network.stations) - len(every)
    ends = (end for flow in flows for end in (flow.source, flow.target) if end is not None)
    every = list(dict.fromkeys([*every, *(ends if has_queues(answer) else ())]))  # and the delays
    flows.sort(key=lambda flow: -flow.rate)
    traffic: dict[str | None, float] = collections.defaultdict(float)
    for flow in flows:
        traffic[flow.target] += flow.rate
    kept = set(sorted(every, key=lambda name: -traffic[name])[:MOST_STATIONS])
    flows = [flow for flow in flows if {flow.source, flow.target} - {None} <= kept]
    links = [flow for flow in flows if None not in (flow.source, flow.target)]
    external = [flow for flow in flows if (flow.source is None) != (flow.target is None)]
    drawn, omitted, stations = links[: max(2 * len(kept), 30)], [], network.station.many
    if closed:
        none = f"with no {vocabulary.capacity_noun(network).many}"
        omitted.append(f"Not drawn: {network.station.count(closed)} {none}.")
        if stranded := sum(flow.rate for flow in flows if flow.source is flow.target is None):
            omitted.append(f"A flow of {roughly(stranded)} has nowhere open to try.")
    if len(kept) < len(every):
        omitted.append(f"Only the {len(kept)} busiest of the {len(every):,} {stations} are drawn.")
    if len(drawn) < len(links):
        share = sum(flow.rate for flow in drawn) / sum(flow.rate for flow in links)
        omitted.append(
            f"The {len(drawn)} largest of {len(links):,} flows between {stations} are drawn; "
            f"they carry {share:.0%} of that traffic."
        )
    names = [name for name in every if name in kept]
    return _Diagram(answer, today, names, drawn, external, flows[0].rate if flows else 1.0), omitted


def _caption(shown: _Diagram, is_small: bool) -> list[str]:
    network, sentences = shown.answer.network, []
    if not is_small:
        whose = f"one {network.station.one}'s {vocabulary.capacity_noun(network).many}"
        whose += " on duty, on average" if duty.rota_of(network) else ""
        sentences.append(f"A disc gives {whose}, and is darker the busier it is.")
    elif duty.rota_of(network):
        servers = vocabulary.capacity_noun(network).many
        sentences.append(f"A box gives the fewest and the most {servers} on duty at a time.")
    if shown.links or shown.external:
        unit = network.time_unit or "unit of time"
        sentences.append(
            f"Flows are {network.customer.many} per {unit}; a wider line carries more."
        )
    if any(flow.share is not None for flow in (*shown.links, *shown.external)):
        sentences.append(
            f"A percentage on a line is of those who finish at its {network.station.one}."
        )
    if shown.queues:
        sentences.append(
            f"A queue is the mean number waiting, at the first {network.station.one} tried."
        )
    if not is_small and any(map(shown.held, shown.names)):
        sentences.append("An orange arc is the share blocked.")
    if {"lost", "refused, try the next"} <= set(map(_role, (*shown.links, *shown.external))):
        is_routed = any(flow.kind == "held" for flow in shown.links)
        sentences.append(
            f"A loss is drawn at the last {'route' if is_routed else network.station.one} tried."
        )
    if shown.answer.nature == "approximate":
        sentences.append("All figures are approximations.")
    return sentences


def _role(flow: Flow) -> str:
    if flow.source is None:
        return "arrive"
    if flow.kind == "refused":
        return "lost" if flow.target is None else "refused, try the next"
    return "hold both" if flow.kind == "held" else "leave" if flow.target is None else "move on"


def _draw_links(
    canvas: Canvas, shown: _Diagram, shapes: Mapping[str, Shape], clear: list[Shape], widest: float
) -> list[Floats]:
    sharing = collections.Counter(frozenset((flow.source, flow.target)) for flow in shown.links)
    seen: collections.Counter[tuple[str | None, str | None]] = collections.Counter()
    paths, tags = [], [np.full(2, np.inf)]
    for flow in reversed(shown.links):
        ends, role = (flow.source, flow.target), _role(flow)
        seen[ends] += 1
        sided = seen[ends] if sharing[frozenset(ends)] > 1 else 0
        path = route(shapes[str(flow.source)], shapes[str(flow.target)], clear, min(sided, 3))
        canvas.arrow(path, shown.width(flow, widest), _COLOURS[role], head=flow.kind != "held")
        is_tagged = flow.share is not None or flow in shown.links[:_MOST_TAGGED]
        if shown.has_room_for_rates and len(path) and is_tagged:
            is_level = np.ptp(path[:, 1]) < 8
            # Slanting links tend to cross at their middles.
            alongs = (0.25 if not is_level and len(shapes) > 3 else 0.45, 0.35, 0.65, 0.15)
            places = path[[int(len(path) * along) for along in alongs]]
            room = abs(places[:, None] - np.array(tags)).max(axis=2).min(axis=1)
            tags.append(places[np.minimum(room, 22).argmax()])
            lift = [0, 7 + shown.width(flow, widest) / 2] if is_level else [0, 0]
            canvas.tag(tags[-1] - lift, _amount(flow), color=_INKS[role])
        paths += [path - 10, path + 10]
    return paths


def _draw_cards(canvas: Canvas, shown: _Diagram, columns: Sequence[Sequence[int]]) -> Floats:
    pitch = np.array([min(max(518 / len(columns), 152), 200), shown.card[1] + 2 * _STUB + 12])
    shapes = {
        shown.names[node]: Shape(pitch * [across, down - len(column) / 2], shown.card / 2)
        for across, column in enumerate(columns)
        for down, node in enumerate(column)
    }
    clear = list(shapes.values())
    for name, shape in shapes.items():
        _draw_card(canvas, shown, name, shape)
    exits = {flow.source for flow in shown.external if _role(flow) == "leave"}
    for flow in shown.external:
        role, shape = _role(flow), shapes[str(flow.source or flow.target)]
        reach = [-_STUB, -1] if role == "arrive" else [0, _STUB]
        foot = shape.centre + shape.half * [-0.75 if role != "leave" else 0.3, np.sign(sum(reach))]
        ends = foot + np.outer(reach, [0, 1])
        canvas.arrow(ends, shown.width(flow, 4.5), _COLOURS[role])
        is_crowded = role != "arrive" and flow.source in exits
        words = ("\n" if is_crowded else " ").join([_amount(flow), shown.word(role)])
        beside = ends.mean(axis=0) + np.array([7, 0])
        canvas.text(
            beside,
            words,
            ha="left",
            va="center" if is_crowded else "center_baseline",
            color=_INKS.get(role, MUTED),
        )
        clear.append(Shape(beside + np.array([16, 0]), np.array([24, 8])))
    paths = _draw_links(canvas, shown, shapes, clear, 4.5)
    room = shown.card / 2 + np.array([4, _STUB + 4])
    corners = [shape.centre + side * room for shape in shapes.values() for side in (-1, 1)]
    return np.vstack([*paths, *corners])


def _draw_card(canvas: Canvas, shown: _Diagram, name: str, shape: Shape) -> None:
    corner, inner = shape.centre - shape.half, _CARD[0] - 16

    def at(down: float, across: float = 8) -> Floats:
        return np.asarray(corner + np.array([across, down]))

    is_boundless = shown.is_delay(name) or shown.is_unlimited(name)
    style = {"facecolor": "white", "linestyle": "--"} if is_boundless else {"facecolor": "#f5f8fb"}
    canvas.box(corner, shown.card, 5, edgecolor=BLUE, linewidth=0.9, **style)
    network = shown.answer.network
    is_unnamed = vocabulary.is_unnamed(network) and not shown.is_delay(name)
    title = vocabulary.capitalised(network.station.one) if is_unnamed else name
    canvas.text(at(11), label(title, 18), 9, ha="left", weight="bold")
    if name in shown.servers and duty.rota_of(network):
        own, *others = (
            duty.extent(duty.through_time(each)[1][name])
            for each in (shown.answer, shown.today)
            if each
        )
        words = f"{own} (today {others[0]})" if others else f"{own} on duty"
        canvas.text(at(25), label(words), 8, ha="left")
    elif name in shown.answer.capacity:
        noun, value = vocabulary.capacity_noun(shown.answer.network), shown.answer.capacity[name]
        is_count = is_countable(shown.answer)
        amount = noun.count(value) if is_count else f"{noun.many} {roughly(value)}"
        before = f" (today {roughly(shown.today.capacity[name])})" if shown.today else ""
        canvas.text(at(25), label(amount + before), 8, ha="left")
    elif shown.is_delay(name):
        canvas.text(at(25), label(f"needs no {network.server.one}", 24), 8, ha="left")
    elif shown.is_unlimited(name):
        canvas.text(at(25), "unlimited", 8, ha="left")
        if (in_use := shown.answer.stations[name].get("occupancy")) is not None:
            canvas.text(at(40), f"{_few(value_of(in_use))} in use", ha="left", color=MUTED)
    elif measures := [m for m in shown.answer.stations.get(name, {}).items() if _is_plain(*m)]:
        key, value = measures[0]
        is_share = key in shown.answer.network.rules.percentages
        canvas.text(at(25), label(f"{key} {roughly(value, is_share)}", 24), 8, ha="left")
    if math.isfinite(busy := shown.utilisation(name)):
        canvas.box(at(37), (inner - 38, 6), 3, facecolor=FAINT)
        canvas.box(at(37), ((inner - 38) * min(busy, 1), 6), 3, facecolor=BLUE)
        canvas.text(at(40, 8 + inner), f"{busy:.0%} busy", ha="right", color=MUTED)
        if held := min(shown.held_share(name), busy):
            start = 8 + (inner - 38) * (min(busy, 1) - held)
            canvas.box(at(37, start), ((inner - 38) * held, 6), 1, facecolor=_BLOCKED)
    for n, (words, colour) in enumerate(shown.lines(name)):
        canvas.text(at(52 + _LINE * n), words, ha="left", color=colour, weight="bold")


def _is_plain(key: str, value: object) -> bool:
    return key != "utilisation" and value is not None and not isinstance(value, tuple)


def _draw_map(canvas: Canvas, shown: _Diagram, centres: Floats) -> Floats:
    sizes = np.array([shown.servers.get(name, 1) for name in shown.names], float)
    radii = 6 + 8 * np.sqrt(sizes / (sizes.max() or 1))
    shapes = {
        name: Shape(centre, np.full(2, radius), is_round=True)
        for name, centre, radius in zip(shown.names, centres, radii, strict=True)
    }
    for name, shape in shapes.items():
        _draw_disc(canvas, shown, name, shape)
    losses = [flow for flow in shown.external if _role(flow) == "lost"]
    for flow in shown.external:
        role, shape = _role(flow), shapes[str(flow.source or flow.target)]
        if role == "leave" or (role == "lost" and flow.rate < 0.01 * losses[0].rate):
            continue
        way = np.array([-0.6 if role == "arrive" else 0.6, -0.8])
        ends = shape.centre + np.outer(shape.half[0] + np.array([1, 14]), way)
        canvas.arrow(ends[:: -1 if role == "arrive" else 1], shown.width(flow, 3), _COLOURS[role])
        if shown.has_room_for_rates or flow in losses[:6]:
            side = "right" if role == "arrive" else "left"
            canvas.tag(
                ends[1] + 2 * way, roughly(flow.rate), 7, ha=side, color=_INKS.get(role, MUTED)
            )
    paths = _draw_links(canvas, shown, shapes, list(shapes.values()), 3)
    return np.vstack([*paths, centres - [42, 36], centres + np.array([42, 30])])


def _draw_disc(canvas: Canvas, shown: _Diagram, name: str, shape: Shape) -> None:
    busy, (x, y), radius = shown.utilisation(name), shape.centre, shape.half[0]
    is_open = shown.servers.get(name, 1) > 0
    fill = BUSY(busy) if math.isfinite(busy) else "white"
    edge = BLUE if is_open else GREY
    style = "--" if shown.is_delay(name) or shown.is_unlimited(name) else "-"
    canvas.axes.add_patch(Circle((x, y), radius, fc=fill, ec=edge, ls=style, lw=0.8, zorder=3))
    if name in shown.servers:
        ink = "white" if busy > 0.62 else INK if is_open else MUTED
        servers = shown.servers[name]
        number = roughly(round(servers, 1) if duty.rota_of(shown.answer.network) else servers)
        canvas.text(shape.centre, number, 8, weight="bold", color=ink)
    elif shown.is_unlimited(name):
        canvas.text(shape.centre, "∞", 8)
    if held := shown.held_share(name):
        arc = Wedge((x, y), radius + 2, -90, 360 * held - 90, width=2.5, fc=_BLOCKED, zorder=4)
        canvas.axes.add_patch(arc)
    canvas.tag((x, y + radius + 6), label(name, 15), 7, color=INK if is_open else MUTED)
    is_long = name in list(shown.queues)[:_MOST_QUEUES] or shown.queues.get(name) == math.inf
    if shown.queues.get(name, 0) >= _FEWEST and (shown.has_room_for_rates or is_long):
        words, colour = shown.lines(name)[0]
        canvas.tag((x, y + radius + 15), words, 7, color=colour)
