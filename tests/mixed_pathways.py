"""Small pathways with every feature mixed, and a comparison of every tally of two evaluators."""

import contextlib
import itertools
import math

import numpy as np
from scipy import stats

import lossnet
from lossnet.execution.executors import Threads
from lossnet.plugin import Effort

FALSE_ALARM = 1e-6  # for one tally. A pathway has a hundred or so
RARE = 12  # events that a run may have missed, or met by bad luck
NOT_RATES = {"time", "endless", "deadlocked"}


def mixed_pathway(seed):
    """Even seeds are Markov chains. Odd ones have any distributions and arrivals."""
    rng, is_markov = np.random.default_rng(seed), seed % 2 == 0

    def chance(probability):
        return rng.random() < probability

    def pick(*options):
        return options[rng.integers(len(options))]

    def law():
        table = {"mean": pick(0.5, 1.0, 1.0)}
        if is_markov or chance(0.3):
            return table
        return table | pick(
            {"distribution": "deterministic"},
            {"distribution": "lognormal", "cv": 1.2},
            {"distribution": "gamma", "cv": 0.5, "plus": 0.1},
        )

    def arrivals():
        rate = round(rng.uniform(0.3, 0.9), 2)
        if is_markov or chance(0.6):
            return {"rate": rate}
        return pick(
            {"process": "profile", "rates": [rate / 2, 3 * rate / 2], "period": 4},
            {"distribution": "gamma", "mean": 1 / rate, "cv": 1.5},
        )

    def step(is_first):
        if not is_first and chance(0.15):
            return {"at": [], "service": law()}
        at = [str(name) for name in rng.permutation(list(stations))[: pick(1, 1, 2)]]
        table = {
            "at": at,
            "when_full": pick("lost", "wait", "wait" if is_first else "hold", "hold"),
        }
        if chance(0.25):
            table["service"] = [law() for _ in at]
        if chance(0.2) and all(stations[name].get("capacity", 0) > 1 for name in at):
            table["reserve"] = 1
        if table["when_full"] != "lost":
            if chance(0.45):
                table["patience"] = law()
            if chance(0.6 if is_markov else 0.3):
                table["room"] = pick(1, 2)
        return table

    stations = {
        name: {"capacity": pick(1, 2, 2, 3), "service": law()} for name in "abc"[: pick(1, 2, 2, 3)]
    }
    if chance(0.25):
        stations["elsewhere"] = {"unlimited": True, "service": law()}
    classes, is_timed = {}, chance(0.3 if is_markov else 0.7)
    for name in "xyz"[: pick(1, 2, 2) if is_markov else pick(1, 2, 3)]:
        names = "pqr"[: pick(1, 2, 2, 3)]
        steps = {each: step(each == "p") for each in names}
        for here, onward in itertools.zip_longest(names, names[1:]):
            steps[here]["next"] = {onward: pick(0.4, 0.7)} if onward else {}
            if chance(0.25):
                steps[here]["next"][pick(*names[: names.index(here) + 1])] = 0.25
        table = {
            "arrivals": arrivals(),
            "steps": steps,
            "priority": pick(1, 2),
            "reward": pick(1, 3),
        }
        if len(names) > 1 and chance(0.25):
            table["first"] = {"p": 0.6, "q": 0.4}
        elif is_timed:
            table["travel"] = [pick(0.1, 0.3, 0.7) for _ in steps["p"]["at"]]
        classes[name] = table | ({"standard": 0.55} if is_timed else {})
    return lossnet.Network(model="pathway", stations=stations, classes=classes)


def with_shifts(network, seed, has_end=False):
    """The pathway with `each_part`, and overlapping shifts at most stations. Some have nobody."""
    rng, table = np.random.default_rng([seed, 1]), network.to_dict()
    del table["format"]
    table["shifts"] = {
        "early": {"start": 0, "length": 2, "every": 4},
        "middle": {"start": 1, "length": 2, "every": 4},
        "late": {"start": 3, "length": 2, "every": 4},
    }
    table["limits"] = {"each_part": True}
    for number, station in enumerate(table["stations"].values()):
        if has_end and number in network.layout.station:
            station["occupied"] = int(rng.integers(4))
        if not station.get("unlimited") and (not number or rng.random() < 0.7):
            usual, shifts = int(station["capacity"]), list(table["shifts"])
            counts = rng.permutation([rng.integers(2), usual, usual + 1]).tolist()
            station |= {"shifts": shifts, "capacity": dict(zip(shifts, counts, strict=True))}
    return lossnet.Network(**table, **({"run": {"length": 6}} if has_end else {}))


def tallies(network, evaluator, customers=None, seed=1, replications=None):
    """Shaped [replication, ...], at the network's own capacities."""
    servers = [[each.today for each in network.decisions]]
    effort = Effort(seed=seed, customers=customers, replications=replications, executor=Threads(1))
    meter = lossnet.component("evaluator", evaluator).bind(network)
    return meter(np.array(servers, float), effort).of(0)


def differences(one, other):
    """The tallies whose rates differ by more than chance explains."""
    for key in sorted(one.keys() & other.keys() - NOT_RATES):
        rates = [(each[key].T / each["time"]).T for each in (one, other)]
        if key == "busy_at":
            rates = [each[key].mean(axis=1) for each in (one, other)]
        errors, unseen = [], 1e-7  # ties are broken by slivers of time
        for each, own in zip((one, other), rates, strict=True):
            if (count := len(own)) > 1:
                quantile = stats.t.isf(FALSE_ALARM / 2, count - 1)
                errors.append(quantile * own.std(axis=0, ddof=1) / math.sqrt(count))
                unseen += RARE / (
                    count * each[key].shape[1] if key == "busy_at" else each["time"].sum()
                )
        first, second = (own.mean(axis=0) for own in rates)
        if not np.all(abs(first - second) <= np.sqrt(sum(e**2 for e in errors)) + unseen):
            yield f"{key}: {np.round(first, 4)} and {np.round(second, 4)}"


def compare(seed, customers, timing=None):
    """The evaluators whose numbers could be compared on a drawn pathway, and how they differ.

    `timing` is "shifts", or "run" for shifts in a run with an end.
    """
    network = mixed_pathway(seed)
    if timing:
        network = with_shifts(network, seed, has_end=timing == "run")
    found = {  # runs of one length are alike even if the pathway has not settled
        "simpy": tallies(network, "simpy", customers, 2 * seed, replications=24),
        "fast": tallies(network, "fast", 5 * customers, 2 * seed + 1, replications=5 * 24),
    }
    with contextlib.suppress(lossnet.Unsupported):
        found |= {} if timing else {"exact": tallies(network, "exact")}
    stuck = [name for name, each in found.items() if each["endless"].any()]
    if stuck and timing != "run":  # which has an end, even so
        # A run may end before a deadlock or a slow growth shows, but it must not invent one.
        is_invented = "exact" in found and "exact" not in stuck
        return (), [f"{stuck} find an endless queue, and exact none"] * is_invented
    pairs = itertools.combinations(found, 2)
    return tuple(found), [
        f"{a}, {b}: {d}" for a, b in pairs for d in differences(found[a], found[b])
    ]


def dated_pathway(seed):
    """A log in whole days, which leaves nothing to chance and is full of ties."""
    rng, classes = np.random.default_rng(seed), {}
    for name in "xy":
        path = [str(each) for each in rng.permutation(list("abc"))[: rng.integers(1, 4)]]
        arrivals = {
            "process": "recorded",
            "times": np.sort(rng.integers(0, 60, 30)).tolist(),
            "stays": rng.integers(1, 4, (len(path), 30)).tolist(),
            "span": 60,
        }
        when_full = str(rng.choice(["lost", "wait", "hold"]))
        classes[name] = {"arrivals": arrivals, "path": path, "when_full": when_full}
        classes[name]["priority"] = int(rng.integers(1, 3))
        if when_full != "lost" and rng.random() < 0.5:
            classes[name]["patience"] = {"distribution": "deterministic", "mean": 2}
    stations = {name: {"capacity": int(rng.integers(2, 4))} for name in "abc"}
    return lossnet.Network(model="pathway", stations=stations, classes=classes)
