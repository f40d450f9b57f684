"""Logs whose demand changes from day to day, made without lossnet. Times are in days."""

import heapq

import numpy as np
import pandas as pd

from made_up_logs import MONDAY

WEEKDAYS = np.array([1.1, 1.1, 1.1, 1.1, 1.1, 0.75, 0.75])


def winter(days, swing=0.25):
    return 1 + swing * np.cos(2 * np.pi * (np.arange(days) - 15) / 365.25)


def weekly(days):
    return WEEKDAYS[np.arange(days) % 7]


def spells(rng, days, length):
    """Quiet and busy spells, each of `length` days on average."""
    return 0.6 + 0.8 * ((np.cumsum(rng.random(days) < 1 / length) + rng.integers(2)) % 2)


def arrivals(rng, by_day):
    days = np.repeat(np.arange(len(by_day)), rng.poisson(by_day))
    return np.sort(days + rng.random(len(days)))


def frame(times, stays):
    start, end = (
        MONDAY + pd.to_timedelta((t * 86_400).round(), "s") for t in (times, times + stays)
    )
    return pd.DataFrame({"in": start, "out": end})


def loss(times, stays, servers):
    leaving, lost = [], 0
    for time, stay in zip(times.tolist(), stays.tolist(), strict=True):
        while leaving and leaving[0] <= time:
            heapq.heappop(leaving)
        if len(leaving) < servers:
            heapq.heappush(leaving, time + stay)
        else:
            lost += 1
    return lost / len(times)


def servers_needed(times, stays, target=0.01):
    low, high = 0, 4 * int(stays.sum() / np.ptp(times)) + 20
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if loss(times, stays, middle) <= target else (middle, high)
    return high
