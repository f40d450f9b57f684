"""How often `fit` finds seasons, trends and busy days, and how well it then sizes.

Run: python tests/benchmarks/fit_seasons.py [--quick]
"""

import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import lossnet

sys.path.insert(0, str(Path(__file__).parent.parent))
from slow_demand import arrivals, servers_needed, spells, weekly, winter


def factors(rng, days, cv):
    return rng.gamma(cv**-2, cv**2, days)


# By day, as a multiple of 10 arrivals.
SHAPES = {
    "steady": lambda rng, n: np.ones(n),
    "weekly": lambda rng, n: weekly(n),
    "weekly, days vary by 30%": lambda rng, n: weekly(n) * factors(rng, n, 0.3),
    "spells of 3 days": lambda rng, n: spells(rng, n, 3),
    "spells of 14 days": lambda rng, n: spells(rng, n, 14),
    "spells of 60 days": lambda rng, n: spells(rng, n, 60),
    "winter, ±25%": lambda rng, n: winter(n) * weekly(n),
    "linear growth, 3 times": lambda rng, n: np.linspace(0.5, 1.5, n),
    "exponential growth, 3 times": lambda rng, n: np.geomspace(0.5, 1.5, n),
    "a step up by half": lambda rng, n: np.where(np.arange(n) < 0.7 * n, 1, 1.5),
    "winter and growth": lambda rng, n: winter(n) * np.linspace(0.7, 1.3, n),
}
SIZED = ("weekly, days vary by 30%", "spells of 14 days", "winter, ±25%")


def fit(times, stays):
    log = pd.DataFrame({"in": times, "stay": stays})
    return lossnet.fit(log, arrival="in", duration="stay", time_unit="day")


def findings(shape, days, seed):
    rng = np.random.default_rng(seed)
    times = arrivals(rng, 10 * shape(rng, days))
    (found,) = fit(times, rng.exponential(1, len(times))).to_dict()["arrivals"].values()
    return "seasonal" in str(found["pattern"]), found["planned_level"] != 1


def sizing(shape, stay, seed):
    """The servers for a fit of two years, over those that twenty years need."""
    rng = np.random.default_rng(seed)
    times = arrivals(rng, 30 * shape(rng, 7_305))
    stays, seen = rng.gamma(2, stay / 2, len(times)), times < 731
    found = lossnet.optimise(fit(times[seen], stays[seen]).network).capacity["pool"]
    return f"{found} / {servers_needed(times, stays)}"


def main(logs, seeds):
    warnings.simplefilter("ignore", lossnet.LossnetWarning)
    print(f"| Of {logs} logs | One year: seasons | trend | Two years: seasons | trend |")
    print("|---|---|---|---|---|")
    with mock.patch("lossnet.tasks.fit.replaying.replay", return_value=()):
        for name, shape in SHAPES.items():
            found = [[findings(shape, n, seed) for seed in range(logs)] for n in (366, 731)]
            print(
                "|", " | ".join([name, *map(str, np.sum(found, axis=1).ravel())]), "|", flush=True
            )
        print("\n| Servers, fitted / true | Stays of 0.3 days | Of 4 days |\n|---|---|---|")
        for name in SIZED:
            cells = [", ".join(sizing(SHAPES[name], s, n) for n in range(seeds)) for s in (0.3, 4)]
            print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    main(*((3, 1) if "--quick" in sys.argv else (50, 2)))
