"""The goals that the page offers for a network."""

import math
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from lossnet.components.loss.model import LossModel, has_service
from lossnet.components.stepwise import stepwise
from lossnet.core.errors import Infeasible, InputError
from lossnet.network.elements import shared_key
from lossnet.network.network import Network
from lossnet.render import vocabulary
from lossnet.render.numbers import roughly, show
from lossnet.tasks.frontier.levels import possible_targets
from lossnet.tasks.optimise import goals


@attrs.frozen
class Offer:
    """The goals that suit a network, in its own words."""

    own: str | None
    promises: Sequence[str]  # its own targets and limits
    cheapest: str
    targets: Mapping[str, str]
    each_part: bool | None  # whether its targets hold at all times. None if they cannot
    budget: str | None  # None if it could buy nothing
    spent: float | None  # by `spent_today`, rounded up so that it will do as a budget

    @classmethod
    def of(cls, network: Network) -> "Offer":
        model, own = network.rules, vocabulary.aim(network)
        try:
            model.require_goal(network)
        except Infeasible:
            pass  # the search will say why
        except InputError:
            own = ""
        servers, is_priced = vocabulary.capacity_noun(network).many, vocabulary.has_costs(network)
        cost = f"cost per {network.time_unit}" if network.time_unit else "cost"
        budget = cost if is_priced else f"{servers} in all"
        is_timed = "limits.each_part" in model.honours and network.layout.parts > 1
        spent = spent_today(network)
        return cls(
            own=own or None,
            promises=list(_promises(network)),
            cheapest="The least cost" if is_priced else f"The fewest {servers}",
            targets=dict(_targets(network)),
            each_part=network.limits.each_part if is_timed else None,
            budget=budget if has_service(network) else None,
            spent=spent and math.ceil(round(100 * spent, 6)) / 100,
        )


def _measured(network: Network) -> dict[str, bool]:
    """By a target on customers, whether there is anything for it to limit."""
    model = stepwise(network.rules)
    return {
        "min_in_time": any(shared_key(x, "standard") is not None for x in network.classes.values()),
        "max_loss": model.can_lose(network),
        "max_wait": model.can_wait(network),
    }


def spent_today(network: Network) -> float | None:
    """None unless a budget can be made to keep today's servers."""
    today = [each.today for each in network.decisions]
    is_whole = all(each is not None and each == int(each) for each in today)
    if not isinstance(network.rules, LossModel) or not is_whole:
        return None
    return float(network.rules.cost(network, np.array([today], float))[0])


def _phrases(network: Network) -> dict[str, str]:
    """By target, what it asks. Its level goes in place of the first X."""
    customers, station = network.customer.many, network.station.one
    phrases = {}
    for group, whom in (("limits", f"all {customers}"), ("classes", f"each class of {customers}")):
        phrases[f"{group}.min_in_time"] = f"At least X% of {whom} in time"
        phrases[f"{group}.max_loss"] = f"At most X% of {whom} {vocabulary.lost(network)}"
        unit = network.time_unit or "time unit"
        phrases[f"{group}.max_wait"] = f"A mean wait of at most X {unit}s for {whom}"
    phrases["stations.max_blocking"] = f"At most X% of arrivals find a {station} full"
    phrases["stations.max_utilisation"] = f"At most X% of each {station} in use, on average"
    return phrases


def _targets(network: Network) -> Iterator[tuple[str, str]]:
    possible, applies = possible_targets(network), _measured(network)
    for target, phrase in _phrases(network).items():
        group, key = target.split(".")
        is_twin = group == "classes" and len(network.classes) == 1 and f"limits.{key}" in possible
        if target in possible and applies.get(key, True) and not is_twin:
            yield target, phrase


def goal_in_words(network: Network) -> str:
    is_always = shared_key(network.limits, "each_part")
    return " ".join([*_promises(network), *(["At all times."] if is_always else [])])


def _promises(network: Network) -> Iterator[str]:
    for target, phrase in _phrases(network).items():
        group, key = target.split(".")
        tables = goals.tables_of(network, group).values()
        if levels := [level for x in tables if (level := shared_key(x, key)) is not None]:
            ends = dict.fromkeys(
                x * (100 if "%" in phrase else 1) for x in (min(levels), max(levels))
            )
            some = ", where one is set" if len(levels) < len(tables) else ""
            yield f"{phrase.replace('X', ' to '.join(map(roughly, ends)), 1)}{some}."
    decisions = network.decisions
    if any(x.today for x in decisions) and all(x.min >= (x.today or 0) for x in decisions):
        yield f"Today's {vocabulary.capacity_noun(network).many} stay where they are."
    if network.limits.budget is not None:
        yield f"A budget of {show(network.limits.budget)}."
    if network.limits.servers is not None:
        yield f"At most {vocabulary.capacity_noun(network).count(network.limits.servers)}."
