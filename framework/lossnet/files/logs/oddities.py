"""Rows that are readable, and are kept, but look like a mistake in the log."""

from collections.abc import Iterator

import numpy as np

from lossnet.core.fields import Floats, Ints

_NOTABLE_LOAD = 0.03  # less seldom changes the answer by a server in thirty
_FEW = 0.02  # of the stays. More than this many far above the rest are a kind of customer
_LEAP = 4  # from one stay to the next longer. Less is common in a heavy tail


def oddities(arrival: Floats, stay: Floats, group: Ints, rows: Ints) -> Iterator[str]:
    """Warnings on finished visits. `group` stands for all else that is known of one."""
    yield from _repeats(arrival, stay, group, rows)
    yield from _far_longer(stay, rows)


def _repeats(arrival: Floats, stay: Floats, group: Ints, rows: Ints) -> Iterator[str]:
    """Rounded times repeat by chance, as often as they do when the stays are dealt anew."""
    order = np.lexsort((arrival, group))
    is_tied = (np.diff(arrival[order]) == 0) & (np.diff(group[order]) == 0)
    tied = np.append(is_tied, False) | np.append(False, is_tied)
    instant, order = np.append(0, ~is_tied).cumsum()[tied], order[tied]

    def repeated(stays: Floats) -> Ints:
        ranked = np.lexsort((stays, instant))
        is_repeat = (np.diff(stays[ranked]) == 0) & (np.diff(instant) == 0)
        return np.asarray(order[ranked[1:][is_repeat]])

    found = repeated(stay[order])
    dealt = np.lexsort((np.random.default_rng(0).random(len(order)), group[order]))
    by_chance = len(repeated(stay[order][dealt]))
    share = stay[found].sum() / stay.sum()
    if len(found) > 3 * by_chance + 10 and share > _NOTABLE_LOAD:
        yield (
            f"{len(found):,} rows have the same times as another, as row {rows[found].min()} does, "
            f"and are {share:.0%} of the load. Each was counted. If they are the same visits "
            "exported twice, remove them or give --id."
        )


def _far_longer(stay: Floats, rows: Ints) -> Iterator[str]:
    longest = np.argsort(stay)[-int(_FEW * len(stay)) - 1 :]
    leaps = np.flatnonzero(stay[longest[1:]] > _LEAP * stay[longest[:-1]])
    if not len(leaps):
        return
    far = longest[leaps[0] + 1 :]
    if (share := stay[far].sum() / stay.sum()) > _NOTABLE_LOAD:
        which = "One stay, at" if len(far) == 1 else f"{len(far):,} stays, the first at"
        yield (
            f"{which} row {rows[far].min()}, lasted over {_LEAP} times as long as any other, and "
            f"made {share:.0%} of the load. Check for a mistyped date, or an end recorded late."
        )
