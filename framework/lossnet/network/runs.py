"""A run with an end: who is there at time 0, and when the stations are looked at."""

import numpy as np

from lossnet.core.fields import Floats, Ints
from lossnet.network.laws import Exponential, Law
from lossnet.network.layout import Layout

_BLUR = 1e-12
_LOOKS = 48  # after time 0: every half hour of a day
_MOST_SEEN = 400_000  # numbers that a replication keeps of its looks. More sharpen the band
_POOL = 20_000  # stays from which those in progress are picked. Fewer would miss a long tail


def instants(layout: Layout) -> Floats:
    """The times at which the busy servers are counted, from 0 to the end."""
    return np.linspace(0, layout.run_length or 0.0, _LOOKS + 1)


def last_move(layout: Layout) -> float:
    """Nobody goes on to another step after this: the end, allowing for rounding, or else never."""
    return (layout.run_length or np.inf) * (1 + _BLUR)


def watched(layout: Layout, repeats: int) -> int:
    """In how many of a replication's repeats, from the first, they are counted."""
    return min(repeats, max(_MOST_SEEN // ((_LOOKS + 1) * layout.stations), 1))


def occupants(
    layout: Layout, load: Floats, rng: np.random.Generator, repeats: int
) -> tuple[Ints, Floats]:
    """[repeat, occupant]: the visit that each is on at time 0, and the time that it has left.

    `load` is the model's `typical_load`. A station's visits share its occupants in proportion to
    it, or to their arrivals if the station has none.
    """
    stations = np.repeat(np.arange(layout.stations), layout.occupied)
    visits = np.zeros((repeats, len(stations)), np.int64)
    for station in np.unique(stations):
        own = np.flatnonzero(layout.station == station)
        choices = (load[own], (layout.rate[layout.owner] * layout.mean)[own], layout.mean[own])
        weights = next(each for each in choices if each.any())
        shape = repeats, layout.occupied[station]
        visits[:, stations == station] = rng.choice(own, shape, p=weights / weights.sum())
    left = np.zeros(visits.shape)
    by_law: dict[Law, list[int]] = {}
    for visit in np.unique(visits).tolist():
        by_law.setdefault(layout.laws[visit], []).append(visit)
    for law, chosen in by_law.items():
        is_chosen = np.isin(visits, chosen)
        left[is_chosen] = _time_left(law, rng, int(is_chosen.sum()))
    return visits, left


def _time_left(law: Law, rng: np.random.Generator, size: int) -> Floats:
    """What remains of stays found in progress. A stay is found in proportion to its length."""
    if type(law) is Exponential:
        return law.sample(rng, size)
    pool = law.sample(rng, max(_POOL, size))
    return np.asarray(rng.choice(pool, size, p=pool / pool.sum()) * rng.random(size))
