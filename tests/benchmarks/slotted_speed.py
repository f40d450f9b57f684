"""The slotted kernel against its SimPy reference, and what the embedding adds to a run."""

import sys
import time

import yardstick

import lossnet

TARGET = 40
CASES = [
    ("slotted-queue", [3]),
    ("slotted-queue", [3.5]),
    ("slotted-three-node", [10, 10, 2, 1, 10, 3, 6]),
    ("slotted-three-node", [5] * 7),
    ("slotted-three-node", [5.5] * 7),
]


def seconds_per_customer(network, allocation, evaluator, customers):
    """The least CPU time of three runs on one thread, with no warm-up to blur the count."""
    chosen = lossnet.component("evaluator", evaluator, replications=2, warmup=0)
    times = []
    for _ in range(3):
        began = time.process_time()
        result = lossnet.evaluate(
            network, allocation, evaluator=chosen, customers=customers, threads=1
        )
        times.append((time.process_time() - began) / result.customers)
    return min(times)


def main():
    print(
        f"| Network | Allocation | `fast`, baselines a million jobs "
        f"| Times `simpy` (target {TARGET}) |"
    )
    print("|---|---|---|---|")
    ratios = []
    for name, allocation in CASES:
        network = lossnet.topology(name)
        fast = seconds_per_customer(network, allocation, "fast", 2_000_000)
        ratios.append(seconds_per_customer(network, allocation, "simpy", 20_000) / fast)
        shown, units = ", ".join(map(str, allocation)), 1e6 * fast / yardstick.unit()
        print(f"| `{name}` | {shown} | {units:.2f} | {ratios[-1]:.0f} |")
    return min(ratios) < TARGET


if __name__ == "__main__":
    sys.exit(main())
