"""A binary heap of events in two flat arrays, from index 1. Equal keys go by their tags.

The key after the last event is infinite, so that no child needs a test for being there.
"""

import numpy as np
from numpy import uint64

from lossnet.plugin import Floats, Ints, bare_kernel


@bare_kernel
def push(keys: Floats, tags: Ints, size: int, key: float, tag: int) -> None:
    """Add to a heap of `size` events. The tag is larger than any in it."""
    place = size + 1
    keys[uint64(place + 1)] = np.inf
    while key < keys[uint64(place >> 1)]:  # the key at 0 is minus infinity
        parent = uint64(place >> 1)
        keys[uint64(place)], tags[uint64(place)] = keys[parent], tags[parent]
        place >>= 1
    keys[uint64(place)], tags[uint64(place)] = key, tag


@bare_kernel
def pop(keys: Floats, tags: Ints, size: int) -> None:
    """Remove the first of `size` events."""
    key, tag = keys[uint64(size)], tags[uint64(size)]
    keys[uint64(size)] = np.inf
    if size > 1:
        sink(keys, tags, size - 1, 1, key, tag)


@bare_kernel
def sink(keys: Floats, tags: Ints, size: int, place: int, key: float, tag: int) -> None:
    """Put an event at `place`, or as far below as it belongs."""
    while 2 * place <= size:
        child = 2 * place
        left, right = keys[uint64(child)], keys[uint64(child + 1)]
        if left == right:
            child += child < size and tags[uint64(child + 1)] < tags[uint64(child)]
        else:
            child += right < left
        least = min(left, right)
        if key <= least and (key < least or tag < tags[uint64(child)]):
            break
        keys[uint64(place)], tags[uint64(place)] = least, tags[uint64(child)]
        place = child
    keys[uint64(place)], tags[uint64(place)] = key, tag
