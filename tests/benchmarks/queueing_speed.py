"""`fast` against `simpy` on queueing networks, in processor time on one thread."""

import time

import attrs
import numpy as np
import yardstick

import lossnet
from lossnet.execution.executors import Threads
from lossnet.plugin import Effort

TARGET = 40


def with_rework(network):
    """A tenth of the jobs at db1 start again, so the network has a loop."""
    stations = network.to_dict()["stations"]
    stations["db1"]["routing"] = {"web": 0.1}
    return attrs.evolve(network, name="the tree with a loop", stations=stations)


def seconds_per_customer(network, evaluator, customers, lanes=1):
    meter = lossnet.component("evaluators", evaluator).bind(network)
    typical = np.array([decision.typical for decision in network.decisions])
    batch = typical * np.linspace(1.05, 1.1, lanes)[:, None]
    times = []
    for count in (100, customers, customers):
        began = time.process_time()
        sample = meter(batch, Effort(customers=count, executor=Threads(1)))
        times.append((time.process_time() - began) / sample.customers / lanes)
    return min(times[1:])


def main():
    tree, unit = lossnet.topology("queueing-tree"), yardstick.unit()
    print(
        "| Network | `simpy`, baselines a million | `fast`, baselines a million | Times faster "
        "| In a batch of 12 | Target |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for network in (tree, lossnet.topology("queueing-feedforward"), with_rework(tree)):
        slow = seconds_per_customer(network, "simpy", 30_000)
        alone, batched = (seconds_per_customer(network, "fast", 10**6, n) for n in (1, 12))
        print(
            f"| {network.name} | {slow * 1e6 / unit:.0f} | {alone * 1e6 / unit:.2f} "
            f"| {slow / alone:.0f} | {slow / batched:,.0f} | {TARGET} |"
        )


if __name__ == "__main__":
    main()
