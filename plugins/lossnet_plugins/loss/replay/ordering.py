"""Puts a window's events in time order. Those of one instant keep the order that they came in.

Times are spread fairly evenly over a window, so two passes of a radix sort on their leading bits
leave very little for an insertion sort to do. The passes move 32 bits an event, to spare the cache.
Indices are unsigned, which spares numba a test for negative ones.
"""

import numpy as np
from numpy import uint64

from lossnet.plugin import Floats, Ints, bare_kernel

_WORD_BITS = 32
_SPARE_BITS = 3  # sorted by radix beyond log2(events): more counters, but fewer insertions
_MOST_MOVES = 8  # for each event, before insertion gives way to a sort that no crowding slows


def take_in_order(
    times: Floats, events: Ints, start: float, end: float, timed: bool
) -> tuple[Ints, Floats, int]:
    """The events before `end`, sorted. The rest move to the front, and their number is returned."""
    if end == np.inf:
        ranked = times.argsort(kind="stable")
        return events[ranked], times[ranked], 0
    size_bits = len(times).bit_length()
    digit_bits = min((size_bits + _SPARE_BITS) // 2, _WORD_BITS - size_bits)
    order, spare = np.empty(len(times), np.uint32), np.empty(len(times), np.uint32)
    places = np.zeros((2, 2**digit_bits), np.uint32)
    count = _sort_roughly(times, start, end, digit_bits, order, spare, places)
    ordered, stamps = np.empty(count, np.int64), np.empty(count)
    if not _gather(times, events, order, ordered, stamps):
        order[:count] = order[times[order[:count]].argsort(kind="stable")]
        _gather(times, events, order, ordered, stamps)
    return ordered, stamps if timed else np.empty(0), len(times) - count


@bare_kernel
def _sort_roughly(
    times: Floats,
    start: float,
    end: float,
    digit_bits: int,
    order: np.ndarray,
    spare: np.ndarray,
    places: np.ndarray,
) -> int:
    """Put indices in `order` by two digits of the time, and count the events before `end`.

    Later ones come last, as they stood. `places` starts as zeros, shaped [2, values of a digit].
    """
    last = 2.0 ** (2 * digit_bits) - 1
    count, scale = 0, (last - 1) / (end - start)
    for index in range(len(times)):
        time = times[index]
        order[index] = np.int32((time - start) * scale if time < end else last)
        count += time < end
    low, high = places[0], places[1]
    shift, index_bits = uint64(digit_bits), uint64(_WORD_BITS - digit_bits)
    low_mask, index_mask = uint64(2**digit_bits - 1), uint64(2 ** (_WORD_BITS - digit_bits) - 1)
    for index in range(len(order)):
        key = uint64(order[index])
        low[key & low_mask] += 1
        high[key >> shift] += 1
    _accumulate(low)
    _accumulate(high)
    for index in range(len(order)):
        key = uint64(order[index])
        place = low[key & low_mask]
        spare[place], low[key & low_mask] = key >> shift << index_bits | uint64(index), place + 1
    for index in range(len(order)):
        key = uint64(spare[index])
        place = high[key >> index_bits]
        order[place], high[key >> index_bits] = key & index_mask, place + 1
    return count


@bare_kernel
def _accumulate(places: np.ndarray) -> None:
    """From the count of each digit, to the place of its first event."""
    total = 0
    for value in range(len(places)):
        places[value], total = total, total + places[value]


@bare_kernel
def _gather(times: Floats, events: Ints, order: np.ndarray, ordered: Ints, stamps: Floats) -> bool:
    """Finish the sort by insertion, and close up the events that wait. False if it gave up."""
    latest, moves = -np.inf, _MOST_MOVES * len(ordered)
    for rank in range(len(ordered)):
        time, event, place = times[order[rank]], events[order[rank]], rank
        if time < latest:
            while place and stamps[place - 1] > time:
                stamps[place], ordered[place] = stamps[place - 1], ordered[place - 1]
                place -= 1
            moves -= rank - place
            if moves < 0:
                return False
        else:
            latest = time
        stamps[uint64(place)], ordered[uint64(place)] = time, event
    for rank, index in enumerate(order[len(ordered) :]):
        times[rank], events[rank] = times[index], events[index]
    return True
