"""Drawn pathways with a goal, for the search's tests and its benchmark."""

import numpy as np

import lossnet

GOALS = (
    "max_wait",
    "max_loss",
    "reward",
    "min_in_time",
    "budget",
    "limits",
    "max_blocking",
    "max_utilisation",
)


def _queueing(rng, may_hold):
    kind = str(rng.choice(["lost", "wait", "wait", "hold"][: 3 + may_hold]))
    keys = {"when_full": kind}
    if kind != "lost" and (chance := rng.random()) < 0.5:
        keys |= {"patience": {"mean": 1.0}} if chance < 0.35 else {"room": 3}
    return keys


def draw(seed, stations=None, rate=None):
    """A main class along all the stations, with skips, a pool and a loop, and a second class."""
    rng = np.random.default_rng([seed, 16])
    count, goal = stations or 2 + seed % 3, GOALS[seed % len(GOALS)]
    rate = rate or (6.0, 2.5, 1.2)[count - 2]
    names = [f"s{number}" for number in range(count)]
    tables = {
        name: {
            "cost": round(rng.uniform(1, 3), 1),
            "service": {"distribution": "gamma", "mean": round(rng.uniform(0.5, 1.3), 2), "cv": cv},
        }
        for name, cv in zip(names, rng.choice([0.6, 1.0, 1.3], count).tolist(), strict=True)
    }
    steps = {name: _queueing(rng, number > 0) for number, name in enumerate(names)}
    if goal in ("max_wait", "min_in_time", "limits"):
        steps["s0"] = {"when_full": "wait"}
    for number, name in enumerate(names[:-1]):
        steps[name]["next"] = dict(zip(names[number + 1 :], (0.75, 0.15), strict=False))
    if rng.random() < 0.5:  # back by way of a delay, so that there is no deadlock
        steps[names[-1]]["next"] = {"away": 0.2}
        steps["away"] = {"at": [], "service": {"mean": 2.0}, "next": {"s0": 1.0}}
    if rng.random() < 0.4:
        steps[names[-2]]["at"] = names[-2:]
    main = {"arrivals": {"rate": rate}, "steps": steps}
    other = {"arrivals": {"rate": rate / 3}, "path": [names[-1]], "priority": 2}
    other |= _queueing(rng, False) | {"reserve": int(rng.random() < 0.3)}
    limits = {}
    if goal == "max_wait":
        main |= {"max_wait": 0.3, "max_loss": 0.2}
    elif goal == "max_loss":
        main["max_loss"], other["max_loss"], other["max_wait"] = 0.08, 0.15, 1.0
        limits["max_wait"] = 1.0
    elif goal == "reward":
        main["reward"], other["reward"], limits["max_wait"] = 7.0 * count, 6.0, 1.0
    elif goal == "min_in_time":
        main |= {"standard": 0.25, "min_in_time": 0.8, "max_wait": 1.5}
    elif goal == "limits":
        limits = {"max_loss": 0.1, "max_wait": 0.2}
    elif goal == "budget":
        limits["budget"] = round(sum(t["cost"] * (0.85 * rate + 1) for t in tables.values()))
    else:
        for table in tables.values():
            table[goal] = 0.25 if goal == "max_blocking" else 0.65
        limits["max_loss"] = 0.25
    return lossnet.Network(
        name=f"{seed}: {goal}",
        model="pathway",
        stations=tables,
        classes={"main": main, "other": other},
        limits=limits,
    )
