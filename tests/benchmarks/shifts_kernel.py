"""What shifts, `each_part` and a run with an end add to the CPU time of `fast`, for 64 allocations.

python tests/benchmarks/shifts_kernel.py [--quick]
"""

import argparse
import time

import numpy as np

import lossnet
from lossnet.execution.executors import Threads
from lossnet.plugin import Effort

FAST = lossnet.component("evaluator", "fast")
SHAPE = 1 + 0.5 * np.sin(np.arange(24) * np.pi / 12)
SHIFTS = {name: {"start": 8 * n, "length": 8} for n, name in enumerate(("night", "day", "late"))}
CASES = {
    "no shifts": {},
    "three shifts": {"shifts": SHIFTS},
    "and each_part": {"shifts": SHIFTS, "limits": {"each_part": True}},
    "and a run of a day": {"shifts": SHIFTS, "limits": {"each_part": True}, "run": {"length": 24}},
    "a run of 5 customers": {"shifts": SHIFTS, "run": {"length": 0.25}},
}


def ring(model, stations, classes, reach, **tables):
    """Classes of very different sizes, each with a target and a path of `reach` stations."""
    sizes = np.geomspace(1, 100, classes)
    own = {"shifts": list(SHIFTS)} if tables else {}
    return lossnet.Network(
        model=model,
        stations={f"s{n}": {"service": {"mean": 1}, **own} for n in range(stations)},
        classes={
            f"k{k}": {
                "arrivals": {"process": "profile", "rates": SHAPE * rate, "period": 24},
                "path": [f"s{(k + n) % stations}" for n in range(reach)],
                "max_loss": 0.02,
            }
            for k, rate in enumerate(20 * sizes / sizes.sum())
        },
        **tables,
    )


def nanoseconds(network, most, customers):
    """For each customer: when the tape is drawn, and when it is replayed."""
    allocations = np.random.default_rng(1).integers(1, most + 1, (64, len(network.decisions))) * 1.0
    meter, times = FAST.bind(network), []
    meter(allocations, Effort(customers=1000, replications=2, detail=False))
    for _ in range(3):
        start = time.process_time()
        effort = Effort(customers=customers, executor=Threads(1), detail=False, reuse=True)
        measured = meter(allocations, effort).customers
        times.append((time.process_time() - start) / measured * 1e9)
    return times[0], min(times[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    customers = 50_000 if parser.parse_args().quick else 1_000_000
    for shape, most in ((("overflow", 44, 132, 8), 2), (("series", 3, 3, 2), 20)):
        print("{}: {} stations, {} classes, paths of {}".format(*shape))
        for name, tables in CASES.items():
            drawn, kept = nanoseconds(ring(*shape, **tables), most, customers)
            print(f"  {name:22}{drawn:7.0f} ns a customer, and {kept:5.0f} from a kept tape")


if __name__ == "__main__":
    main()
