"""The targets of a loss network, and what allocations attain against them."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from lossnet.components.loss.service import (
    Access,
    Counts,
    Failure,
    Share,
    paths_of,
    with_known_share,
)
from lossnet.components.model import Target
from lossnet.core.fields import Bools, Ints
from lossnet.core.rounding import complement
from lossnet.core.statistics import Ratio
from lossnet.network.elements import shared_key
from lossnet.network.network import Network

# The group of results, the key that sets the target, and the measure that must not exceed it.
_KINDS = (
    ("classes", "max_loss", "loss"),
    ("classes", "min_in_time", "late"),
    ("stations", "max_blocking", "blocking"),
    ("stations", "max_utilisation", "utilisation"),
    ("overall", "max_loss", "loss"),
    ("overall", "min_in_time", "late"),
    ("classes", "max_wait", "wait"),
    ("overall", "max_wait", "wait"),
)


class Targets:
    """A network's targets, in the order of `_KINDS`. Get it with `targets_of`.

    With `each_part`, they then come again for one part after another: those on
    utilisation in every part, and the others wherever there is demand. At a station that
    customers reach only later, there may be some in any part.
    """

    def __init__(self, network: Network) -> None:
        layout = network.layout
        is_used = {
            "classes": layout.rate > 0,
            "stations": layout.by_station(layout.rate[layout.owner]) > 0,
            "overall": np.array([layout.rate.any()]),
        }
        self.each: tuple[Target, ...] = ()  # without a limit of 100%, or one on what nobody uses
        self.are_set = False  # whether the network gives any, even one that cannot fail
        # For each kind that it has: the group, the measure, and which classes or stations.
        self.blocks: list[tuple[str, str, Ints | slice]] = []
        for group, key, measure in _KINDS:
            given = list(_given(network, group, key, measure))
            self.are_set |= bool(given)
            most = np.inf if measure == "wait" else 1
            kept = {row: t for row, t in given if t.limit < most and is_used[group][row]}
            if kept:
                rows = slice(None) if len(kept) == len(is_used[group]) else np.array(list(kept))
                self.blocks.append((group, measure, rows))
                self.each += tuple(kept.values())
        self.is_in_part = np.zeros((0, len(self.each)), bool)  # [part, target on the whole period]
        if layout.each_part and self.each:
            rates = layout.rate_by_part
            paths = paths_of(network)
            is_later = ~paths.may_be_first | (paths.overflows is None and _takes_time(network))
            demand = {
                "classes": rates,
                "stations": layout.by_station(rates[:, layout.owner] + is_later * paths.is_live),
                "overall": rates.sum(axis=1, keepdims=True),
            }
            self.is_in_part = np.hstack([demand[group][:, at] > 0 for group, _, at in self.blocks])
            # Servers stay busy after the last have come.
            self.is_in_part |= [target.measure == "utilisation" for target in self.each]
            self.each += tuple(
                _in_part(self.each[t], part + 1)
                for part, t in np.argwhere(self.is_in_part).tolist()
            )
        # By target, whether it is a share of customers, and not of time. Just True if all are, so
        # that a model can add entries of its own to what is attained.
        is_count = np.array([t.measure not in ("utilisation", "wait") for t in self.each], bool)
        self.most = np.inf if any(target.measure == "wait" for target in self.each) else 1
        self.is_count: Bools | bool = True if is_count.all() else is_count


def targets_of(network: Network) -> Targets:
    return network.derived(Targets)


def _takes_time(network: Network) -> bool:
    rules: Any = network.rules
    return bool(rules.lead_times(network).any())


def _in_part(target: Target, part: int) -> Target:
    place = ("parts", str(part), target.group, target.row, target.opposite or target.measure)
    return attrs.evolve(target, name=".".join(filter(None, place)), part=part)


def _given(network: Network, group: str, key: str, measure: str) -> Iterator[tuple[int, Target]]:
    """A class's loss target has the class's name. Any other has its measure's place in the JSON."""
    tables = {None: network.limits} if group == "overall" else getattr(network, group)
    opposite = "in_time" if measure == "late" else None
    for index, (row, table) in enumerate(tables.items()):
        if (value := shared_key(table, key)) is None:
            continue
        name = str(row)
        if (group, measure) != ("classes", "loss"):
            name = ".".join(part for part in (group, row, opposite or measure) if part is not None)
            while name in network.classes:
                name += "_"
        limit = complement(value) if opposite else value
        yield index, Target(name, limit, measure, group=group, row=row, opposite=opposite)


def attained(counts: Counts, burst: float) -> Ratio:
    """[replication, allocation, target]: the share that each target limits."""
    targets = targets_of(counts.network)
    part, whole = _shares(counts, targets)
    if targets.is_in_part.any():
        chosen = targets.is_in_part.ravel()
        part, whole = (
            np.concatenate([mean, each.reshape(*mean.shape[:2], -1)[..., chosen]], axis=-1)
            for mean, each in zip((part, whole), _shares(counts.by_part(), targets), strict=True)
        )
    return Ratio(part, whole, burst, most=targets.most, is_count=targets.is_count)


def _shares(counts: Counts, targets: Targets) -> Share:
    pairs = [_share(counts, *block) for block in targets.blocks]
    if len(pairs) == 1:
        return pairs[0]
    nothing = counts["arrived"][..., :0]
    part, whole = (np.concatenate([nothing, *(p[i] for p in pairs)], axis=-1) for i in (0, 1))
    return part, whole


def _share(counts: Counts, group: str, measure: str, rows: Ints | slice) -> Share:
    failure: Failure = "late" if measure == "late" else "lost"
    if measure == "utilisation":
        part, whole = _utilisation(counts)
    elif measure == "wait":
        part, whole = counts["wait"], counts["arrived"]
        if group == "overall":
            part, whole = (each.sum(axis=-1, keepdims=True) for each in (part, whole))
    elif measure == "blocking":
        part, whole = _blocking(counts)
    elif group == "classes":
        part, whole = counts.of_classes(failure)
    else:
        part, whole = counts.of_everybody(failure)
    return part[..., rows], whole[..., rows]


def _blocking(counts: Counts) -> Share:
    """A shut station refuses all who ask, however few. One that nobody reaches refuses nobody."""
    refused, offered = counts.of_stations()
    is_asked = offered.sum(axis=0) > 0
    # A simulation may miss a rare request. Any other evaluator has seen all that there are.
    if len(offered) > 1 and counts.paths.overflows is not None:
        layout, is_due = counts.layout, np.array(True)
        if layout.run_length or counts.is_coming is not True:  # later requests may come only later
            is_coming = np.broadcast_to(counts.is_coming, counts["arrived"].shape[1:])
            is_due = layout.by_station(is_coming[..., layout.owner] * counts.paths.may_be_first) > 0
        is_asked |= counts.access.reached & is_due
    return with_known_share(refused, offered, counts.access.shut | ~is_asked, is_asked)


def _utilisation(counts: Counts) -> Share:
    """A shut station counts as idle, but as full if that leaves a class with nowhere to go."""
    time, access = counts["time"][..., None], counts.access
    if counts.layout.rota:  # it may be closed in just this part
        access = Access(counts.network, counts.allocations, is_closed=counts.servers == 0)
    busy = np.where(access.shut, time * access.strands_any(counts.is_coming), counts["busy"])
    return busy, time * np.where(access.shut, 1, counts.servers)
