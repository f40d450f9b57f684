"""One station through a week of hours, or through its first days, with three shifts a day."""

import numpy as np

import lossnet

DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
BUSYNESS = [1.2, 1.1, 1.05, 1.0, 1.05, 0.85, 0.75]
# Each shift's start, length and premium.
IN_TURN = {"early": (6, 8, 1.0), "late": (14, 8, 1.0), "night": (22, 8, 1.3)}
OVERLAPPING = {"early": (7, 10, 1.0), "late": (12, 10, 1.1), "night": (21, 10, 1.3)}


def rates(load, stay, days=7):
    """By hour, with a peak before noon and a lesser one in the evening."""
    hours = np.arange(24) + 0.5
    day = 0.3 + 1.3 * np.exp(-(((hours - 11) / 3.5) ** 2)) + np.exp(-(((hours - 18) / 3) ** 2))
    week = np.outer(BUSYNESS[:days], day).ravel()
    return (week / week.mean() * load / stay).round(3)


def week(load, stay, shifts=OVERLAPPING, each_part=True, days=7, service=None, **promise):
    """`promise` has the class's targets, and its `standard` or `patience`. Times are in hours."""
    table = {
        f"{DAYS[day]}-{name}": {"start": 24 * day + at, "length": length, "premium": premium}
        for day in range(days)
        for name, (at, length, premium) in shifts.items()
    }
    arrivals = {"process": "profile", "rates": rates(load, stay, days).tolist()}
    calls = {"arrivals": arrivals | {"period": 24 * days}, "path": ["staff"], "when_full": "wait"}
    staff = {"shifts": list(table), "service": {"mean": stay} | (service or {})}
    return lossnet.Network.from_dict(
        {
            "model": "pathway",
            "time_unit": "hour",
            "shifts": table,
            "stations": {"staff": staff},
            "classes": {"calls": calls | promise},
            "limits": {"each_part": each_part},
        }
    )
