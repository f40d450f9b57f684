"""A goal as the form gives it, and the network that has that goal."""

import math
from collections.abc import Mapping
from typing import Any

import attrs

from lossnet.app.work.offers import spent_today
from lossnet.components.loss.model import LossModel
from lossnet.core.errors import InputError, echo
from lossnet.core.fields import Amount, Number
from lossnet.core.schema import read_option, structure
from lossnet.network.changes import Changes
from lossnet.network.elements import of_shift, shared_key
from lossnet.network.network import Network
from lossnet.render import vocabulary
from lossnet.render.numbers import show
from lossnet.tasks.frontier.levels import read_targets
from lossnet.tasks.optimise import goals


@attrs.frozen
class Goal:
    """The network's "own" goal, a "target" at a level, or a "budget", under a plan's changes."""

    kind: str
    target: str
    amount: str
    each_part: bool
    changes: Changes
    changes_in_words: str
    keeps_today: bool = False  # whether a budget only adds to today's servers

    @classmethod
    def read(cls, fields: Mapping[str, str], changes: Changes, words: str) -> "Goal":
        kind, is_as_tried = fields["goal"], "as_tried" in fields
        return cls(
            kind=kind,
            target=fields["key"] if kind == "target" else "",
            amount=fields.get(kind, "").strip(),
            each_part="each_part" in fields,
            changes=changes if is_as_tried else {},
            changes_in_words=words if is_as_tried else "",
            keeps_today=kind == "budget" and "keeps_today" in fields,
        )

    @property
    def budget(self) -> float:
        if not self.amount:
            raise InputError("The budget has no number. Give one.")
        return structure(self.amount, Amount, place="The budget")

    @property
    def level(self) -> str:
        """As a file would give it."""
        if not self.amount:
            raise InputError("The target has no number. Give one for X, such as 5.")
        if self.target.endswith("wait"):
            return self.amount
        return f"{read_option('X, in per cent', self.amount.rstrip('% '), Number(0, 100))}%"

    def with_targets(self, network: Network) -> Network:
        """A chosen target takes the place of the network's targets, rewards and budget."""
        if self.kind == "target":
            plain = _without_targets(goals.cheapest(network))
            (network,) = read_targets({self.target: [self.level]}, plain).networks.values()
        if self.kind == "budget" or self.each_part == bool(shared_key(network.limits, "each_part")):
            return network
        return _with_limits(network, each_part=self.each_part or None)

    def with_budget(self, network: Network, is_swept: bool) -> Network:
        """Targets are set aside, since with them the goal would be to save."""
        if self.kind != "budget":
            return network
        key, budget = "budget" if vocabulary.has_costs(network) else "servers", self.budget
        if isinstance(network.rules, LossModel):
            network = _without_targets(network)
        if self.keeps_today:
            network = _keeping_today(network, budget)
        return _with_limits(network, **{"budget": None, key: None if is_swept else budget})


def _keeping_today(network: Network, budget: float) -> Network:
    """It refuses here, since a search would blame a `min` that the user never set."""
    remedy = 'or untick "Only add to today\'s"'
    if budget < (spent := spent_today(network) or 0) and not math.isclose(budget, spent):
        raise InputError(f"Today's already come to {show(spent)}. Raise the budget, {remedy}.")
    for each in (each for each in network.decisions if (each.today or 0) > each.max):
        raise InputError(
            f"{echo(each.name)} has {show(each.today)} today, above its max of {show(each.max)}. "
            f"Raise that in the network file, {remedy}."
        )
    return goals.edited(network, _no_fewer_than_today)


def _no_fewer_than_today(group: str, _: str, table: Any) -> dict[str, Any]:
    if group != "stations" or not table.capacity:
        return {}

    def least(shift: str = "") -> float:
        return max(of_shift(each, shift) or 0 for each in (table.min, table.capacity))

    shifts = shared_key(table, "shifts")
    return {"min": {shift: least(shift) for shift in shifts} if shifts else least()}


def _without_targets(network: Network) -> Network:
    if shared_key(network.limits, "each_part"):
        network = _with_limits(network, each_part=None)
    return goals.without_targets(network)


def _with_limits(network: Network, **keys: Any) -> Network:
    return goals.edited(network, lambda group, *_: keys if group == "limits" else {})
