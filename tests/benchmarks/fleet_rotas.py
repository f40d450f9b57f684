"""The cost and time of `two-phase` when it chooses the shifts of a fleet.

python tests/benchmarks/fleet_rotas.py [NETWORK] [--cases ...] [--seeds 1] [--quick]

NETWORK is an `overflow` network in hours, with Poisson classes and targets. It is given a daily
profile and three shifts. Without it, or with `--quick`, a fleet is drawn.

Each answer, and each with a server fewer on one shift, is then measured on fresh customers.
"Highest" is the answer's worst target, as a share of its limit. "Lowest with one fewer" is the same
for the server that could best be spared. A rota fails if the first is surely over 1, or the second
surely under. "All day" is the cheapest fleet for the peak's rates, kept on every shift.
"""

import argparse
import itertools
import sys
import time
from pathlib import Path

import attrs
import fleets
import numpy as np
import yardstick

import lossnet
from lossnet.network.arrivals import Profile
from lossnet.network.shifts import Shift
from lossnet.tasks.optimise.run import build_problem

MOST_BASELINES, CHECKING_SEED, CONFIDENCE, QUICK_FLEET = 120, 10**6, 0.99, 3
# Made up, with a quiet early morning and a long busy afternoon.
HOURLY = np.array(
    [8, 7, 6.5, 5.5, 5, 5, 6, 8, 10, 11.5, 12.5, 13] + [13] * 6 + [12.5, 12, 11.5, 11, 10, 9]
)
SHIFTS = {
    "abutting": (8, {"early": "07:00", "late": "15:00", "night": "23:00"}),
    "overlapping": (12, {"early": "06:00", "late": "12:00", "night": "18:00"}),
}
NIGHT_PREMIUM = 1.3
CASES = ["-".join(each) for each in itertools.product(SHIFTS, ("4", "24"), ("mean", "each"))]


def shape_of(parts):
    return HOURLY.reshape(parts, -1).mean(axis=1) / HOURLY.mean()


def with_shifts(network, case):
    kind, parts, judged = case.split("-")
    (length, starts), shape = SHIFTS[kind], shape_of(int(parts))
    shifts = {
        name: Shift(start=start, length=length, premium=NIGHT_PREMIUM if name == "night" else 1)
        for name, start in starts.items()
    }
    stations = {
        name: attrs.evolve(each, shifts=tuple(shifts)) for name, each in network.stations.items()
    }
    classes = {
        name: attrs.evolve(each, arrivals=Profile(tuple(each.arrivals.rate * shape), 24))
        for name, each in network.classes.items()
    }
    limits = attrs.evolve(network.limits, each_part=judged == "each")
    return attrs.evolve(
        network, time_unit="hour", shifts=shifts, stations=stations, classes=classes, limits=limits
    )


def afresh(result, customers):
    """The highest share of a limit, the lowest with a server fewer, and the sure faults."""
    answer = np.array(list(result.capacity.values()), float)
    batch = np.vstack([answer, (answer - np.eye(len(answer)))[answer > 0]])
    problem = build_problem(result.network, seed=CHECKING_SEED)
    scores = problem.score(batch, customers, replications=32, reuse=False)
    worst = 1 + scores.excess().max(axis=1)
    faults = ["misses a target"] * int(scores.misses(CONFIDENCE)[0])
    faults += ["spares a server"] * int(scores.meets(CONFIDENCE)[1:].any())
    return worst[0], worst[1:].min(), faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path, nargs="?")
    parser.add_argument("--cases", nargs="*", choices=CASES, default=CASES)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--customers", type=float, default=1e8, help="of the fresh run")
    parser.add_argument("--quick", action="store_true", help="one small case, on short runs")
    options = parser.parse_args()
    if options.quick:
        options.network, options.cases, options.customers = None, ["abutting-4-each"], 5e6
    steady = lossnet.load(options.network) if options.network else fleets.draw(QUICK_FLEET)
    brief = lossnet.component("evaluator", "fast", customers=5_000)
    lossnet.optimise(with_shifts(fleets.draw(QUICK_FLEET), CASES[1]), evaluator=brief)  # compiles
    print(f"One baseline is {yardstick.unit():.2f} s. {len(steady.stations)} posts.\n")
    print(
        "| Case | Cost | All day | Baselines | CPU seconds | Highest | Lowest with one fewer "
        "| Faults |\n|---|--:|--:|--:|--:|--:|--:|---|"
    )
    at_peak, has_failed = {}, False
    fast = lossnet.component("evaluator", "fast", customers=50_000) if options.quick else None
    for case, seed in itertools.product(options.cases, range(1, options.seeds + 1)):
        network, peak = with_shifts(steady, case), shape_of(int(case.split("-")[1])).max()
        if peak not in at_peak:
            at_peak[peak] = lossnet.optimise(steady, demand=peak, evaluator=fast).cost
        night = SHIFTS[case.split("-")[0]][0] / 24
        all_day = at_peak[peak] * (1 + night * (NIGHT_PREMIUM - 1))
        began, cpu = time.perf_counter(), time.process_time()
        result = lossnet.optimise(network, seed=seed, evaluator=fast)
        baselines, cpu = (time.perf_counter() - began) / yardstick.unit(), time.process_time() - cpu
        highest, lowest, faults = afresh(result, options.customers)
        faults += ["dear"] * (result.cost >= all_day) + ["slow"] * (baselines > MOST_BASELINES)
        has_failed |= bool(faults)
        print(
            f"| {case} | {result.cost:,.5g} | {all_day:,.5g} | {baselines:.1f} | {cpu:.0f} "
            f"| {highest:.3f} | {lowest:.3f} | {', '.join(faults) or 'none'} |",
            flush=True,
        )
    sys.exit(has_failed)


if __name__ == "__main__":
    main()
