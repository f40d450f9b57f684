"""Logs that hide part of the truth, from a plain simulation that shares no code with lossnet."""

import heapq

import numpy as np
import pandas as pd

MONDAY = pd.Timestamp("2024-01-01")
STAYS = {  # each with a mean of 1
    "exponential": lambda rng, n: rng.exponential(1, n),
    "gamma": lambda rng, n: rng.gamma(4, 0.25, n),
    "lognormal": lambda rng, n: rng.lognormal(-0.5, 1, n),
    "weibull": lambda rng, n: rng.weibull(0.7, n) / 1.26582,
    "fixed": lambda rng, n: np.ones(n),
    "two kinds": lambda rng, n: np.where(rng.random(n) < 0.8, 0.5, 3) * rng.gamma(20, 0.05, n),
}
PATTERNS = {  # the share of the peak rate, by day
    "steady": lambda t: 1 + 0 * t,
    "office": lambda t: np.where((t % 1 > 1 / 3) & (t % 1 < 0.75), 1, 0.1),
    "mondays": lambda t: np.where((t % 7 > 0.5) & (t % 7 < 1), 1, 0.25),
    "winter": lambda t: 0.65 + 0.35 * np.cos(2 * np.pi * t / 365.25),
}


def demand(rng, rate, mean, days, stays="exponential", pattern="steady", since=0):
    """Everyone who came, with times in days."""
    times = np.sort(rng.uniform(since, days, rng.poisson(rate * (days - since))))
    times = times[rng.random(len(times)) < PATTERNS[pattern](times)]
    return pd.DataFrame({"in": times, "out": times + mean * STAYS[stays](rng, len(times))})


def placed(visits, *servers):
    """By visit, the first of the stations that had a server free, or -1."""
    busy, places = [[] for _ in servers], []
    for start, end in zip(visits["in"], visits["out"], strict=True):
        for leaving in busy:
            while leaving and leaving[0] <= start:
                heapq.heappop(leaving)
        places.append(next((s for s, most in enumerate(servers) if len(busy[s]) < most), -1))
        if places[-1] >= 0:
            heapq.heappush(busy[places[-1]], end)
    return np.array(places)


def admitted(visits, servers):
    return visits[placed(visits, servers) == 0]


def taken_at(visits, day):
    return visits[visits["in"] < day].assign(out=lambda v: v["out"].where(v["out"] < day))


def load(visits, days):
    inside = visits[visits["in"] >= 0]
    return (inside["out"] - inside["in"]).sum() / days


def dated(visits, step="s"):
    def stamps(days):
        return (MONDAY + pd.to_timedelta(days, unit="D")).dt.floor(step)

    return visits.assign(**{"in": stamps(visits["in"]), "out": stamps(visits["out"])})
