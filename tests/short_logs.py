"""Logs of a known station, and its true need by a simulation that shares nothing with lossnet."""

import functools
import heapq
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import lossnet

TARGET = 0.01


class Kind(NamedTuple):
    """Times are in hours. Lognormal stays have cv 1.3."""

    load: float
    arrivals: str = "poisson"
    stays: str = "exponential"
    mean: float = 6.0

    def visits(self, rng, count):
        """Arrivals by thinning, from a random time of day, and their stays."""
        rate, start = self.load / self.mean, rng.uniform(0, 24)
        times = start + np.cumsum(rng.exponential(1 / (2 * rate), 4 * count + 400))
        level = np.ones(len(times))
        if self.arrivals == "daily":
            level += 0.7 * np.sin(2 * np.pi * times / 24)
        if self.arrivals == "bursts":  # spells of 0.3 and 1.7 times the rate, 5 arrivals long
            switches = start + np.cumsum(rng.exponential(5 / rate, len(times)))
            level += 0.7 * (-1.0) ** (np.searchsorted(switches, times) + rng.integers(2))
        times = times[2 * rng.random(len(times)) < level][:count]
        if self.stays == "lognormal":
            return times, self.mean * rng.lognormal(-0.5, 1, count)
        return times, rng.exponential(self.mean, count)


def admitted(times, stays, servers):
    busy, got_in = [], []
    for time, stay in zip(times.tolist(), stays.tolist(), strict=True):
        while busy and busy[0] <= time:
            heapq.heappop(busy)
        got_in.append(len(busy) < servers)
        if got_in[-1]:
            heapq.heappush(busy, time + stay)
    return np.array(got_in)


def erlang_need(load):
    servers, loss = 0, 1.0
    while loss > TARGET:
        servers += 1
        loss = load * loss / (servers + load * loss)
    return servers


@functools.cache
def true_need(kind, visits=400_000):
    servers = erlang_need(kind.load)
    if kind.arrivals == "poisson":
        return servers
    log, low, high = kind.visits(np.random.default_rng(0), visits), servers - 1, 2 * servers
    while high - low > 1:
        middle = (low + high) // 2
        is_enough = admitted(*log, middle).mean() >= 1 - TARGET
        low, high = (low, middle) if is_enough else (middle, high)
    return high


def fit(times, stays, columns=None, flaw=None, **options):
    """A `flaw` is stays still "open" at the end, or a station often "full", whose log may have the
    "refused"."""
    frame = pd.DataFrame({"in": times, "out": times + stays, **(columns or {})})
    if flaw == "open":
        frame.loc[frame["out"] > times[-1], "out"] = np.nan
    elif flaw:
        servers = round(0.9 * len(times) / np.ptp(times) * stays.mean())
        frame["admitted"] = np.where(got_in := admitted(times, stays, servers), "yes", "no")
        frame.loc[~got_in, "out"] = np.nan
        frame = frame[got_in] if flaw == "full" else frame
        refused = None if got_in.all() else "admitted=no"
        options |= {"capacity": servers} if flaw == "full" else {"refused": refused}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lossnet.LossnetWarning)
        return lossnet.fit(frame, arrival="in", departure="out", time_unit="hour", **options)


def ranges(kind, visits, logs, **options):
    """[log, 3]: the low end, the point and the high end."""
    rngs = (np.random.default_rng([visits, seed]) for seed in range(logs))
    found = (fit(*kind.visits(rng, visits), **options).to_dict()["servers"] for rng in rngs)
    return np.array([[each[key] for key in ("low", "servers", "high")] for each in found])
