"""The speed, memory and start-up of `fast`, against bare SimPy in the same run.

python tests/benchmarks/kernel.py [--quick] [--baseline SCRIPT]

The race with cimba needs `pip install -e ".[benchmark]"`.
"""

import argparse
import importlib.util
import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor

import ciw
import numba
import numpy as np
import yardstick
from yardstick import python

import lossnet
from lossnet.execution.executors import Threads
from lossnet.plugin import Effort, erlang_b
from lossnet_plugins.loss.replay import kernels, lanes

CUSTOMERS = 2_000_000
FAST = lossnet.component("evaluator", "fast")
QUICK_CUSTOMERS = 300_000
STATION = lossnet.Network(
    stations={"s": {"service": {"mean": 1}}},
    classes={"k": {"arrivals": {"rate": 20}, "path": ["s"]}},
)
LONG_RUN = """
import sys, lossnet, yardstick
tandem = lossnet.topology("tandem")
lossnet.evaluate(tandem, [26, 32], customers=1000)
result = lossnet.evaluate(tandem, [26, 32], customers=int(sys.argv[1]))
print(result.seconds, yardstick.peak_megabytes())
"""


def seconds_per_customer(network, allocations, customers=CUSTOMERS, **effort):
    meter = FAST.bind(network)
    effort = Effort(customers=customers, executor=Threads(1), **effort)
    sample = meter(allocations, effort)
    return yardstick.best_time(lambda: meter(allocations, effort)) / sample.customers


def gain_of_two_threads(network, allocations, customers):
    """Runs alternate, so that a machine whose speed drifts favours neither."""
    meter = FAST.bind(network)

    def seconds(threads):
        effort = Effort(customers=customers, executor=Threads(threads))
        return yardstick.best_time(lambda: meter(allocations, effort), 1)

    return np.median([seconds(1) / seconds(2) for _ in range(7)])


def batch_around(allocation):
    changes = np.random.default_rng(1).integers(-2, 3, (64, len(allocation)))
    return np.maximum(allocation + changes, 0).astype(float)


def throughput(baseline, topologies, customers):
    print(
        "| Network | Events a customer | One allocation | 64, with drawing | 64, replay alone "
        "| Two threads |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    print("| *target, on the tandem* | | 40 | 2,000 | 10,000 | 1.7 |")
    for name in topologies:
        for model in ("series", "overflow"):
            network = lossnet.topology(name, model=model)
            typical = [decision.typical for decision in network.decisions]
            one = np.array([(26, 32) if name == "tandem" else typical], float)
            batch = batch_around(one[0])
            alone = seconds_per_customer(network, one, customers)
            drawn = seconds_per_customer(network, batch, customers, detail=False)
            kept = seconds_per_customer(network, batch, customers, detail=False, reuse=True)
            ratios = (baseline / alone, 64 * baseline / drawn, 64 * baseline / kept)
            cells = " | ".join(f"{ratio:,.0f}" for ratio in ratios)
            events = np.average(FAST.engine(network).tables.events, weights=network.layout.rate)
            gain = gain_of_two_threads(network, one, customers)
            print(f"| {name}, {model} | {events:.2g} | {cells} | {gain:.2f} |", flush=True)


def station_in_lossnet():
    effort = Effort(customers=CUSTOMERS, executor=Threads(1))
    tallies = FAST.measure(STATION, np.array([[20.0]]), effort).of(0)
    return tallies["arrived"][:, 0], tallies["lost"][:, 0]


def station_in_cimba():
    import cimba_station

    return cimba_station.simulate(CUSTOMERS, FAST.replications)


def rate_of(simulate):
    """Millions of customers a second of processor time, once the loss is seen to be Erlang's."""
    began = time.process_time()
    arrived, lost = simulate()
    seconds = time.process_time() - began
    losses, exact = lost / arrived, float(erlang_b(np.array(20.0), np.array(20.0)))
    if abs(losses.mean() - exact) > 4 * losses.std(ddof=1) / len(losses) ** 0.5:
        raise SystemExit(f"{simulate.__name__} loses {losses.mean():.4f}, and not {exact:.4f}.")
    return arrived.sum() / seconds / 1e6


def against_cimba():
    """Runs alternate and the best of each counts, which leaves out the first, that compiles."""
    if importlib.util.find_spec("cimba") is None:
        print('cimba is not installed. For that race, run: pip install -e ".[benchmark]"')
        return
    # cimba extends numba, and cannot compile in a process that has already used it.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as apart:
        rates = [
            (rate_of(station_in_lossnet), apart.submit(rate_of, station_in_cimba).result())
            for _ in range(8)
        ]
    ours, theirs = np.max(rates, axis=0)
    print(
        f"M/M/20/20, both agreeing with Erlang B: {ours:.1f} million customers a second, and "
        f"cimba {theirs:.1f}. That is {ours / theirs:.1f} times as fast (target: 3)."
    )


def against_ciw():
    station = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(20)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[20],
        queue_capacities=[0],
    )
    theirs = yardstick.best_time(lambda: ciw.Simulation(station).simulate_until_max_time(1000))
    ours = seconds_per_customer(STATION, np.array([[20.0]]))
    print(f"One station, one allocation: {theirs / 20_000 / ours:,.0f} times as fast as Ciw.")


def vector_instructions():
    """A cached kernel keeps no assembly, so one is compiled afresh."""
    fresh = lanes._KERNELS["in turn"] = numba.njit(_nrt=False)(kernels.in_turn.py_func)
    FAST.measure(lossnet.topology("tandem"), np.ones((1, 2)), Effort(customers=99, detail=False))
    assembly = fresh.inspect_asm(fresh.signatures[0])
    wide = len(re.findall(r"^\tv?p\w+\t.*[yz]mm|\.8h", assembly, re.MULTILINE))
    narrow = len(re.findall(r"^\tv?p(?:extr|insr)[bw]\t", assembly, re.MULTILINE))
    print(f"The series kernel has {wide} wide integer instructions, and {narrow} on single lanes.")


def growth(customers):
    (short, small), (long, large) = (
        map(float, python("-c", LONG_RUN, str(count)).split())
        for count in (customers, 10 * customers)
    )
    print(
        f"From {customers / 1e6:g} to {customers / 1e5:g} million customers: {long / short:.1f} "
        f"times as long, and {small:.0f} MB then {large:.0f} MB (target: under 500)."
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
    parser.add_argument("--topologies", help="names, with commas between")
    parser.add_argument("--quick", action="store_true", help="the tandem, cimba and memory alone")
    parser.add_argument("--table-only", action="store_true")
    options = parser.parse_args()
    script = options.baseline
    began = time.perf_counter()
    unit = float(python(script)) if script else yardstick.unit()
    print(f"One baseline is {unit:.2f} s.\n")
    names = options.topologies or (
        "tandem" if options.quick else "tandem,criss-cross,ring,canonical"
    )
    customers = QUICK_CUSTOMERS if options.quick else CUSTOMERS
    throughput(unit / yardstick.CUSTOMERS, names.split(","), customers)
    print()
    if not options.table_only:
        against_cimba()
        growth(2 * 10**6 if options.quick else 10**7)
    if not (options.table_only or options.quick):
        against_ciw()
        start_up()
        vector_instructions()
    print(f"\nThe benchmark took {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    main()
