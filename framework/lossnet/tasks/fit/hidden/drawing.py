"""The stays that a log does not give, drawn from those of the same station and class."""

import attrs
import numpy as np

from lossnet.core.fields import Bools, Ints
from lossnet.files.logs.log import FEWEST_VISITS, Log
from lossnet.files.logs.rows import split_by
from lossnet.tasks.fit.hidden import censoring
from lossnet.tasks.fit.hidden.completed import Completed
from lossnet.tasks.fit.stays import FEWEST_FOR_A_LAW
from lossnet.tasks.fit.window import are_multiples


def with_open_stays_finished(done: Completed, is_inside: Bools, rng: np.random.Generator) -> Log:
    """The log with open stays drawn to their end, by station and class."""
    log = done.log
    if not log.is_open.any():
        return log
    stay, is_closed, step = log.stay.copy(), done.is_sample, done.window.resolution
    step = step if step and are_multiples(stay[is_closed], step) else 0.0
    is_usable = ~log.is_refused & is_inside  # those in at the start are the long stays
    beyond = np.zeros(len(log.stations))
    for rows in _alike(log, is_usable):
        if not len(wanted := rows[log.is_open[rows]]):
            continue
        station, data = log.station[rows[0]], rows
        for is_wider in (is_usable & (log.station == station), is_usable, ~log.is_refused):
            if is_closed[data].any():
                break
            data = np.flatnonzero(is_wider)
        drawn = censoring.finished(log.stay[data], log.is_open[data], step, rng)
        stay[wanted] = drawn[np.searchsorted(data, wanted)]
        longest = log.stay[rows[is_closed[rows]]].max(initial=0)
        beyond[station] += (stay[wanted] - np.maximum(log.stay[wanted], longest)).clip(0).sum()
    totals = np.bincount(log.station, np.where(is_usable, stay, 0)).clip(1e-300)
    done.extrapolated = dict(zip(log.stations, (beyond / totals).tolist(), strict=True))
    done.open, done.is_sample = int((log.is_open & is_inside).sum()), ~log.is_refused
    # One that was in from before the start to the end must not seem to leave at the last instant.
    stay[log.is_open & ~is_inside] += done.window.span
    return attrs.evolve(log, stay=stay)


def _alike(log: Log, is_chosen: Bools) -> list[Ints]:
    """The chosen visits by station and class. A station's small classes go together."""
    rows = np.flatnonzero(is_chosen)
    kinds = len(log.labels) + 2
    key = log.station[rows].astype(np.int64) * kinds + log.label[rows] + 1
    _, which, sizes = np.unique(key, return_inverse=True, return_counts=True)
    key = np.where(sizes[which] < FEWEST_FOR_A_LAW, key // kinds * kinds, key)
    return [rows[each] for each in split_by(np.unique(key, return_inverse=True)[1])]


def with_stays_drawn(log: Log, is_sample: Bools, rng: np.random.Generator) -> Log:
    """The log with each NaN stay drawn, stratified, from the stays of its station and class."""
    is_wanted = np.isnan(log.stay)
    if not is_wanted.any():
        return log
    stay = log.stay.copy()
    for rows in _alike(log, is_sample | is_wanted):
        if not len(wanted := rows[is_wanted[rows]]):
            continue
        sample = log.stay[rows[is_sample[rows]]]
        if len(sample) < FEWEST_VISITS:
            here = is_sample & (log.station == log.station[rows[0]])
            sample = log.stay[here if here.any() else is_sample]
        places = (rng.permutation(len(wanted)) + rng.random()) / len(wanted) * len(sample)
        stay[wanted] = np.sort(sample)[places.astype(np.int64)]
    return attrs.evolve(log, stay=stay)
