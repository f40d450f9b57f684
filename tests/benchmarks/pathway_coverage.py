"""How often the 95% intervals of `fast` hold the true mean wait, at 90% utilisation.

python tests/benchmarks/pathway_coverage.py [--quick]

Settings are the defaults. The truth is Cobham's formula (1954), which with one class is Erlang C or
the Pollaczek-Khinchine formula.
"""

import sys

import lossnet
from lossnet.plugin import erlang_b

TARGET, UTILISATION = 0.9, 0.9
# Each is one station: its servers, the stay, and the share of each priority.
CASES = {
    "M/M/1": (1, {"mean": 1}, [1]),
    "M/M/10": (10, {"mean": 1}, [1]),
    "M/G/1, lognormal cv 2": (1, {"distribution": "lognormal", "mean": 1, "cv": 2}, [1]),
    "M/M/3, two priorities": (3, {"mean": 1}, [0.5, 0.5]),
}


def true_waits(servers, cv, shares):
    blocking = float(erlang_b(servers, servers * UTILISATION))
    ahead = blocking / (1 - UTILISATION * (1 - blocking)) * (1 + cv**2) / 2 / servers
    for k in range(len(shares)):
        above, with_own = (UTILISATION * sum(shares[:n]) for n in (k, k + 1))
        yield ahead / (1 - above) / (1 - with_own)


def main(seeds):
    print("| Queue | True wait | Customers | Mean half-width | Intervals that hold it | Target |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, (servers, stay, shares) in CASES.items():
        classes = {
            f"priority {k}": {
                "arrivals": {"rate": servers * UTILISATION * share},
                "path": ["desk"],
                "when_full": "wait",
                "priority": k,
            }
            for k, share in enumerate(shares, start=1)
        }
        stations = {"desk": {"service": stay}}
        network = lossnet.Network(model="pathway", stations=stations, classes=classes)
        results = [lossnet.evaluate(network, [servers], seed=seed) for seed in range(seeds)]
        for row, truth in zip(classes, true_waits(servers, stay.get("cv", 1), shares), strict=True):
            waits = [result.classes[row].wait for result in results]
            covered = sum(each.low <= truth <= each.high for each in waits)
            width = sum(each.high - each.low for each in waits) / 2 / seeds / truth
            label = f"{name}: {row}" if len(classes) > 1 else name
            print(
                f"| {label} | {truth:.4g} | {results[0].customers / 1e6:.1f} million "
                f"| {width:.1%} | {covered} of {seeds} | {TARGET:.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main(5 if "--quick" in sys.argv else 200)
