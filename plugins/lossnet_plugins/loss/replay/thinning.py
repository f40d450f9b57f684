"""Lets networks that differ in demand meet the same customers.

Each draws the same, larger demand, and keeps its own share of every class. Thinning a stream that
is Poisson given its rate leaves such a stream (Lewis and Shedler, 1979), so nothing is biased.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from lossnet.plugin import (
    MMPP,
    Bools,
    Ints,
    Layout,
    Poisson,
    Profile,
    Run,
    Stream,
    bare_kernel,
    horizon,
)
from lossnet_plugins.loss.replay.drawing import SLOT_SHIFT, STEP_MASK, Chunk, widened

_LEAST_KEPT = 1e-9
_IN_A_WINDOW = 3_001  # customers: few enough that no engine would choose a shorter window


class Thinning:
    """One replication's. `layout` is the one to draw from."""

    def __init__(self, layout: Layout, run: Run) -> None:
        assert run.drawn_rates is not None
        wanted = np.array(run.drawn_rates)
        # Virtual classes follow the real ones. Their rates move with demand, so are rounded up.
        total, virtual = wanted.sum(), np.maximum(layout.rate[len(wanted) :], _LEAST_KEPT)
        wanted = np.append(wanted, total * 4 ** np.ceil(np.log2(virtual / total) / 2))
        rate, streams = layout.rate.copy(), []
        for stream in layout.streams:
            arrivals, classes = stream.arrivals, list(stream.classes)
            if type(arrivals) not in (Poisson, Profile, MMPP) or not arrivals.rate:
                streams.append(stream)
                continue
            rate[classes] = own = np.maximum(wanted[classes], rate[classes])
            busier = arrivals.scaled(own.sum() / arrivals.rate)
            streams.append(Stream(busier, stream.classes, tuple((own / own.sum()).tolist())))
        self.layout = attrs.evolve(layout, rate=rate, streams=tuple(streams))
        self._share = layout.rate / np.where(rate > 0, rate, 1)
        self._rng = np.random.default_rng(run.seed.generate_state(4))

    def keeps(self, classes: Ints) -> Bools:
        """Whether each of the next customers, who are of these classes, is real."""
        return np.asarray(self._rng.random(len(classes)) < self._share[classes])

    def tape(self, chunks: Iterable[Chunk], arriving: Ints) -> Iterator[Chunk]:
        """The real customers' events. `arriving` has by step the class that arrives, or -1."""
        is_real = np.zeros(0, bool)  # by slot
        for chunk in chunks:
            is_real = widened(is_real, chunk.slots)
            classes = arriving[chunk.events & STEP_MASK]
            kept = np.empty(len(classes), bool)
            _follow(chunk.events, classes, self.keeps(classes[classes >= 0]), is_real, kept)
            times = chunk.times[kept] if len(chunk.times) else chunk.times
            yield chunk._replace(events=chunk.events[kept], times=times)


@bare_kernel
def _follow(events: Ints, classes: Ints, keeps: Bools, is_real: Bools, kept: Bools) -> None:
    """An event is kept if the last arrival in its slot was."""
    come = 0
    for index in range(len(events)):
        slot = events[index] >> SLOT_SHIFT
        if classes[index] >= 0:
            is_real[slot] = keeps[come]
            come += 1
        kept[index] = is_real[slot]


def thinned(
    draw: Callable[..., Iterator[Chunk]], tables: Any, plan: horizon.Horizon, run: Run, timed: bool
) -> Iterator[Chunk]:
    """The tape that `draw` gives, by way of the run's `drawn_rates` if it has any."""
    if run.drawn_rates is None:
        return draw(tables, plan, run.seed, timed, run.periods)
    thinning = Thinning(tables.layout, run)
    # A window's length follows the events of a customer, which a change of stays may alter.
    windows = run.periods or max(round(plan.length * sum(run.drawn_rates) / _IN_A_WINDOW), 1)
    chunks = draw(attrs.evolve(tables, layout=thinning.layout), plan, run.seed, timed, windows)
    return thinning.tape(chunks, tables.arriving)
