"""How often the range of servers covers the true need, how wide it is, and its time.

python tests/benchmarks/fit_range.py [--quick] [coverage] [hidden] [narrowing] [time]
"""

import sys
from pathlib import Path
from unittest import mock

import numpy as np
from yardstick import best_time, unit

sys.path.insert(0, str(Path(__file__).parents[1]))
from lossnet.tasks.fit import fitting
from short_logs import Kind, fit, ranges, true_need

KINDS = [
    Kind(load, arrivals, stays)
    for arrivals in ("poisson", "daily", "bursts")
    for load in (2, 10, 50)
    for stays in ("exponential", "lognormal")
]


def show(kind, visits, logs, **options):
    need, (low, point, high) = true_need(kind), ranges(kind, visits, logs, **options).T
    print(
        f"{kind.arrivals:8}{kind.stays:12}load {kind.load:2}, {visits:6,} visits: need {need:2}; "
        f"covered {np.mean((low <= need) & (need <= high)):6.1%}, "
        f"range too low {np.mean(high < need):5.1%}; median {np.median(point):g}, "
        f"from {np.median(low):g} to {np.median(high):g}; mean width {np.mean(high - low):.1f}",
        *options.items(),
        flush=True,
    )


def coverage(logs):
    for kind in KINDS[:: 1 if logs > 10 else 7]:
        show(kind, 200, logs)
    show(Kind(10), 200, logs, recorded=True)
    show(Kind(50, stays="lognormal"), 200, logs, recorded=True)


def hidden(logs):
    for flaw in ("open", "refused", "full"):
        for kind in (Kind(10), Kind(30, stays="lognormal")):
            show(kind, 200, logs, flaw=flaw)


def narrowing(logs):
    for kind in (Kind(10), Kind(50, "daily", "lognormal")):
        for visits in (200, 2_000, 20_000):
            show(kind, visits, max(logs // 5, 1))


def time(logs):
    for kind in (Kind(10), Kind(10, "daily")):
        for visits in (200, 1_000_000) if logs > 10 else (200,):
            with mock.patch.object(
                fitting, "supported_range", wraps=fitting.supported_range
            ) as spy:
                fit(*kind.visits(np.random.default_rng(1), visits))
            seconds = best_time(lambda: fitting.supported_range(*spy.call_args.args))
            print(f"{kind.arrivals}, {visits:,} visits: {seconds / unit():.3f} baselines")


if __name__ == "__main__":
    parts = [coverage, hidden, narrowing, time]
    for part in [each for each in parts if each.__name__ in sys.argv] or parts:
        part(3 if "--quick" in sys.argv else 200)
