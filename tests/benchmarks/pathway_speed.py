"""How fast `fast` simulates a pathway, on one thread and in processor time.

    python tests/benchmarks/pathway_speed.py [--quick] [--baseline SCRIPT]

The race with cimba needs `pip install -e ".[benchmark]"`.
"""

import argparse
import importlib.util
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import yardstick

import lossnet
from lossnet.execution.executors import Threads
from lossnet.plugin import Effort

FAST = lossnet.component("evaluator", "fast")
SERVERS, RATE, STAY, PATIENCE = 14, 10 / 3, 3.0, 5.0  # as in cimba_patience.py
BATCH = SERVERS + np.array([0.0, -3, -2, -1, 1, 2, 3, 0] * 2)[:, None]
LONG_RUN = """
import sys, time, lossnet, pathway_speed, yardstick
centre, servers = pathway_speed.centre(sys.argv[2] == "patience"), [int(sys.argv[3])]
effort = lambda count: pathway_speed.Effort(customers=count, executor=pathway_speed.Threads(1))
meter, servers = pathway_speed.FAST.bind(centre), pathway_speed.np.array([servers], float)
meter.args[1].engine.records.is_one_line = False  # the event loop is what keeps customers
meter(servers, effort(1000))
began = time.process_time()
meter(servers, effort(int(sys.argv[1])))
print(time.process_time() - began, yardstick.peak_megabytes())
"""


def centre(has_patience=True):
    calls = {"arrivals": {"rate": RATE}, "path": ["agents"], "when_full": "wait"}
    return lossnet.Network(
        model="pathway",
        stations={"agents": {"service": {"mean": STAY}}},
        classes={"calls": calls | ({"patience": {"mean": PATIENCE}} if has_patience else {})},
    )


def tandem(model):
    return lossnet.Network(
        model=model,
        stations={"a": {"service": {"rate": 0.8}}, "b": {"service": {"rate": 0.6}}},
        classes={"k": {"arrivals": {"rate": 16}, "path": ["a", "b"]}},
    )


def erlang_a():
    """The share who give up, from the birth-and-death chain."""
    present = np.arange(1, 400)
    quitting = np.maximum(present - SERVERS, 0) / PATIENCE
    weights = np.cumprod(RATE / (np.minimum(present, SERVERS) / STAY + quitting))
    return weights @ quitting / (1 + weights.sum()) / RATE


def in_lossnet(meter, allocations, customers):
    tallies = meter(allocations, Effort(customers=customers, executor=Threads(1))).of(0)
    return [tallies[key][:, 0] for key in ("arrived", "lost", "wait")]


def in_cimba(customers):
    import cimba_patience

    return cimba_patience.simulate(customers, FAST.replications)


def rate_of(simulate, *arguments):
    """Customers a second, once their loss and their wait are seen to be Erlang A's."""
    began = time.process_time()
    arrived, lost, wait = simulate(*arguments)
    seconds = time.process_time() - began
    for values, exact in ((lost / arrived, erlang_a()), (wait / arrived, erlang_a() * PATIENCE)):
        if abs(values.mean() - exact) > 4 * values.std(ddof=1) / len(values) ** 0.5:
            raise SystemExit(f"A simulation gives {values.mean():.5f}, and not {exact:.5f}.")
    return arrived.sum() / seconds


def with_waiting(unit, customers, rounds):
    """Runs alternate and the best of each counts, which leaves out the first, that compiles."""
    meters = {"By the recursion": FAST.bind(centre()), "By the event loop": FAST.bind(centre())}
    # One first-come, first-served station needs no events. Any other pathway that waits does.
    meters["By the event loop"].args[1].engine.records.is_one_line = False
    has_cimba = importlib.util.find_spec("cimba") is not None
    # cimba extends numba, and cannot compile in a process that has already used it.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as apart:
        rates = [
            [
                apart.submit(rate_of, in_cimba, customers).result() if has_cimba else np.nan,
                *(
                    rate_of(in_lossnet, meter, rows, customers) * len(rows)
                    for meter in meters.values()
                    for rows in (BATCH[:1], BATCH)
                ),
            ]
            for _ in range(rounds)
        ]
    theirs, *ours = np.max(rates, axis=0)
    if has_cimba:
        print(f"M/M/{SERVERS} with patience. cimba: {theirs / 1e6:.1f} million customers a second.")
    else:
        print('cimba is not installed. For that race, run: pip install -e ".[benchmark]"')
    for name, alone, each in zip(meters, ours[::2], ours[1::2], strict=True):
        print(
            f"{name}, one allocation: {alone / 1e6:.1f} million, "
            f"{alone * unit / yardstick.CUSTOMERS:.0f} times the baseline's (target: 50) and "
            f"{alone / theirs:.2f} times cimba's (target: 1.5). Each of {len(BATCH)}, with the "
            f"drawing: {each / 1e6:.1f} million, {each / theirs:.2f} times cimba's (target: 3)."
        )


def without_waiting(customers, rounds):
    def seconds(meter, allocations):
        effort = Effort(customers=customers, detail=len(allocations) == 1, executor=Threads(1))
        began = time.process_time()
        meter(allocations, effort)
        return time.process_time() - began

    meters = [FAST.bind(tandem(model)) for model in ("pathway", "series")]
    batch = np.random.default_rng(1).integers(-2, 3, (64, 2)) + np.array([26.0, 32.0])
    for rows in (batch[:1], batch):
        ours, series = np.min([[seconds(m, rows) for m in meters] for _ in range(rounds)], axis=0)
        print(
            f"The tandem, where nobody waits, {len(rows)} at a time: {ours / series:.2f} times as "
            "long as `series` (target: under 2)."
        )


def growth(customers):
    for name, words in (
        ("With patience", ("patience", str(SERVERS))),
        ("With an endless queue", ("none", "5")),
    ):
        (short, small), (long, large) = (
            map(float, yardstick.python("-c", LONG_RUN, str(count), *words).split())
            for count in (customers, 10 * customers)
        )
        print(
            f"{name}, from {customers / 1e6:g} to {customers / 1e5:g} million customers: "
            f"{long / short:.1f} times as long, and {small:.0f} MB then {large:.0f} MB."
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--baseline", help="a script that prints the seconds of one baseline")
    parser.add_argument("--quick", action="store_true", help="shorter runs, and fewer")
    options = parser.parse_args()
    unit = float(yardstick.python(options.baseline)) if options.baseline else yardstick.unit()
    print(f"One baseline is {unit:.2f} s.")
    customers, rounds = (1_000_000, 3) if options.quick else (2_000_000, 8)
    with_waiting(unit, customers, rounds)
    without_waiting(customers, rounds)
    growth(1_000_000 if options.quick else 10_000_000)


if __name__ == "__main__":
    main()
