"""The single slotted queues against their exact chains, and the case study against stored runs."""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import lossnet
from lossnet.plugin import Effort

sys.path.insert(0, str(Path(__file__).parent.parent))
from plugins.slotted import chains

RUNS = 40
MOST_DEVIATIONS = 4


def single_queues():
    print("| Queue | Measure | Values | 95% intervals that cover | Largest error |")
    print("|---|---|---|---|---|")
    is_near = True
    for queue in chains.QUEUES:
        network, covered, errors = lossnet.topology("slotted-queue", queue=queue), [], []
        # One server is so nearly full that it takes a far longer run.
        values = np.arange(1.25 if queue.endswith("k") else 1, 4.01, 0.25)
        values = values[values < 4] if queue.endswith("t") else values
        for seed, value in enumerate(values):
            measure, truth = chains.exact(queue, value, room=150)
            result = lossnet.evaluate(network, [value], customers=2_000_000, seed=seed)
            found = result.stations["queue"][measure]
            covered.append(found.low <= truth <= found.high)
            errors.append(abs(found.value / truth - 1) if truth else found.value)
            is_near &= abs(found.value - truth) <= found.high - found.low
        span, cover = f"{values[0]:g} to {values[-1]:g}", f"{sum(covered)} of {len(values)}"
        print(f"| `{queue}` | {measure} | {span} | {cover} | {max(errors):.2%} |")
    return is_near


def slices(path):
    network, stored = lossnet.topology("slotted-three-node"), pd.read_csv(path)
    names = [decision.name for decision in network.decisions]
    points = np.full((len(stored), len(names)), 2.0)
    for point, row in zip(points, stored.itertuples(), strict=True):
        point[names.index(row.param_x.replace("_", ""))] = row.x
        point[names.index(row.param_y.replace("_", ""))] = row.y
    effort = Effort(customers=1, replications=RUNS)
    tallies = lossnet.component("evaluator", "fast").measure(network, points, effort).tallies
    # As the authors did: each run's throughput over p, not over its own arrivals.
    runs = tallies["completed"] / tallies["time"] / 0.5 - network.rules.cost(network, points) / 1250
    stored["gap"] = np.abs(-stored.objective - runs.mean(axis=0))
    stored["deviations"] = stored.gap / runs.std(axis=0, ddof=1)
    print("\n| Slice | Median difference | In deviations of one run: median | Largest |")
    print("|---|---|---|---|")
    for pair, rows in stored.groupby(["param_x", "param_y"]):
        name, deviations = " and ".join(pair).replace("_", ""), rows.deviations
        sizes = f"{deviations.median():.2f} | {deviations.max():.2f}"
        print(f"| {name} | {rows.gap.median():.4f} | {sizes} |")
    return stored.deviations.max() < MOST_DEVIATIONS


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("slices", nargs="?", help="a table of param_x, param_y, x, y and objective")
    path = parser.parse_args().slices
    sys.exit(not all([single_queues(), not path or slices(path)]))
