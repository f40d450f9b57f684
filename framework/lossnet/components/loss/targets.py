"""The targets of a loss network, and what allocations attain against them."""

from collections.abc import Iterator

import attrs
import numpy as np

from lossnet.components.loss.service import Counts, Fate, Prospects
from lossnet.components.model import Tallies, Target
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.core.statistics import CERTAIN, Ratio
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
)


@attrs.frozen(eq=False)
class _Block:
    """The targets of one kind, which lie side by side. `rows` picks their classes or stations."""

    group: str
    measure: str
    rows: Ints | slice


@attrs.frozen(eq=False)
class Targets:
    """`each` leaves out those that cannot fail: a limit of 100%, or one on what nobody uses."""

    each: tuple[Target, ...]
    are_set: bool  # whether the network gives any, even such as cannot fail
    blocks: tuple[_Block, ...]
    # By target, whether it is a share of customers, and not of time. Just True if all are, so
    # that a model can add entries of its own to what is attained.
    is_count: Bools | bool

    @classmethod
    def of(cls, network: Network) -> "Targets":
        layout = network.layout
        is_used = {
            "classes": layout.rate > 0,
            "stations": layout.by_station(layout.rate[layout.owner]) > 0,
            "overall": np.array([layout.rate.any()]),
        }
        each: list[Target] = []
        blocks, are_set = [], False
        for group, key, measure in _KINDS:
            given = list(_given(network, group, key, measure))
            are_set |= bool(given)
            kept = {row: t for row, t in given if t.limit < 1 and is_used[group][row]}
            if kept:
                rows = slice(None) if len(kept) == len(is_used[group]) else np.array(list(kept))
                blocks.append(_Block(group, measure, rows))
                each += kept.values()
        is_count = np.array([target.measure != "utilisation" for target in each], bool)
        return cls(tuple(each), are_set, tuple(blocks), True if is_count.all() else is_count)


def targets_of(network: Network) -> Targets:
    return network.derived(Targets.of)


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
        limit = round(1 - value, 15) if opposite else value
        yield index, Target(name, limit, measure, group=group, row=row, opposite=opposite)


def attained(network: Network, allocations: Floats, tallies: Tallies, burst: float) -> Ratio:
    """[replication, allocation, target]: the share that each target limits."""
    targets = targets_of(network)
    counts, prospects = Counts(network, tallies), Prospects(network, allocations)
    pairs = [_pair(block, allocations, counts, prospects) for block in targets.blocks]
    if len(pairs) == 1:
        part, whole = pairs[0]
    else:
        nothing = tallies["arrived"][..., :0]
        part, whole = (np.concatenate([nothing, *(p[i] for p in pairs)], axis=-1) for i in (0, 1))
    return Ratio(part, whole, burst, most=1, is_count=targets.is_count)


def _pair(
    block: _Block, allocations: Floats, counts: Counts, prospects: Prospects
) -> tuple[Floats, Floats]:
    if block.measure == "utilisation":
        part, whole = _utilisation(allocations, counts, prospects)
    elif block.measure == "blocking":
        part, whole = _blocking(counts, prospects)
    else:
        fate: Fate = "late" if block.measure == "late" else "lost"
        part, whole = (of_classes if block.group == "classes" else of_everybody)(
            fate, counts, prospects
        )
    return part[..., block.rows], whole[..., block.rows]


def of_classes(fate: Fate, counts: Counts, prospects: Prospects) -> tuple[Floats, Floats]:
    """By class, those lost or late, and all who came."""
    return _doomed(*counts.of_classes(fate), getattr(prospects, fate), counts)


def of_everybody(fate: Fate, counts: Counts, prospects: Prospects) -> tuple[Floats, Floats]:
    """The same over all classes, with a last axis of length one."""
    part, whole = counts.of_everybody(fate)
    is_live = counts.layout.rate > 0
    is_sure = getattr(prospects, fate)[..., is_live].all(axis=-1, keepdims=True) & is_live.any()
    return _doomed(part[..., None], whole[..., None], is_sure, counts)


def _doomed(part: Floats, whole: Floats, is_sure: Bools, counts: Counts) -> tuple[Floats, Floats]:
    if counts.paths.overflows is None:  # its journey may serve a customer who finds no server
        is_sure = is_sure & (part >= whole).all(axis=0)
    return _settled(part, whole, is_sure, 1)


def _blocking(counts: Counts, prospects: Prospects) -> tuple[Floats, Floats]:
    """A shut station refuses all who ask, however few. One that nobody reaches refuses nobody."""
    refused, offered = counts.of_stations()
    is_asked = offered.sum(axis=0) > 0
    # A simulation may miss a rare request. Any other evaluator has seen all that there are.
    if len(offered) > 1 and counts.paths.overflows is not None:
        is_asked |= prospects.reached
    return _settled(refused, offered, prospects.shut | ~is_asked, is_asked)


def _utilisation(
    allocations: Floats, counts: Counts, prospects: Prospects
) -> tuple[Floats, Floats]:
    """A shut station counts as idle, but as full if that leaves a class with nowhere to go."""
    time = counts["time"][..., None]
    return (
        np.where(prospects.shut, time * prospects.strands, counts["busy"]),
        time * np.where(prospects.shut, 1, allocations),
    )


def _settled(
    part: Floats, whole: Floats, is_sure: Bools, share: float | Bools
) -> tuple[Floats, Floats]:
    """Put the share that is known for certain in place of the one that was seen."""
    if not is_sure.any():
        return part, whole
    return np.where(is_sure, CERTAIN * share, part), np.where(is_sure, CERTAIN, whole)
