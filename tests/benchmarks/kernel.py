"""The speed, memory and start-up of `fast`, against bare SimPy in the same run.

python tests/benchmarks/kernel.py [--baseline SCRIPT]
"""

import argparse
import re
import time

import ciw
import numba
import numpy as np
import yardstick
from yardstick import python

import lossnet
from lossnet.executors import Threads
from lossnet.plugin import Effort
from lossnet_plugins.evaluators.replay import kernels, lanes

CUSTOMERS = 2_000_000
FAST = lossnet.component("evaluator", "fast")
LONG_RUN = """
import sys, lossnet, yardstick
tandem = lossnet.topology("tandem")
lossnet.evaluate(tandem, [26, 32], customers=1000)
result = lossnet.evaluate(tandem, [26, 32], customers=int(sys.argv[1]))
print(result.seconds, yardstick.peak_megabytes())
"""


def seconds_per_customer(network, allocations, **effort):
    meter = FAST.bind(network)
    effort = Effort(customers=CUSTOMERS, executor=Threads(1), **effort)
    sample = meter(allocations, effort)
    return yardstick.best_time(lambda: meter(allocations, effort)) / sample.customers


def gain_of_two_threads(network, allocations):
    """Runs alternate, so that a machine whose speed drifts favours neither."""
    meter = FAST.bind(network)

    def seconds(threads):
        effort = Effort(customers=CUSTOMERS, executor=Threads(threads))
        return yardstick.best_time(lambda: meter(allocations, effort), 1)

    return np.median([seconds(1) / seconds(2) for _ in range(7)])


def batch_around(allocation):
    changes = np.random.default_rng(1).integers(-2, 3, (64, len(allocation)))
    return np.maximum(allocation + changes, 0).astype(float)


def throughput(baseline, topologies):
    print("| Network | One allocation | 64, with drawing | 64, replay alone | Two threads |")
    print("|---|--:|--:|--:|--:|")
    print("| *target, on the tandem* | 40 | 2,000 | 10,000 | 1.7 |")
    for name in topologies:
        for model in ("series", "overflow"):
            network = lossnet.topology(name, model=model)
            typical = [decision.typical for decision in network.decisions]
            one = np.array([(26, 32) if name == "tandem" else typical], float)
            alone = seconds_per_customer(network, one)
            drawn = seconds_per_customer(network, batch_around(one[0]), detail=False)
            kept = seconds_per_customer(network, batch_around(one[0]), detail=False, reuse=True)
            ratios = (baseline / alone, 64 * baseline / drawn, 64 * baseline / kept)
            cells = " | ".join(f"{ratio:,.0f}" for ratio in ratios)
            print(
                f"| {name}, {model} | {cells} | {gain_of_two_threads(network, one):.2f} |",
                flush=True,
            )


def against_ciw():
    station = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(20)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[20],
        queue_capacities=[0],
    )
    theirs = yardstick.best_time(lambda: ciw.Simulation(station).simulate_until_max_time(1000))
    network = lossnet.Network(
        stations={"s": {"service": {"mean": 1}}},
        classes={"k": {"arrivals": {"rate": 20}, "path": ["s"]}},
    )
    ours = seconds_per_customer(network, np.array([[20.0]]))
    print(f"One station, one allocation: {theirs / 20_000 / ours:,.0f} times as fast as Ciw.")


def vector_instructions():
    """A cached kernel keeps no assembly, so one is compiled afresh."""
    fresh = lanes._KERNELS["in turn"] = numba.njit(_nrt=False)(kernels.in_turn.py_func)
    FAST.measure(lossnet.topology("tandem"), np.ones((1, 2)), Effort(customers=99, detail=False))
    assembly = fresh.inspect_asm(fresh.signatures[0])
    wide = len(re.findall(r"^\tv?p\w+\t.*[yz]mm|\.8h", assembly, re.MULTILINE))
    narrow = len(re.findall(r"^\tv?p(?:extr|insr)[bw]\t", assembly, re.MULTILINE))
    print(f"The series kernel has {wide} wide integer instructions, and {narrow} on single lanes.")


def growth():
    (short, small), (long, large) = (
        map(float, python("-c", LONG_RUN, str(count)).split()) for count in (10**7, 10**8)
    )
    print(
        f"From 10 to 100 million customers: {long / short:.1f} times as long, "
        f"and {small:.0f} MB then {large:.0f} MB (target: under 500)."
    )


def start_up():
    command = ("-m", "lossnet", "evaluate", "tandem", "--customers", "1000")
    whole = yardstick.best_time(lambda: python(*command), 5)
    imported = yardstick.best_time(lambda: python("-c", "import numba"), 5)
    trivial = "import numba; numba.njit(lambda: 0)()"
    first_call = yardstick.best_time(lambda: python("-c", trivial), 5)
    print(
        f"A short `lossnet evaluate` takes {whole:.2f} s: {whole / imported:.1f} times as long as "
        f"importing numba, and {whole / first_call:.1f} times importing it and making one call."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", help="a script that prints the unit, in place of our own")
    parser.add_argument("--topologies", default="tandem,criss-cross,ring,canonical")
    parser.add_argument("--table-only", action="store_true")
    options = parser.parse_args()
    script = options.baseline
    began = time.perf_counter()
    unit = float(python(script)) if script else yardstick.unit()
    print(f"One baseline unit is {unit:.2f} s.\n")
    throughput(unit / yardstick.CUSTOMERS, options.topologies.split(","))
    print()
    for part in () if options.table_only else (against_ciw, growth, start_up, vector_instructions):
        part()
    print(f"\nThe benchmark took {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    main()
