"""Logs of customers routed at random, from a plain simulation that shares no code with lossnet."""

import heapq

import numpy as np
import pandas as pd

FIRST = {"ward": 0.8, "icu": 0.2}
NEXT = {  # "home" is a pause, and is not logged
    "ward": {"icu": 0.2, "rehab": 0.3, "home": 0.1},
    "icu": {"ward": 0.7},
    "rehab": {"ward": 0.15},
    "home": {"ward": 1},
}
MEAN = {"ward": 1, "icu": 0.5, "rehab": 2, "home": 1}


def walk(seed, rate=10, days=200, since=0, onward=NEXT):
    """Every visit, with times in days, and no station ever full."""
    rng, names = np.random.default_rng(seed), list(onward)
    moves = np.array([[onward[a].get(b, 0) for b in names] for a in names]).cumsum(axis=1)
    time = rng.uniform(since, days, rng.poisson(rate * (days - since)))
    who, frames = np.arange(len(time)), []
    here = rng.choice(len(names), len(time), p=[FIRST.get(name, 0) for name in names])
    while len(who):
        station = np.array(names)[here]
        stay = rng.exponential(np.array([MEAN[name] for name in names])[here])
        end = time + np.where(station == "home", 0.2 + 0.8 * stay, stay + 1e-4)
        frames.append(pd.DataFrame({"id": who, "station": station, "in": time, "out": end}))
        here = (rng.random((len(who), 1)) > moves[here]).sum(axis=1)
        who, time, here = (each[here < len(names)] for each in (who, end, here))
    return pd.concat(frames, ignore_index=True).query("station != 'home'")


def outcomes(visits, servers):
    """By visit: "served", "refused", or "gone" if its customer was refused before."""
    busy, lost, found = {name: [] for name in MEAN}, set(), {}
    for row, who, station, start, end in visits.sort_values("in").itertuples():
        while busy[station] and busy[station][0] <= start:
            heapq.heappop(busy[station])
        if who in lost or len(busy[station]) >= servers.get(station, np.inf):
            found[row] = "gone" if who in lost else "refused"
            lost.add(who)
        else:
            found[row] = "served"
            heapq.heappush(busy[station], end)
    return pd.Series(found).reindex(visits.index)
