"""The network with its flows and losses: cards for a few stations, and a map of discs for many."""

import collections
import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from lossnet.core.fields import Floats
from lossnet.network.flows import Flow
from lossnet.render import placing
from lossnet.render.canvas import Sheet, Spot, route
from lossnet.render.drawing import BLUE, FAINT, GREY, INK, MUTED, RED, label
from lossnet.render.numbers import roughly
from lossnet.tasks.evaluate.performance import Performance
from lossnet.tasks.evaluate.tables import is_countable, value_of
from lossnet.tasks.evaluate.wording import counted

MOST_STATIONS = 100
BUSY = LinearSegmentedColormap.from_list("busy", ["#eef4fa", "#8fb8de", "#14467a"])
_MOST_COLUMNS, _MOST_ROWS, _MOST_LABELLED = 4, 4, 16
_CARD, _STUB = np.array([104.0, 52.0]), 24.0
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
class _Scene:
    answer: Performance
    today: Performance | None
    names: Sequence[str]
    links: Sequence[Flow]  # between stations, the heaviest first
    stubs: Sequence[Flow]  # to or from outside
    heaviest: float

    def width(self, flow: Flow, widest: float) -> float:
        return 0.5 + widest * math.sqrt(flow.rate / self.heaviest)

    @property
    def has_room_for_rates(self) -> bool:
        return len(self.links) <= _MOST_LABELLED and len(self.names) <= _MOST_LABELLED

    def utilisation(self, name: str) -> float:
        row = self.answer.stations.get(name)
        return value_of(row.get("utilisation") if row else None)


def diagram(answer: Performance, today: Performance | None) -> Figure:
    scene, omitted = _scene(answer, today)
    number = {name: index for index, name in enumerate(scene.names)}
    weights: dict[tuple[int, int], float] = collections.defaultdict(float)
    for flow in scene.links:
        if flow.source != flow.target:
            weights[number[str(flow.source)], number[str(flow.target)]] += flow.rate
    columns = placing.in_columns(len(number), weights, _MOST_COLUMNS)
    is_small = len(columns) <= _MOST_COLUMNS and max(map(len, columns)) <= _MOST_ROWS
    is_small = is_small and len(scene.links) <= _MOST_LABELLED
    sheet = Sheet(" ".join([*_caption(scene, is_small), *omitted]))
    if is_small:
        extent = _draw_cards(sheet, scene, columns)
    else:
        centres = placing.on_a_map(len(number), weights, _MAP_WIDTH, _CELL)
        extent = _draw_map(sheet, scene, centres)
    roles = {_role(flow) for flow in (*scene.links, *scene.stubs)} - {"leave"}
    sheet.frame(extent, {role: colour for role, colour in _COLOURS.items() if role in roles})
    return sheet.figure


def _scene(answer: Performance, today: Performance | None) -> tuple[_Scene, list[str]]:
    """What there is room to draw, and sentences on what there is not."""
    every = list(answer.stations or answer.network.stations)
    flows = sorted((f for f in answer.flows if 0 < f.rate < math.inf), key=lambda f: -f.rate)
    traffic: dict[str | None, float] = collections.defaultdict(float)
    for flow in flows:
        traffic[flow.target] += flow.rate
    kept = set(sorted(every, key=lambda name: -traffic[name])[:MOST_STATIONS])
    flows = [flow for flow in flows if {flow.source, flow.target} - {None} <= kept]
    links = [flow for flow in flows if None not in (flow.source, flow.target)]
    stubs = [flow for flow in flows if (flow.source is None) != (flow.target is None)]
    drawn, omitted = links[: max(2 * len(kept), 30)], []
    if len(kept) < len(every):
        omitted.append(f"Only the {len(kept)} busiest of the {len(every):,} stations are drawn.")
    if len(drawn) < len(links):
        share = sum(flow.rate for flow in drawn) / sum(flow.rate for flow in links)
        omitted.append(
            f"The {len(drawn)} largest of {len(links):,} flows between stations are drawn; "
            f"they carry {share:.0%} of that traffic."
        )
    names = [name for name in every if name in kept]
    return _Scene(answer, today, names, drawn, stubs, flows[0].rate if flows else 1.0), omitted


def _caption(scene: _Scene, is_small: bool) -> list[str]:
    network, sentences = scene.answer.network, []
    if not is_small:
        word = network.rules.capacity_word
        sentences.append(f"A disc gives a station's {word}, and is darker the busier it is.")
    if scene.links or scene.stubs:
        unit = network.time_unit or "unit of time"
        sentences.append(f"Flows are customers per {unit}; a wider line carries more.")
    if {"lost", "refused, try the next"} <= set(map(_role, (*scene.links, *scene.stubs))):
        sentences.append("A loss is drawn at the last station tried.")
    if scene.answer.nature == "approximate":
        sentences.append("All figures are approximations.")
    return sentences


def _role(flow: Flow) -> str:
    if flow.source is None:
        return "arrive"
    if flow.kind == "refused":
        return "lost" if flow.target is None else "refused, try the next"
    return "hold both" if flow.kind == "held" else "leave" if flow.target is None else "move on"


def _draw_links(
    sheet: Sheet, scene: _Scene, spots: Mapping[str, Spot], clear: Sequence[Spot], widest: float
) -> list[Floats]:
    sharing = collections.Counter(frozenset((flow.source, flow.target)) for flow in scene.links)
    seen: collections.Counter[tuple[str | None, str | None]] = collections.Counter()
    paths, tags = [], [np.full(2, np.inf)]
    for flow in reversed(scene.links):
        ends, role = (flow.source, flow.target), _role(flow)
        seen[ends] += 1
        sided = seen[ends] if sharing[frozenset(ends)] > 1 else 0
        path = route(spots[str(flow.source)], spots[str(flow.target)], clear, min(sided, 3))
        sheet.arrow(path, scene.width(flow, widest), _COLOURS[role], head=flow.kind != "held")
        if scene.has_room_for_rates and len(path):
            is_level = np.ptp(path[:, 1]) < 8
            # Slanting links tend to cross at their middles.
            alongs = (0.25 if not is_level and len(spots) > 3 else 0.45, 0.35, 0.65, 0.15)
            places = path[[int(len(path) * along) for along in alongs]]
            room = abs(places[:, None] - np.array(tags)).max(axis=2).min(axis=1)
            tags.append(places[np.minimum(room, 22).argmax()])
            lift = [0, 7 + scene.width(flow, widest) / 2] if is_level else [0, 0]
            sheet.tag(tags[-1] - lift, roughly(flow.rate), color=_INKS[role])
        paths += [path - 10, path + 10]
    return paths


def _draw_cards(sheet: Sheet, scene: _Scene, columns: Sequence[Sequence[int]]) -> Floats:
    pitch = np.array([min(max(518 / len(columns), 152), 200), _CARD[1] + 2 * _STUB + 12])
    spots = {
        scene.names[node]: Spot(pitch * [across, down - len(column) / 2], _CARD / 2)
        for across, column in enumerate(columns)
        for down, node in enumerate(column)
    }
    clear = list(spots.values())
    for name, spot in spots.items():
        _draw_card(sheet, scene, name, spot)
    for flow in scene.stubs:
        role, spot = _role(flow), spots[str(flow.source or flow.target)]
        reach = [-_STUB, -1] if role == "arrive" else [0, _STUB]
        foot = spot.centre + spot.half * [-0.75 if role != "leave" else 0.3, np.sign(sum(reach))]
        ends = foot + np.outer(reach, [0, 1])
        sheet.arrow(ends, scene.width(flow, 4.5), _COLOURS[role])
        words, beside = f"{roughly(flow.rate)} {role}", ends.mean(axis=0) + np.array([7, 0])
        sheet.text(beside, words, ha="left", color=_INKS.get(role, MUTED))
        clear.append(Spot(beside + np.array([16, 0]), np.array([24, 8])))
    paths = _draw_links(sheet, scene, spots, clear, 4.5)
    room = _CARD / 2 + np.array([4, _STUB + 4])
    corners = [spot.centre + side * room for spot in spots.values() for side in (-1, 1)]
    return np.vstack([*paths, *corners])


def _draw_card(sheet: Sheet, scene: _Scene, name: str, spot: Spot) -> None:
    corner, inner = spot.centre - spot.half, _CARD[0] - 16

    def at(down: float, across: float = 8) -> Floats:
        return np.asarray(corner + np.array([across, down]))

    sheet.box(corner, _CARD, 5, facecolor="#f5f8fb", edgecolor=BLUE, linewidth=0.9)
    sheet.text(at(11), label(name, 18), 9, ha="left", weight="bold")
    if name in scene.answer.capacity:
        word, value = scene.answer.network.rules.capacity_word, scene.answer.capacity[name]
        amount = counted(value, word) if is_countable(scene.answer) else f"{word} {roughly(value)}"
        before = f" (today {_amount(scene.today, name)})" if scene.today else ""
        sheet.text(at(25), label(amount + before), 8, ha="left")
    elif measures := [m for m in scene.answer.stations.get(name, {}).items() if _is_plain(*m)]:
        key, value = measures[0]
        is_share = key in scene.answer.network.rules.percentages
        sheet.text(at(25), label(f"{key} {roughly(value, is_share)}", 24), 8, ha="left")
    if math.isfinite(busy := scene.utilisation(name)):
        sheet.box(at(37), (inner - 38, 6), 3, facecolor=FAINT)
        sheet.box(at(37), ((inner - 38) * min(busy, 1), 6), 3, facecolor=BLUE)
        sheet.text(at(40, 8 + inner), f"{busy:.0%} busy", ha="right", color=MUTED)


def _is_plain(key: str, value: object) -> bool:
    return key != "utilisation" and value is not None and not isinstance(value, tuple)


def _draw_map(sheet: Sheet, scene: _Scene, centres: Floats) -> Floats:
    sizes = np.array([scene.answer.capacity.get(name, 1) for name in scene.names], float)
    radii = 6 + 8 * np.sqrt(sizes / (sizes.max() or 1))
    spots = {
        name: Spot(centre, np.full(2, radius), is_round=True)
        for name, centre, radius in zip(scene.names, centres, radii, strict=True)
    }
    for name, spot in spots.items():
        _draw_disc(sheet, scene, name, spot)
    losses = [flow for flow in scene.stubs if _role(flow) == "lost"]
    for flow in scene.stubs:
        role, spot = _role(flow), spots[str(flow.source or flow.target)]
        if role == "leave" or (role == "lost" and flow.rate < 0.01 * losses[0].rate):
            continue
        way = np.array([-0.6 if role == "arrive" else 0.6, -0.8])
        ends = spot.centre + np.outer(spot.half[0] + np.array([1, 14]), way)
        sheet.arrow(ends[:: -1 if role == "arrive" else 1], scene.width(flow, 3), _COLOURS[role])
        if scene.has_room_for_rates or flow in losses[:6]:
            side = "right" if role == "arrive" else "left"
            sheet.tag(
                ends[1] + 2 * way, roughly(flow.rate), 7, ha=side, color=_INKS.get(role, MUTED)
            )
    paths = _draw_links(sheet, scene, spots, list(spots.values()), 3)
    return np.vstack([*paths, centres - [42, 36], centres + np.array([42, 30])])


def _draw_disc(sheet: Sheet, scene: _Scene, name: str, spot: Spot) -> None:
    busy, (x, y), radius = scene.utilisation(name), spot.centre, spot.half[0]
    is_open = scene.answer.capacity.get(name, 1) > 0
    fill = BUSY(busy) if math.isfinite(busy) else "white"
    edge = BLUE if is_open else GREY
    sheet.axes.add_patch(Circle((x, y), radius, fc=fill, ec=edge, linewidth=0.8, zorder=3))
    if name in scene.answer.capacity:
        ink = "white" if busy > 0.62 else INK if is_open else MUTED
        sheet.text(spot.centre, _amount(scene.answer, name), 8, weight="bold", color=ink)
    sheet.tag((x, y + radius + 6), label(name, 15), 7, color=INK if is_open else MUTED)


def _amount(answer: Performance, name: str) -> str:
    return roughly(answer.capacity[name])
