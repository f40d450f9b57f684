"""How often the 95% intervals of `fast` hold the true mean number of jobs, at default settings.

python tests/benchmarks/queueing_coverage.py [SEEDS] [CASE...]
"""

import sys

import lossnet

TARGET = 0.9
COXIAN, LOGNORMAL = ({"distribution": law, "mean": 1, "cv": 5} for law in ("coxian", "lognormal"))
# Each is one station with Poisson arrivals: its load, its work, and the chance of coming back.
CASES = {
    "exponential, 95% load": (0.95, {"mean": 1}, 0),
    "exponential, 95% load, half come back": (0.95, {"mean": 1}, 0.5),
    "Coxian cv 5, 50% load": (0.5, COXIAN, 0),
    "Coxian cv 5, 95% load": (0.95, COXIAN, 0),
    "lognormal cv 5, 50% load": (0.5, LOGNORMAL, 0),
    "lognormal cv 5, 95% load": (0.95, LOGNORMAL, 0),
}


def main(seeds=100, *chosen):
    print(
        "| One queue | True jobs | Customers | Mean half-width | Intervals that hold it | Target |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for number, (name, (load, work, back)) in enumerate(CASES.items(), start=1):
        if chosen and number not in chosen:
            continue
        queue = {"arrivals": {"rate": load * (1 - back)}, "service": work, "routing": {"q": back}}
        network = lossnet.Network(model="queueing", stations={"q": queue})
        truth = lossnet.evaluate(network, [1], evaluator="exact").overall.jobs.value
        results = [lossnet.evaluate(network, [1], seed=seed) for seed in range(seeds)]
        jobs = [result.overall.jobs for result in results]
        covered = sum(each.low <= truth <= each.high for each in jobs)
        width = sum(each.high - each.low for each in jobs) / 2 / seeds / truth
        print(
            f"| {name} | {truth:.4g} | {results[0].customers / 1e6:.1f} million | {width:.1%} "
            f"| {covered} of {seeds} | {TARGET:.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
