"""Copies of a network with another goal, budget or limits."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from lossnet.components.loss.model import LossModel
from lossnet.components.stepwise import stepwise
from lossnet.core.schema import unstructure
from lossnet.network.elements import SHARED_KEYS, shared_key
from lossnet.network.network import Network

# Rewards weigh this much against a cost that is already granted, so cost only settles near ties.
_REWARD_WEIGHT = 1_000


def tables_of(network: Network, group: str) -> Mapping[str, Any]:
    """The tables under "stations" or "classes" by name, or the one of "limits"."""
    return {"": network.limits} if group == "limits" else getattr(network, group)


def edited(network: Network, edit: Callable[[str, str, Any], Mapping[str, Any]]) -> Network:
    """`edit(group, name, table)` gives a table's new keys, as in a file. None removes a key."""
    groups: dict[str, Any] = {}
    for group in ("stations", "classes", "limits"):
        tables = dict(tables_of(network, group))
        for name, table in tables.items():
            changes = edit(group, name, table)
            if any(getattr(table, key, None) != value for key, value in changes.items()):
                keys = {**unstructure(table), **changes}
                tables[name] = {key: value for key, value in keys.items() if value is not None}
                groups[group] = tables[""] if group == "limits" else tables
    return attrs.evolve(network, **groups) if groups else network


def with_budget(network: Network, budget: float | None) -> Network:
    return edited(network, lambda group, *_: {"budget": budget} if group == "limits" else {})


def cheapest(network: Network, *also_dropped: str) -> Network:
    """With no rewards and no budget, so that the goal is to meet the targets at the least cost.

    `also_dropped` are further keys to remove, such as "stations.max".
    """
    places = [place.split(".") for place in ("classes.reward", "limits.budget", *also_dropped)]
    return edited(network, lambda group, *_: {key: None for at, key in places if at == group})


def without_targets(network: Network) -> Network:
    return edited(network, lambda group, _, table: dict.fromkeys(_target_keys(group, table)))


def spending(network: Network, budget: float, keep_targets: bool) -> Network:
    """The network whose goal is to get the most out of `budget`, or out of any smaller one."""
    if not isinstance(model := network.rules, LossModel):
        return with_budget(network, budget)
    aim, rewards = model.aim(network), {}
    if aim == "reward":
        rewards = {
            name: np.multiply(each.reward, _REWARD_WEIGHT).tolist()
            for name, each in network.classes.items()
            if each.reward is not None
        }
    elif aim == "cost" and keep_targets:  # with targets alone, the goal would be to save
        if isinstance(serving := stepwise(model).for_best_service(), LossModel):
            return with_budget(attrs.evolve(network, model=serving), budget)
        rate = float(network.layout.rate.sum()) or 1.0
        rewards = _rewards_in_time(network, model, _REWARD_WEIGHT * budget / rate)

    def edit(group: str, name: str, table: Any) -> dict[str, Any]:
        changes = {} if keep_targets else dict.fromkeys(_target_keys(group, table))
        if group == "classes":
            return changes | {"reward": rewards.get(name)}
        return changes | ({"budget": budget} if group == "limits" else {})

    return edited(network, edit)


def _target_keys(group: str, table: Any) -> list[str]:
    keys = [key for key in SHARED_KEYS[group] if key.startswith(("max_", "min_"))]
    keys += ["max_loss"] if group == "classes" else []
    return [key for key in keys if shared_key(table, key) is not None]


def _rewards_in_time(network: Network, model: LossModel, reward: float) -> dict[str, Any]:
    """By class, `reward` for each customer in time. With no standard, that is each one served."""
    layout, rewards = network.layout, {}
    for k, name in enumerate(network.classes):
        by_visit = (reward * layout.in_time[layout.visits(k)]).tolist()
        is_listed = model.takes_reward_lists and len(set(by_visit)) > 1
        rewards[name] = by_visit if is_listed else by_visit[0]
    return rewards
