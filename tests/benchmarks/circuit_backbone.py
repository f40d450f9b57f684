"""Dimension nobel-us at 500 erlangs for 1% loss on every route, and check the answer.

Usage: python tests/benchmarks/circuit_backbone.py [SEED]
"""

import sys

import numpy as np
from yardstick import unit

import lossnet
from lossnet.plugin import Effort

TARGET_UNITS = 30
CALLS = 200_000_000
INDEPENDENT_SEED = 987_654
LEVEL = 0.975  # as in a result's verdicts: the whole 95% interval must lie within the target


class LongRun:
    """Every allocation meets the same calls, which no search has seen."""

    def __init__(self, network):
        self.network = network
        self.meter = lossnet.component("evaluators", "fast").bind(network)
        self.limits = np.array([target.limit for target in network.rules.targets(network)])

    def upper_bounds(self, allocations):
        """[allocation, route]: the top of the loss's interval, as a share of its target."""
        effort = Effort(seed=INDEPENDENT_SEED, customers=CALLS, replications=32, detail=False)
        sample = self.meter(allocations, effort)
        attained = self.network.rules.attained(self.network, allocations, sample.tallies)
        return attained.bounds(LEVEL)[1] / self.limits

    def repair(self, allocation, bounds):
        """Add the unit that helps most, until every target is confirmed."""
        while bounds.max() > 1:
            larger = allocation + np.eye(len(allocation))
            tried = self.upper_bounds(larger)
            best = np.maximum(tried - 1, 0).sum(axis=1).argmin()
            allocation, bounds = larger[best], tried[best]
        return allocation


def capacity(result):
    return np.array(list(result.capacity.values()), float)


def main(seed=1):
    network = lossnet.topology("backbone", graph="nobel-us", erlangs=500, max_loss=0.01)
    lossnet.optimise(network, time_limit=1)  # compiles
    result = lossnet.optimise(network, seed=int(seed))
    answer, spent = capacity(result), result.seconds / unit()
    own = capacity(lossnet.optimise(network, evaluator="erlang-fixed-point"))
    run = LongRun(network)
    bounds = run.upper_bounds(np.vstack([answer, own, answer - np.eye(len(answer))]))
    repaired = run.repair(own, bounds[1])
    confirmed, needed = (bounds[0] <= 1).sum(), (bounds[2:].max(axis=1) > 1).sum()
    rows = [
        ("Time", f"{spent:.1f} baselines", f"at most {TARGET_UNITS}", spent <= TARGET_UNITS),
        ("Targets that the long run confirms", confirmed, len(bounds[0]), bounds[0].max() <= 1),
        ("Links that cannot spare a unit", needed, len(answer), needed == len(answer)),
        (
            "Cost",
            f"{answer.sum():,.0f}",
            f"at most {repaired.sum():,.0f}: the fixed point's {own.sum():,.0f}, repaired",
            answer.sum() <= repaired.sum(),
        ),
    ]
    print("| Figure | Measured | Target |\n|---|---|---|")
    for label, measured, target, holds in rows:
        print(f"| {label} | {measured}{'' if holds else ' (MISSED)'} | {target} |")
    print(f"\nThe highest upper bound on a loss is {bounds[0].max():.3f} of its target.")
    for link, highest in zip(network.stations, bounds[2:].max(axis=1), strict=True):
        if highest <= 1:
            print(f"With a unit fewer at {link}, it is {highest:.3f}.")
    return not all(row[-1] for row in rows)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
