"""Optimisers from random starts on the three-node case study, beside the paper's Table 3.

Each answer is scored afresh on 96 runs of 10,000 slots. The whole study takes about 15 minutes.
"""

import argparse
import functools
import json
import sys
import time
from pathlib import Path

import numpy as np

import lossnet
from lossnet.optimisation import pose, search

TARGET = 0.70
NETWORK = lossnet.topology("slotted-three-node")
# The paper's best, mean and evaluations. An effort of 1% is its one run of 10,000 slots.
PAPER = {
    "cobyla": "0.713 | 0.524 | 53",
    "spsa": "0.711 | 0.199 | 1,000",
    "discrete-spsa": "0.684 | 0.196 | 1,000",
    "two-phase": "– | – | –",
}


@functools.cache
def afresh(allocation):
    return lossnet.evaluate(NETWORK, allocation, customers=500_000, seed=10**6).objective.value


def trial(name, seed):
    optimiser = lossnet.component(
        "optimiser", name, **({"effort": 0.01} if name == "cobyla" else {})
    )
    start = np.random.default_rng(seed).integers(1, 11, 7)
    problem, began = pose(NETWORK, start=start, seed=seed, threads=1), time.process_time()
    answer = tuple(search(optimiser, problem).allocation)
    seconds = time.process_time() - began
    return afresh(answer), problem.evaluations, seconds, *answer


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("optimisers", nargs="*", default=list(PAPER))
    parser.add_argument("--starts", type=int, default=100)
    parser.add_argument("--keep", type=Path, help="a file of finished trials, to resume from")
    given = parser.parse_args()
    done = json.loads(given.keep.read_text()) if given.keep and given.keep.exists() else {}
    paper = "Paper: best | Mean | Evaluations"
    print(f"| Optimiser | Best | Mean | Worst | Evaluations | CPU seconds | {paper} |")
    print("|---" * 9 + "|")
    is_short = False
    for name in given.optimisers:
        trials = done.setdefault(name, [])
        for seed in range(len(trials), given.starts):
            trials.append(trial(name, seed))
            if given.keep:
                given.keep.write_text(json.dumps(done))
        scores, evaluations, seconds, *_ = np.array(trials[: given.starts]).T
        print(
            f"| `{name}` | {scores.max():.3f} | {scores.mean():.3f} | {scores.min():.3f} "
            f"| {evaluations.mean():,.0f} | {seconds.mean():.1f} | {PAPER.get(name, '– | – | –')} |"
        )
        is_short |= name == "two-phase" and scores.mean() < TARGET
    print(f"\nTarget: a mean of {TARGET} for two-phase.")
    return bool(is_short)


if __name__ == "__main__":
    sys.exit(main())
