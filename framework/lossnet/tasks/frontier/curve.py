"""The points of a frontier."""

import attrs

from lossnet.components.stepwise import Stepwise
from lossnet.core.statistics import Estimate
from lossnet.network.network import Network
from lossnet.render.numbers import roughly, show
from lossnet.tasks.evaluate import traits
from lossnet.tasks.evaluate.performance import begin_with_the_networks_notes
from lossnet.tasks.evaluate.result import Evaluation


@attrs.frozen(kw_only=True, repr=False)
class Point(Evaluation):
    """An allocation of the frontier. `gain` is over today, on the same random numbers.

    Where a target is swept, it has that target's `level`, and neither `budget` nor `gain`.
    """

    budget: float | None
    gain: Estimate | None
    level: float | None = None


@attrs.frozen(kw_only=True, repr=False)
class Curve:
    """The data of a `Frontier`, from which its figures are made."""

    network: Network
    optimiser: str
    points: tuple[Point, ...]
    optimum: Point | None
    today: Point | None
    impossible: tuple[float, ...]
    notes: tuple[str, ...]
    complete: bool  # False if a time limit or Ctrl-C cut a search short
    evaluations: int
    seconds: float
    target: str | None = None
    unmet: tuple[float, ...] = ()

    def __attrs_post_init__(self) -> None:
        begin_with_the_networks_notes(self)

    def label(self, point: Point) -> str:
        """What sets a point apart from the others: its budget or its level."""
        return show(point.budget) if point.level is None else self.show_level(point.level)

    @property
    def _key(self) -> str:
        return (self.target or "").partition(".")[2]

    @property
    def _is_share(self) -> bool:
        return self._key[len("max_") :] in self.network.rules.percentages

    def show_level(self, level: float) -> str:
        if self._key == "max_wait":
            return traits.show_measure(level, self._scale, "wait")
        return show(level, self._is_share)

    @property
    def _scale(self) -> Point:
        """The point whose wait sets the unit for all."""
        return self.points[len(self.points) // 2]

    def plotted(self, point: Point) -> tuple[str, Estimate | None]:
        """The main measure's heading and value, with a wait in the unit that all points share."""
        name, value, _ = main_measure(point)
        if name not in traits.times_of(point):
            return name, value
        time, unit = traits.in_handy_unit(value, self._scale, name)
        return f"{name} in {unit}" if unit else name, time

    def show_main(self, point: Point, briefly: bool = True) -> str:
        name, value, is_share = main_measure(point)
        if name in traits.times_of(point):
            return traits.show_measure(value, self._scale, name, briefly)
        return (roughly if briefly else show)(value, is_share)


def main_measure(point: Evaluation) -> tuple[str, Estimate | None, bool]:
    """What the curve sets against cost: its name, its value, and whether it is a share.

    That is the share in time where customers have a standard, or else the loss, or else the
    model's first overall measure, or else the objective. It is the wait where nobody can be lost,
    or where the targets that are swept are all on waits.
    """
    model, limited = point.network.rules, {each.measure for each in point.targets.values()}
    if isinstance(model, Stepwise) and "wait" in point.overall:
        is_swept = getattr(point, "level", None) is not None and limited == {"wait"}
        if is_swept or not (model.can_lose(point.network) or traits.has_standard(point)):
            return "wait", point.overall["wait"], False
    if traits.has_standard(point) and (in_time := point.overall.get("in_time")) is not None:
        return "in time", in_time, True
    others = (key for key in point.overall if key != "loss")
    key = "loss" if point.overall.get("loss") is not None else next(others, None)
    if key is None:
        return "objective", point.objective, False
    return key.replace("_", " "), point.overall[key], key in point.network.rules.percentages


def serves_worse(point: Evaluation, other: Evaluation) -> bool:
    """By the main measure, of which less is better unless it is the share in time or objective."""
    (name, own, _), others = main_measure(point), main_measure(other)[1]
    if own is None or others is None:
        return own is None
    return (
        own.value < others.value if name in ("in time", "objective") else own.value > others.value
    )
