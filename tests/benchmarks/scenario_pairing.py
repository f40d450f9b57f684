"""How much pairing narrows a scenario's difference from the base, and whether it stays honest.

python tests/benchmarks/scenario_pairing.py [--quick] [NETWORK CAPACITY]

A ratio is the width of the paired interval over that which two separate runs give. With a network
file, it measures a 5% rise in demand there, as it is and with a daily profile.
"""

import argparse
import math

import attrs
import numpy as np

import lossnet
from lossnet.core.erlang import erlang_b

DAY = [0.5, 0.4, 0.6, 1.1, 1.4, 1.5, 1.4, 1.1]
STAY = {"distribution": "lognormal", "mean": 1.0, "cv": 0.6}


def arrivals(rate, by_hour):
    if not by_hour:
        return {"rate": rate}
    return {"process": "profile", "period": 24, "rates": [rate * x for x in DAY]}


def fleet(by_hour, is_shared=False):
    paths = {"x": ["a", "b"], "y": ["b", "a"]}
    own = {"source": "calls"} if is_shared else {"arrivals": arrivals(4, by_hour)}
    return lossnet.Network(
        model="overflow",
        stations={name: {"capacity": 6, "service": STAY} for name in "ab"},
        sources={"calls": arrivals(8, by_hour)} if is_shared else {},
        classes={name: own | {"path": path} for name, path in paths.items()},
    )


def ward(by_hour, when_full):
    steps = {"a": {"next": {"b": 0.5}}, "b": {}}
    both = {"arrivals": arrivals(4, by_hour), "steps": steps, "when_full": when_full}
    return lossnet.Network(
        model="pathway",
        stations={"a": {"capacity": 12, "service": STAY}, "b": {"capacity": 7, "service": STAY}},
        classes=dict.fromkeys("xy", both),
    )


def ratios(network, capacity, scenarios, key, customers):
    study = lossnet.scenarios(
        attrs.evolve(network, scenarios=scenarios), capacity, customers=customers, threads=1
    )

    def width(estimate):
        return estimate.high - estimate.low

    apart = {name: width(each.overall[key]) for name, each in study.scenarios.items()}
    return "  ".join(
        f"{name} {width(each.overall[key]) / math.hypot(apart[name], apart['base']):.2f}"
        for name, each in study.differences.items()
    )


def coverage(seeds, servers, by_hour):
    """Of the change in loss at one station. A level profile is thinned, and is still Poisson."""
    level = {"process": "profile", "period": 24, "rates": [10, 10]} if by_hour else {"rate": 10}
    network = lossnet.Network(
        stations={"a": {"capacity": servers, "service": STAY}},
        classes={"x": {"arrivals": level, "path": ["a"]}},
        scenarios={"more": {"demand": 1.05}},
    )
    truth = float(erlang_b(servers, 10.5) - erlang_b(servers, 10.0))
    studies = (lossnet.scenarios(network, customers=20_000, seed=x, threads=1) for x in seeds)
    changes = [study.differences["more"].overall.loss for study in studies]
    return np.mean([each.low <= truth <= each.high for each in changes])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("given", nargs="*", metavar="NETWORK CAPACITY")
    options = parser.parse_args()
    customers, seeds = (50_000, range(20)) if options.quick else (None, range(400))
    rise = {"demand": {"demand": 1.05}}
    if options.given:
        network = lossnet.load(options.given[0])
        daily = {
            name: attrs.evolve(each, arrivals=arrivals(each.arrivals.rate, True))
            for name, each in network.classes.items()
        }
        for title, each in ("as it is", network), ("daily", attrs.evolve(network, classes=daily)):
            print(f"{title:28}", ratios(each, options.given[1], rise, "loss", customers))
        return
    for by_hour in (False, True):
        cases = {
            "overflow": (fleet(by_hour), "loss"),
            "shared source": (fleet(by_hour, True), "loss"),
            "pathway, lost": (ward(by_hour, "lost"), "loss"),
            "pathway, waiting": (ward(by_hour, "wait"), "wait"),
        }
        for title, (network, key) in cases.items():
            more = network.stations["a"].capacity + 1
            own = {"classes.x.arrivals": arrivals(4.4, by_hour)}
            scenarios = rise | {
                "one class": {"classes.x.share": 1.1} if network.sources else own,
                "stay": {"stations.a.service.mean": 1.05},
                "capacity": {"stations.a.capacity": more},
            }
            print(
                f"{title + ', daily' * by_hour:28}",
                ratios(network, None, scenarios, key, customers),
            )
    for by_hour in (False, True):
        covered = (f"{n} servers {coverage(seeds, n, by_hour):.1%}" for n in (12, 20, 26))
        print(f"{'coverage' + ', thinned' * by_hour:28}", "  ".join(covered))


if __name__ == "__main__":
    main()
