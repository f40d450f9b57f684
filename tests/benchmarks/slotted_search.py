"""Optimisers from random starts on the three-node case study, beside the paper's Table 3.

Each answer is scored afresh on 100 runs of 10,000 slots. The whole study takes up to 30 minutes.
"""

import argparse
import json
import sys
import time
from pathlib import Path

import numpy as np

import lossnet
from lossnet.tasks.optimise.run import build_problem, search

TARGET = 0.70
NETWORK = lossnet.topology("slotted-three-node")
# The paper's best and mean. An effort of 1% is its one run of 10,000 slots.
PAPER = {
    "cobyla": "0.713, 0.524",
    "spsa": "0.711, 0.199",
    "discrete-spsa": "0.684, 0.196",
    "two-phase": "–",
}


def trial(name, seed):
    options = {"effort": 0.01} if name == "cobyla" else {}
    start = np.random.default_rng(seed).integers(1, 11, 7)
    problem, began = build_problem(NETWORK, start=start, seed=seed, threads=1), time.process_time()
    answer = search(lossnet.component("optimiser", name, **options), problem).allocation.tolist()
    # The paper stops where the search ends, and rounds to the nearest point.
    nearest = [step.capacity for step in problem.history if step.phase == "nearest"]
    return {
        "answer": answer,
        "nearest": nearest[0] if nearest else answer,
        "evaluations": problem.evaluations,
        "seconds": time.process_time() - began,
    }


def row(name, trials):
    column = {key: np.array([each[key] for each in trials]) for key in trials[0]}
    judge = build_problem(NETWORK, seed=10**6)
    scores, nearest = (
        judge.score(column[key], 500_000, replications=20).mean for key in ("answer", "nearest")
    )
    print(
        f"| `{name}` | {PAPER.get(name, '–')} | {nearest.max():.3f}, {nearest.mean():.3f} "
        f"| {scores.max():.3f}, {scores.mean():.3f} | {scores.min():.3f} "
        f"| {column['evaluations'].mean():,.0f} | {column['seconds'].mean():.1f} |"
    )
    return scores.mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("optimisers", nargs="*", default=list(PAPER))
    parser.add_argument("--starts", type=int, default=100)
    parser.add_argument("--keep", type=Path, help="a file of finished trials, to resume from")
    given = parser.parse_args()
    done = json.loads(given.keep.read_text()) if given.keep and given.keep.exists() else {}
    for name in given.optimisers:
        trials = done.setdefault(name, [])
        for seed in range(len(trials), given.starts):
            trials.append(trial(name, seed))
            if given.keep:
                given.keep.write_text(json.dumps(done))
    pairs = "Paper: best, mean | Rounded as there | As returned"
    print(f"| Optimiser | {pairs} | Worst | Evaluations | CPU seconds |\n" + "|---" * 7 + "|")
    means = {name: row(name, done[name][: given.starts]) for name in given.optimisers}
    print(f"\nTarget: a mean of {TARGET} for two-phase.")
    return bool(means.get("two-phase", TARGET) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
