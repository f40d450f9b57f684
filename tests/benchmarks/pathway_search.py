"""`optimise` on pathways: against `exhaustive` on small ones, and its time on ten stations.

python tests/benchmarks/pathway_search.py [--parts small,large] [--first SEED] [--quick]

Where the goal is not the least cost, the gap is in what the objective falls short of its ideal by,
with both answers measured on the same fresh customers.
"""

import argparse
import sys
import time
from pathlib import Path

import yardstick

import lossnet

sys.path.append(str(Path(__file__).parents[1]))
import pathway_goals

ALLOWED_GAP, ALLOWED_BASELINES = 0.005, 30
CHECKING_SEED, CUSTOMERS_TO_CHECK = 10**6, 2_000_000


def shortfall(result):
    network = result.network
    if network.rules.aim(network) == "cost":
        return result.cost
    run = lossnet.evaluate(
        network, result.capacity, customers=CUSTOMERS_TO_CHECK, seed=CHECKING_SEED
    )
    return network.rules.ideal(network) - run.objective.value


def verdicts(result):
    statuses = {each.status for each in result.targets.values()} - {"met"}
    return ", ".join(sorted(statuses)) or "met"


def small(options):
    print("| Pathway | `optimise` | `exhaustive` | Gap | Targets | Evaluations | Seconds |")
    print("|---|---|---|--:|---|--:|--:|")
    gaps = []
    for seed in range(options.first, options.first + (2 if options.quick else options.draws)):
        network = pathway_goals.draw(seed)
        both = found, best = [lossnet.optimise(network, optimiser=x) for x in (None, "exhaustive")]
        is_same = found.capacity == best.capacity
        gaps.append(0.0 if is_same else shortfall(found) / shortfall(best) - 1)
        cells = [
            network.name,
            *(", ".join(map(str, each.capacity.values())) for each in both),
            f"{gaps[-1]:+z.2%}",
            verdicts(found),
            " and ".join(f"{each.evaluations:,}" for each in both),
            " and ".join(f"{each.seconds:.1f}" for each in both),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
    within = sum(gap <= ALLOWED_GAP for gap in gaps)
    print(
        f"\n{within} of {len(gaps)} are within {ALLOWED_GAP:.1%}; the worst is {max(gaps):+z.2%}."
    )
    return within == len(gaps)


def large(options):
    print("| Ten stations | Cost | Targets | Evaluations | Baselines | Baselines of CPU |")
    print("|---|--:|---|--:|--:|--:|")
    lossnet.evaluate(pathway_goals.draw(0), [20, 20], customers=1000)  # compiling is start-up
    times = []
    for seed in (0,) if options.quick else (0, 2, 3, 4):
        network = pathway_goals.draw(seed, stations=10, rate=15.0)
        began, used = time.perf_counter(), time.process_time()
        result = lossnet.optimise(network)
        wall, cpu = time.perf_counter() - began, time.process_time() - used
        times.append(wall / yardstick.unit())
        print(
            f"| {network.name} | {result.cost:,.1f} | {verdicts(result)} | {result.evaluations:,} "
            f"| {times[-1]:.1f} | {cpu / yardstick.unit():.1f} |",
            flush=True,
        )
    print(f"\nThe slowest takes {max(times):.1f} baselines, of {ALLOWED_BASELINES} allowed.")
    return max(times) <= ALLOWED_BASELINES


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", default="small,large")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    parts = [{"small": small, "large": large}[part] for part in options.parts.split(",")]
    passed = [part(options) for part in parts]
    sys.exit(not all(passed))
