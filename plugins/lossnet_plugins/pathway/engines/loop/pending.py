"""The pending events, as a tournament tree (Knuth, The Art of Computer Programming 3, 5.2.3).

A customer has at most one event, at the leaf of its slot, and each node above holds the earlier of
its two children. So a new event replaces the old, and no timer outlives its wait. Unlike a binary
heap, every change climbs the same number of levels, with no branch to mispredict.

Without ties, a key's last bits are given over to its slot. With ties, `tags` hold a serial number
and the slot, and equal keys go in the order that they were set.
"""

from typing import Any

import numpy as np
from numpy import uint64

from lossnet.plugin import Floats, Ints, bare_kernel

NEVER = 1e300  # infinity has no bits to spare
SLOT_BITS = 27


@bare_kernel
def first_untied(keys: Floats) -> Any:
    return np.float64(keys[1]).view(np.int64) & ((len(keys) >> 1) - 1)


@bare_kernel
def first_tied(keys: Floats, tags: Ints) -> Any:
    return tags[1] & ((len(keys) >> 1) - 1)


@bare_kernel
def set_untied(keys: Floats, slot: int, key: float) -> None:
    slots = len(keys) >> 1
    least = np.int64(np.float64(key).view(np.int64) & -slots | slot).view(np.float64)
    node = uint64(slots + slot)
    keys[node] = least
    while node > uint64(1):
        other = keys[node ^ uint64(1)]
        least = other if other < least else least
        node >>= uint64(1)
        keys[node] = least


@bare_kernel
def set_tied(keys: Floats, tags: Ints, slot: int, key: float, serial: int) -> None:
    node, tag = (len(keys) >> 1) + slot, serial << SLOT_BITS | slot
    keys[uint64(node)], tags[uint64(node)] = key, tag
    while node > 1:
        other, its = keys[uint64(node ^ 1)], tags[uint64(node ^ 1)]
        tag += (its - tag) * ((other < key) | ((other == key) & (its < tag)))
        key = other if other < key else key
        node >>= 1
        keys[uint64(node)], tags[uint64(node)] = key, tag


@bare_kernel
def set_past(keys: Floats, count: int) -> None:
    """Give the first `count` slots a time before any other."""
    for slot in range(count):
        set_untied(keys, slot, -1.0)


@bare_kernel
def copy_events(old_keys: Floats, old_tags: Ints, keys: Floats, tags: Ints, has_ties: bool) -> None:
    """Into a larger tree."""
    slots = len(old_keys) >> 1
    for slot in range(slots):
        if has_ties:
            set_tied(keys, tags, slot, old_keys[slots + slot], old_tags[slots + slot] >> SLOT_BITS)
        else:
            set_untied(keys, slot, old_keys[slots + slot])
