"""Logs simulated from known networks, with no servers ever short."""

import itertools

import numpy as np
import pandas as pd

import lossnet

MONDAY = pd.Timestamp("2024-01-01")
OFFICE_DAY = [1, 1, 1, 1, 2, 6, 12, 15, 12, 8, 4, 2]


def one_station(arrivals, service=None):
    return lossnet.Network(
        time_unit="hour",
        stations={"ward": {"service": service or {"mean": 2}}},
        classes={"all": {"arrivals": arrivals, "path": ["ward"]}},
    )


def simulate(network, hours, seed=1):
    """A frame with the columns id, station, class, in and out. Times are to the second."""
    rng, layout, frames, first_id = np.random.default_rng(seed), network.layout, [], 0
    names, stations = list(network.classes), list(network.stations)
    for stream in layout.streams:
        draws = stream.arrivals.draw(rng)
        times = np.array(list(itertools.takewhile(lambda time: time < hours, draws)))
        classes = rng.choice(stream.classes, len(times), p=stream.chances)
        for k in stream.classes:
            begin = times[classes == k]
            ids, first_id = first_id + np.arange(len(begin)), first_id + len(begin)
            for visit in layout.visits(k):
                end = begin + layout.laws[visit].sample(rng, len(begin))
                row = {"id": ids, "station": stations[layout.station[visit]], "class": names[k]}
                frames.append(pd.DataFrame(row | {"in": _stamp(begin), "out": _stamp(end)}))
                begin = end
    return pd.concat(frames, ignore_index=True)


def _stamp(hours):
    return MONDAY + pd.to_timedelta((hours * 3600).astype(np.int64), unit="s")
