"""The time that `two-phase` takes over a week of shifts, and its rota beside hour-by-hour Erlang.

python tests/benchmarks/rotas.py [--quick] [--match WORD] [--seed N] [--check CUSTOMERS]

Each answer is checked on fresh customers, and so is the answer less a server on each shift. It
fails if a target is missed, a shift can surely spare a server, Erlang's plan keeps the promise for
less, or a week takes over 30 baselines. `--quick` takes one day in place of the week.
"""

import argparse
import sys
import time

import numpy as np
import weeks
import yardstick

import lossnet
from lossnet.components.optimiser import level_for_misses
from lossnet.tasks.optimise.run import build_problem

MOST_BASELINES, CHECKING_SEED, SURE = 30, 10**6, 0.975
CALLS = {"standard": 20 / 3600, "min_in_time": 0.8}
PATIENTS = {"standard": 0.5, "min_in_time": 0.8}
LOGNORMAL = {"distribution": "lognormal", "cv": 1.2}
VARIANTS = {
    "brief": dict(load=4, stay=1 / 60, shifts=weeks.IN_TURN, **CALLS),
    "short": dict(load=20, stay=0.1, **CALLS),
    "long": dict(load=20, stay=3, **PATIENTS),
    "few": {"load": 2, "stay": 0.5, "shifts": weeks.IN_TURN, "service": LOGNORMAL, "max_wait": 0.1},
    "few-long": {"load": 3, "stay": 4, "max_wait": 0.5},
    "hundreds": {"load": 150, "stay": 0.1, "patience": {"mean": 0.1}, "max_loss": 0.03},
    "hundreds-long": {"load": 150, "stay": 3, "patience": {"mean": 1}, "max_loss": 0.03},
    "average": dict(load=20, stay=0.1, each_part=False, **CALLS),
    "average-long": {"load": 100, "stay": 3, "each_part": False, "max_wait": 0.1},
}


def check(network, answer, customers):
    """The answer, Erlang's plan, and the answer less each server, on the same fresh customers."""
    erlang = next(iter(network.rules.starts(network)))
    fewer = (answer - np.eye(len(answer)))[answer > 0]
    problem = build_problem(network, seed=CHECKING_SEED)
    return erlang, problem.score(np.vstack([answer, erlang, fewer]), customers, reuse=False)


def run(name, options):
    network = weeks.week(**VARIANTS[name], days=1 if options.quick else 7)
    lossnet.evaluate(network, [d.ample for d in network.decisions], customers=1000)  # compiles
    began, used = time.perf_counter(), time.process_time()
    result = lossnet.optimise(network, seed=options.seed)
    baselines = (time.perf_counter() - began) / yardstick.unit()
    used = (time.process_time() - used) / yardstick.unit()
    answer = np.array(list(result.capacity.values()), float)
    erlang, scores = check(network, answer, options.check or (4e6 if options.quick else 3e7))
    excess, targets = scores.excess(), network.rules.targets(network)
    worst = [
        targets[t := row.argmax()].shown((1 + row[t]) * targets[t].limit) for row in excess[:2]
    ]
    is_missed = scores.misses(level_for_misses(targets))[0]
    is_met, cost = (excess <= 0).all(axis=1), network.rules.cost(network, erlang)
    spare = scores.meets(SURE)[2:].sum()
    print(
        f"| {name} | {baselines:.1f} | {used:.1f} | {result.cost:.2f} | {worst[0]:.4f} "
        f"| {cost:.2f} | {worst[1]:.4f} | {spare} | {is_met[2:].sum()} |",
        flush=True,
    )
    print(f"{name}: {result.stopped}", file=sys.stderr)
    faults = {
        "a target is missed": is_missed,
        "a shift can spare a server": spare,
        "Erlang's plan is cheaper": is_met[1] and cost < result.cost - 1e-9,
        "too slow": baselines > MOST_BASELINES,
    }
    return [f"{name}: {fault}" for fault, is_found in faults.items() if is_found]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--match", default="")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--check", type=float)
    options = parser.parse_args()
    print(
        "| Week | Baselines | Of processor time | Cost | Worst part | Erlang's cost "
        "| Its worst part | Shifts surely spare | Seemingly spare |"
    )
    print("|---|" + "--:|" * 8)
    faults = [fault for name in VARIANTS if options.match in name for fault in run(name, options)]
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
