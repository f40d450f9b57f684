"""Puts a window's events in time order. Those of one instant keep the order that they came in.

Times are spread fairly evenly over a window, so two passes of a radix sort on their leading bits
leave very little for an insertion sort to do. That is three times as fast as numpy's vector sort.
Indices are unsigned, which spares numba a test for negative ones.
"""

import numpy as np
from numpy import uint64

from lossnet.plugin import Floats, Ints, bare_kernel

_INDEX_BITS = 20
_SPARE_BITS = 5  # sorted by radix beyond log2(events): more counters, but fewer insertions
_MOST_MOVES = 4  # for each event, before insertion gives way to a sort that no crowding slows


def take_in_order(
    times: Floats, events: Ints, start: float, end: float, timed: bool
) -> tuple[Ints, Floats, int]:
    """The events before `end`, sorted. The rest move to the front, and their number is returned."""
    if end == np.inf:
        order = times.argsort(kind="stable")
        return events[order], times[order], 0
    size_bits = len(times).bit_length()
    index_bits, digit_bits = max(_INDEX_BITS, size_bits), (size_bits + _SPARE_BITS) // 2
    keys, late = np.empty(len(times), np.int64), np.empty(len(times), np.uint32)
    count = _make_keys(times, start, end, index_bits, keys, late)
    keys, late = keys[:count], late[: len(times) - count]
    _sort_roughly(keys, digit_bits, np.empty_like(keys), np.zeros((2, 2**digit_bits), np.uint32))
    if not _sort_by_insertion(keys, _MOST_MOVES * count):
        keys.sort()
    stamps = np.empty(count if timed else 0)
    _gather(times, events, index_bits, keys, stamps, late)
    return keys, stamps, len(late)


@bare_kernel
def _make_keys(
    times: Floats, start: float, end: float, index_bits: int, keys: Ints, late: np.ndarray
) -> int:
    """A key is the time within the window, above the event's index. Later events go in `late`."""
    count, scale = 0, (2.0 ** (63 - index_bits) - 2) / (end - start)
    for index in range(len(times)):
        time = times[index]
        keys[uint64(count)] = (int((min(time, end) - start) * scale) << index_bits) + index
        late[uint64(index - count)] = index
        count += time < end
    return count


@bare_kernel
def _sort_roughly(keys: Ints, digit_bits: int, spare: Ints, places: np.ndarray) -> None:
    """Sort by the two leading digits. `places` starts as zeros, shaped [2, values of a digit]."""
    low, high, mask = places[0], places[1], (1 << digit_bits) - 1
    low_shift, high_shift = 63 - 2 * digit_bits, 63 - digit_bits
    for index in range(len(keys)):
        key = keys[index]
        low[uint64(key >> low_shift & mask)] += 1
        high[uint64(key >> high_shift)] += 1
    _distribute(keys, low_shift, low, spare)
    _distribute(spare, high_shift, high, keys)


@bare_kernel
def _distribute(keys: Ints, shift: int, places: np.ndarray, target: Ints) -> None:
    """One pass of the radix sort. `places` comes with the count of each digit."""
    total, mask = 0, len(places) - 1
    for value in range(len(places)):
        places[value], total = total, total + places[value]
    for index in range(len(keys)):
        key = keys[index]
        digit = uint64(key >> shift & mask)
        place = places[digit]
        target[place], places[digit] = key, place + 1


@bare_kernel
def _sort_by_insertion(keys: Ints, most_moves: int) -> bool:
    """Whether the sort was finished within about so many moves."""
    for index in range(1, len(keys)):
        key, place = keys[uint64(index)], index
        if keys[uint64(index - 1)] > key:
            while place and keys[place - 1] > key:
                keys[place] = keys[place - 1]
                place -= 1
            keys[place] = key
            most_moves -= index - place
            if most_moves < 0:
                return False
    return True


@bare_kernel
def _gather(
    times: Floats, events: Ints, index_bits: int, keys: Ints, stamps: Floats, late: np.ndarray
) -> None:
    """Replace each key by its event. Then close up the events that must wait."""
    mask = (1 << index_bits) - 1
    for rank in range(len(keys)):
        index = uint64(keys[rank] & mask)
        keys[rank] = events[index]
        if len(stamps):
            stamps[rank] = times[index]
    for rank in range(len(late)):
        times[rank], events[rank] = times[late[rank]], events[late[rank]]
