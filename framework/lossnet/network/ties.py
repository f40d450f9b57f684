"""Who goes first, of recorded customers of several streams who arrive at one instant."""

from collections.abc import Sequence

import attrs
import numpy as np

from lossnet.network.arrivals import Arrivals, Recorded

_STEP = 2.0**-48  # of the span: enough to outlast rounding in a simulator's clock


def interleaved(streams: Sequence[Arrivals]) -> list[Arrivals]:
    """The streams, with those tied across recordings put in a fixed, shuffled order.

    Otherwise the class listed first would take every free server on each day of a log of dates.
    Each customer is delayed at least as much as the one before, so that one who leaves or moves
    on at an instant still does so before anybody arrives at it.
    """
    logs = {n: each for n, each in enumerate(streams) if type(each) is Recorded}
    if len(logs) < 2:
        return list(streams)
    times = np.concatenate([each.times for each in logs.values()])
    owner = np.repeat(list(logs), [len(each.times) for each in logs.values()])
    order = np.random.default_rng(0).permutation(len(times))
    order = order[np.argsort(times[order], kind="stable")]
    times, owner = times[order], owner[order]
    is_tied = np.append(False, np.diff(times) == 0)
    if not np.diff(owner)[is_tied[1:]].any():
        return list(streams)
    times += is_tied.cumsum() * _STEP * max(each.span for each in logs.values())
    ends = np.cumsum([len(each.times) for each in logs.values()])
    by_log = np.split(times[np.argsort(owner, kind="stable")], ends[:-1])
    delayed = {
        n: attrs.evolve(log, times=tuple(own.tolist()), span=max(log.span, float(own[-1])))
        for (n, log), own in zip(logs.items(), by_log, strict=True)
    }
    return [delayed.get(n, each) for n, each in enumerate(streams)]
