"""Which measures an answer has, what they mean, and the units in which they are read."""

import math
from typing import Any

from lossnet.components.loss.model import LossModel, counts_wait
from lossnet.components.loss.service import paths_of
from lossnet.components.loss.unlimited import unlimited_stations
from lossnet.components.stepwise import stepwise
from lossnet.core.statistics import Estimate
from lossnet.core.units import SECONDS, everyday_unit
from lossnet.render import vocabulary
from lossnet.render.numbers import Cell, roughly, show, value_of
from lossnet.tasks.evaluate.duty import rota_of
from lossnet.tasks.evaluate.performance import Performance


def lower_end(loss: Cell) -> float:
    """An interval's lower end, for ranking: by the estimate, a class of two would come first."""
    return loss.low if isinstance(loss, Estimate) and loss.low is not None else value_of(loss, -1)


def decides_stations(answer: Performance) -> bool:
    """Whether an allocation is one number for each station, but for any that are unlimited."""
    limited = answer.stations.keys() - unlimited_stations(answer.network)
    return answer.capacity.keys() == limited and not rota_of(answer.network)


def is_countable(answer: Performance) -> bool:
    """Whether an allocation counts things at stations, so that its sum has a meaning."""
    return decides_stations(answer) and all(each.integer for each in answer.network.decisions)


def has_standard(answer: Performance) -> bool:
    """Whether "in_time" is the host's measure. Any other model may mean what it likes by it."""
    return isinstance(answer.network.rules, LossModel) and paths_of(answer.network).has_standard


def has_response(answer: Performance) -> bool:
    """Likewise for "response"."""
    return isinstance(answer.network.rules, LossModel) and paths_of(answer.network).has_response


def objective_adds_information(answer: Performance) -> bool:
    """Whether the objective is more than minus the cost, an overall measure or the share late."""
    if answer.objective is None and has_queues(answer):  # the headline says why it has none
        return False
    late = 1 - value_of(answer.overall.get("in_time"))
    others = (answer.cost, late, *map(value_of, answer.overall.values()))
    return not any(math.isclose(-value_of(answer.objective), other) for other in others)


def objective_is_cost(answer: Performance) -> bool:
    return math.isclose(-value_of(answer.objective), answer.cost)


def has_queues(answer: Performance) -> bool:
    """Likewise for "wait", "waited", "abandoned" and "held"."""
    model = answer.network.rules
    return isinstance(model, LossModel) and "classes.max_wait" in model.honours


def applies(answer: Performance, measure: str) -> bool:
    return measure not in stepwise(answer.network.rules).inapplicable(answer.network)


def may_give_up(answer: Performance) -> bool:
    """Whether "turned away" stands for a loss that includes those who give up waiting."""
    is_renamed = vocabulary.lost(answer.network) != "lost"
    return is_renamed and has_queues(answer) and applies(answer, "abandoned")


def times_of(answer: Performance) -> list[str]:
    """The host's measures that are times."""
    return [key for key, has in (("wait", has_queues), ("response", has_response)) if has(answer)]


def in_handy_unit(time: Any, like: Performance, key: str) -> tuple[Any, str]:
    """A time in the unit that suits the overall `key` of `like`, and that unit, if any."""
    if (unit := like.network.time_unit) is None:
        return time, ""
    usual = value_of(like.overall.get(key), 1)
    everyday = everyday_unit(usual if math.isfinite(usual) else 1, unit)
    scale = SECONDS[unit] / SECONDS[everyday]
    if not isinstance(time, Estimate):
        return time and time * scale, f"{everyday}s"
    low, high = (end and end * scale for end in (time.low, time.high))
    return Estimate(time.value * scale, low, high), f"{everyday}s"


def show_measure(cell: Cell, like: Performance, key: str, briefly: bool = False) -> str:
    """A value of the measure `key`: a share in per cent, and a time in the unit of its page."""
    write = roughly if briefly else show
    if cell is None or key not in times_of(like):
        return write(cell, key in like.network.rules.percentages)
    time, unit = in_handy_unit(cell, like, key)
    return f"{write(time)} {unit}".strip()


def show_gain(change: Cell, like: Performance, briefly: bool = False) -> str:
    """A change in the objective, with its unit if it is a time."""
    if objective_is_wait(like):
        return f"{show_measure(change, like, 'wait', briefly)} of mean wait"
    return roughly(change) if briefly else show(change)


def objective_is_wait(answer: Performance) -> bool:
    model = answer.network.rules
    return isinstance(model, LossModel) and counts_wait(model, answer.network)
