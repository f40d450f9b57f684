"""How often `fit` names the process and the law that a log came from, and how near it gets.

Run: python tests/benchmarks/fit_recovery.py [SEEDS]
"""

import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import lossnet

sys.path.insert(0, str(Path(__file__).parent.parent))
from made_up_logs import OFFICE_DAY, one_station, simulate

HOURS = 12 * 168


def law(name, cv):
    return {"distribution": name, "mean": 2, "cv": cv}


def profile(rates, period):
    return {"process": "profile", "rates": rates, "period": period}


WEEK = [rate * level for level in (1, 1, 1, 1, 1.3, 0.4, 0.3) for rate in OFFICE_DAY]
SWITCHING = {"process": "mmpp", "rates": [2, 14], "switch": [[0, 0.1], [0.3, 0]]}
CASES = {
    "Poisson; exponential": ({"rate": 5}, {"mean": 2}),
    "daily; lognormal, cv 1.2": (profile(OFFICE_DAY, 24), law("lognormal", 1.2)),
    "weekly; gamma, cv 0.5": (profile(WEEK, 168), law("gamma", 0.5)),
    "MMPP; Weibull, cv 0.6": (SWITCHING, law("weibull", 0.6)),
    "gamma gaps, cv 0.5; Coxian, cv 2": (law("gamma", 0.5) | {"mean": 0.2}, law("coxian", 2)),
    "lognormal gaps, cv 2; uniform": (
        law("lognormal", 2) | {"mean": 0.2},
        {"distribution": "uniform", "low": 1, "high": 3},
    ),
}


def trial(truth, seed):
    log = simulate(truth, HOURS, seed)
    fitted = lossnet.fit(log, arrival="in", departure="out", time_unit="hour").network.layout
    (was, stay), (found, law) = ((x.streams[0].arrivals, x.laws[0]) for x in (truth.layout, fitted))
    periods = [getattr(each, "period", None) for each in (was, found)]
    pairs = [(found.rate, was.rate), (found.peak_rate, was.peak_rate), (law.mean, stay.mean)]
    errors = [abs(a / b - 1) for a, b in [*pairs, (law.cv, stay.cv)]]
    return [found.tag == was.tag and periods[0] == periods[1], law.tag == stay.tag, *errors]


def main(seeds=40):
    warnings.simplefilter("ignore", lossnet.LossnetWarning)
    print("| Arrivals; stays | Process named | Law named | Rate | Peak rate | Mean stay | cv |")
    print("|---|---|---|---|---|---|---|")
    with mock.patch(
        "lossnet.tasks.fit.replaying.replay", return_value=()
    ):  # it changes no parameter
        for name, case in CASES.items():
            results = np.array([trial(one_station(*case), seed) for seed in range(int(seeds))])
            named = [f"{count:.0f} of {seeds}" for count in results[:, :2].sum(axis=0)]
            errors = [f"{error:.1%}" for error in np.median(results[:, 2:], axis=0)]
            print("|", " | ".join([name, *named, *errors]), "|")


if __name__ == "__main__":
    main(*sys.argv[1:])
