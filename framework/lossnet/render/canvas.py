"""A figure to draw on in points, from the top left: boxes, text, and arrows that avoid boxes."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, Polygon

from lossnet.core.fields import Bools, Floats
from lossnet.render import drawing

Point = Sequence[float] | Floats
_POINTS_AN_INCH = 72
_ALONG = np.linspace(0, 1, 121)[:, None]
# The curves tried for an arrow. More would avoid more boxes, and take longer.
_BENDS = (0, 0.16, -0.16, 0.3, -0.3, 0.45, -0.45, 0.6, -0.6)


@attrs.frozen(eq=False)
class Shape:
    """The room that one station takes: a box, or else a disc."""

    centre: Floats
    half: Floats
    is_round: bool = False

    def covers(self, points: Floats, margin: float = 2.0) -> Bools:
        reach = abs(points - self.centre) / (self.half + margin)
        return np.asarray(np.linalg.norm(reach, 2 if self.is_round else np.inf, axis=1) < 1)


def route(start: Shape, end: Shape, obstacles: Sequence[Shape], sided: int = 0) -> Floats:
    """Points on the straightest curve that keeps clear. `sided` curves bend to one side only."""
    if start is end:
        turn = np.linspace(np.pi / 2, 2 * np.pi + 0.2, 41)
        corner = start.centre + start.half * [1, -1] * (0.9 if start.is_round else 1)
        loop = corner + 10 * np.column_stack([np.cos(turn), np.sin(turn)])
        return np.asarray(loop[~start.covers(loop)])
    chord = end.centre - start.centre

    def curve(bend: float) -> Floats:
        control = start.centre + chord / 2 + bend * np.array([chord[1], -chord[0]])
        ends = (1 - _ALONG) ** 2 * start.centre + _ALONG**2 * end.centre
        points = ends + 2 * _ALONG * (1 - _ALONG) * control
        return np.asarray(points[~start.covers(points) & ~end.covers(points)])

    others = [each for each in obstacles if each is not start and each is not end]
    centres, reach = (
        np.array([getattr(each, key) for each in others]).reshape(-1, 1, 2)
        for key in ("centre", "half")
    )
    bends = [bend for bend in _BENDS if bend > 0][sided - 1 :] if sided else _BENDS

    def penalty(bend: float) -> float:
        hits = (abs(curve(bend) - centres) < reach + 3).all(axis=2)
        return float(hits.any(axis=1).sum() + hits.sum() / 50 + 1.5 * abs(bend))

    return curve(min(bends, key=penalty))


class Canvas:
    """A figure with one bare set of axes, whose unit is the point."""

    def __init__(self, caption: str) -> None:
        self.figure = drawing.Chart()
        self.figure.set_label(caption)
        self.axes = self.figure.add_axes((0, 0, 1, 1))
        self.axes.set_axis_off()

    def frame(self, points: Floats, key: Mapping[str, str]) -> None:
        """Size the figure to hold `points`, with a key to the colours of lines beneath them."""
        (left, top), (right, bottom) = points.min(axis=0), points.max(axis=0)
        spare = max(drawing.WIDTH * _POINTS_AN_INCH - (right - left), 0) / 2
        left, right, bottom = left - spare, right + spare, bottom + 22 * bool(key)
        self.axes.set(xlim=(left, right), ylim=(bottom, top))
        self.figure.set_size_inches(*np.array([right - left, bottom - top]) / _POINTS_AN_INCH)
        if key:
            lines = [Line2D([], [], color=colour, linewidth=2.5) for colour in key.values()]
            self.axes.legend(
                lines, key, loc="lower center", ncols=len(key), fontsize=7.5, borderaxespad=0
            )

    def text(self, at: Point, words: str, size: float = 7.5, **options: Any) -> None:
        """`words` have been through `drawing.label`, if they are a user's."""
        options = {"ha": "center", "va": "center_baseline", "zorder": 5, **options}
        self.axes.text(at[0], at[1], words, fontsize=size, **options)

    def tag(self, at: Point, words: str, size: float = 7.5, **options: Any) -> None:
        """Text that can be read over lines."""
        backing = {"boxstyle": "round,pad=0.12", "color": "white", "alpha": 0.85, "linewidth": 0}
        self.text(at, words, size, bbox=backing, **options)

    def box(self, corner: Point, size: Point, radius: float, **options: Any) -> None:
        shape = f"round,pad=0,rounding_size={min(radius, size[0] / 2)}"
        options = {"linewidth": 0, "zorder": 3, "boxstyle": shape, **options}
        self.axes.add_patch(FancyBboxPatch((corner[0], corner[1]), size[0], size[1], **options))

    def arrow(self, points: Floats, width: float, colour: str, head: bool = True) -> None:
        if len(points) < 2:
            return
        if head:
            tip, length = points[-1], 4 + 1.2 * width
            shaft = points[np.linalg.norm(points - tip, axis=1) > length]
            back = (shaft[-1] if len(shaft) else points[0]) - tip
            back = back * length / np.linalg.norm(back)
            side = np.array([-back[1], back[0]]) * 0.5
            corners = [tip, tip + back + side, tip + back - side]
            self.axes.add_patch(Polygon(corners, color=colour, linewidth=0, zorder=2))
            points = np.vstack([shaft, tip + 0.9 * back])
        self.axes.plot(*points.T, color=colour, linewidth=width, solid_capstyle="butt", zorder=2)
