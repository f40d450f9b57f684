"""How long `exact` takes as the chain grows, and `exhaustive` on the worked tandems."""

import functools
import sys
from pathlib import Path

import numpy as np
import yardstick

import lossnet
from lossnet.plugin import Effort

sys.path.insert(0, str(Path(__file__).parents[1]))
from small_networks import row

BURSTS = {"process": "mmpp", "rates": [90_000, 100_000], "switch": [[0, 1], [1, 0]]}
COXIAN = {"distribution": "coxian", "mean": 1, "cv": 5}


def solve(network, allocations):
    lossnet.component("evaluator", "exact").measure(network, np.array(allocations, float), Effort())


def main():
    tandem, overflow = lossnet.topology("tandem"), lossnet.topology("tandem", model="overflow")
    print("| Case | States | Milliseconds |\n|---|---|---|")
    for case, states, network, allocations in (
        ("One station, 10,000 allocations at once", 0, row(1, 5_000), np.arange(10_000)[:, None]),
        ("Worked tandem at (26, 32)", 27 * 33, tandem, [[26, 32]]),
        ("Three stations of 30 servers", 31**3, row(3, 25), [[30] * 3]),
        ("One station of 100,000 servers, MMPP", 200_002, row(1, BURSTS), [[100_000]]),
        ("Tandem at (26, 32), Coxian service of cv 5", 378 * 561, row(2, 20, COXIAN), [[26, 32]]),
    ):
        seconds = yardstick.best_time(functools.partial(solve, network, allocations), repeats=2)
        print(f"| {case} | {f'{states:,}' if states else 'none'} | {seconds * 1000:,.1f} |")
    for network, target in ((tandem, "(26, 32) 13.497504"), (overflow, "(26, 0) 10.204877")):
        best = lossnet.optimise(network, optimiser="exhaustive", evaluator="exact")
        print(
            f"exhaustive, {network.model}: {tuple(best.capacity.values())} "
            f"{best.objective.value:.6f} (target {target}), {best.evaluations:,} evaluations, "
            f"{best.seconds / yardstick.unit():.1f} baselines"
        )


if __name__ == "__main__":
    main()
