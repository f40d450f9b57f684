"""The Erlang fixed point at 110 routes × 132 links, against another implementation.

Usage: python tests/benchmarks/circuit_fixed_point.py

The other is `lossn_erlangfp` if the line-solver package imports, and otherwise plain NumPy.
"""

import functools
import importlib.metadata
import sys
import time

import numpy as np
from yardstick import best_time

import lossnet
from lossnet.plugin import Effort

TARGET = 20
TOLERANCE = 1e-8
MOST_ITERATIONS = 100  # lossn_erlangfp oscillates at critical load, and would run on to 1,000


def plain_numpy(loads, needs, capacity):
    """Repeated substitution, damped since it would otherwise oscillate."""
    blocking = np.full(len(capacity), 0.5)
    while True:
        carried = loads * np.exp(np.log1p(-blocking) @ needs)
        offered, new = needs @ carried / (1 - blocking), np.ones(len(capacity))
        for units in range(1, int(capacity.max()) + 1):
            new = np.where(units <= capacity, offered * new / (units + offered * new), new)
        if np.linalg.norm(new - blocking) < TOLERANCE:
            return 1 - carried / loads, True
        blocking = (blocking + new) / 2


def rival():
    try:
        from line_solver.api.lossn import lossn_erlangfp
    except ImportError:
        return "plain NumPy", plain_numpy

    def solve(loads, needs, capacity):
        _, lost, _, iterations = lossn_erlangfp(loads, needs, capacity, TOLERANCE, MOST_ITERATIONS)
        return lost, iterations < MOST_ITERATIONS

    return f"line-solver {importlib.metadata.version('line-solver')}", solve


def ours(network, capacity):
    """From cold, with the network's arrays built each time."""
    meter = lossnet.component("evaluators", "erlang-fixed-point").bind(network)
    return meter(capacity[None], Effort()).tallies["lost"][0, 0] / network.layout.rate


def main():
    network = lossnet.topology("workforce", routes=110, links=132)
    layout, (name, solve), ratios = network.layout, rival(), []
    needs = np.zeros((layout.stations, len(layout.rate)))
    needs[layout.station, layout.owner] = layout.units
    load = needs @ layout.rate
    print(f"| Capacity | lossnet | {name} | Ratio | Largest difference in loss |")
    print("|---" * 5 + "|")
    for label, capacity in {"load + 2√load": np.ceil(load + 2 * load**0.5), "load": load}.items():
        began = time.perf_counter()
        lost, has_converged = solve(layout.rate, needs, capacity)
        theirs, gap = time.perf_counter() - began, abs(ours(network, capacity) - lost).max()
        seconds = best_time(functools.partial(ours, network, capacity), repeats=20)
        ratios.append(theirs / seconds)
        remark = "" if has_converged else f", unsettled after {MOST_ITERATIONS} iterations"
        times = f"{1000 * seconds:.1f} ms | {1000 * theirs:,.0f} ms{remark}"
        print(f"| {label} | {times} | {ratios[-1]:,.0f} | {gap:.0e} |")
    print(f"\nAt least {min(ratios):,.0f} times faster than {name} (target: {TARGET})")
    return min(ratios) < TARGET


if __name__ == "__main__":
    sys.exit(main())
