"""The regret and time of `two-phase`, on networks that it draws.

python tests/benchmarks/search.py [FOLDER] [--parts worked,regret,rivals,scale,paper] [--quick]

A folder adds its own network files. Its `best.json` gives each one's best known `capacity`.
"""

import argparse
import collections
import json
import re
import statistics
import sys
from pathlib import Path

import attrs
import numpy as np
import yardstick

import lossnet
from lossnet.plugin import Effort

FAMILIES = [
    (topology, model)
    for topology in ("tandem", "criss-cross", "ring", "canonical")
    for model in ("series", "overflow")
]
SCORING = Effort(seed=10**6, customers=4_000_000, detail=False)
LONG_SEARCH = lossnet.component("optimiser", "two-phase", effort=4)
TEN_STATIONS = [
    f"{topology}-{model}-{number}"
    for topology in ("criss-cross", "ring")
    for model in ("series", "overflow")
    for number in ("01", "02")
]
LARGE_RING = """
import sys, lossnet, yardstick
model, stations = sys.argv[1], int(sys.argv[2])
lossnet.optimise(lossnet.topology("tandem", model=model))
ring = lossnet.topology("ring", model=model, stations=stations, classes=3 * stations, seed=1)
print(lossnet.optimise(ring).seconds, yardstick.peak_megabytes())
"""


def regrets(network, answers, known=None):
    """In per cent, on the same fresh customers. With no `known` best, the best answer is it."""
    allocations = np.array([*answers, known or answers[0]], float)
    if (allocations == allocations[0]).all():
        return np.zeros(len(answers))
    sample = lossnet.component("evaluator", "fast").measure(network, allocations, SCORING)
    values = network.rules.objective(network, allocations, sample.tallies).mean(axis=0)
    best = values[-1] if known else values.max()
    return 100 * (best - values[:-1]) / (network.rules.ideal(network) - best)


def cases(folder, best, draws):
    for name in best:
        yield re.sub(r"-\d+$", "", name), lossnet.load(folder / f"{name}.toml"), best[name]
    for topology, model in FAMILIES:
        for seed in draws:
            network = lossnet.topology(topology, model=model, seed=seed)
            yield f"fresh {topology}-{model}", network, None


def worked(folder, best, options):
    for model in ("series", "overflow"):
        network = lossnet.topology("tandem", model=model)
        proved = lossnet.optimise(network, optimiser="exhaustive", evaluator="exact").capacity
        hits = sum(
            lossnet.optimise(network, seed=seed + 1).capacity == proved
            for seed in range(options.seeds)
        )
        print(f"The {model} tandem's optimum, {dict(proved)}: {hits} of {options.seeds} seeds.")


def regret(folder, best, options):
    found = collections.defaultdict(list)
    draws = range(options.first_draw, options.first_draw + options.draws)
    for family, network, known in cases(folder, best, draws):
        if not re.search(options.match, f"{family} {network.name}"):
            continue
        results = [lossnet.optimise(network, seed=seed + 1) for seed in range(options.seeds)]
        longer = [] if known else [lossnet.optimise(network, optimiser=LONG_SEARCH, seed=99)]
        answers = [list(result.capacity.values()) for result in (*results, *longer)]
        values = regrets(network, answers, known)[: options.seeds]
        units = [result.seconds / yardstick.unit() for result in results]
        found[family] += zip(values, units, strict=True)
        print(network.name, values.round(3), np.round(units, 1), answers[0], file=sys.stderr)
    found["all"] = [run for runs in found.values() for run in runs]
    print("| Family | Runs | Median regret | Worst | Median baselines | Worst |")
    print("|---|--:|--:|--:|--:|--:|")
    for family, runs in found.items():
        values, units = zip(*runs, strict=True)
        print(
            f"| {family} | {len(runs)} | {np.median(values):z.3f}% | {max(values):z.3f}% "
            f"| {np.median(units):.1f} | {max(units):.1f} |"
        )


def named(folder, name):
    """The folder's network, or else the one drawn with the seed that ends its name."""
    if folder:
        return lossnet.load(folder / f"{name}.toml")
    topology, model, seed = name.rsplit("-", 2)
    return attrs.evolve(lossnet.topology(topology, model=model, seed=int(seed)), name=name)


def study(folder, best, names, **options):
    networks = [named(folder, name) for name in names]
    known = {name: best[name] for name in names if name in best} or None
    return lossnet.compare(networks, best=known, evaluator="fast", **options).runs


def rivals(folder, best, options):
    def seconds(run):
        return run.seconds_to(0.01) or run.seconds

    methods = ["two-phase", "rbf", "bayesian"]
    print("| Network | `two-phase`, baselines | `rbf` | `bayesian` |\n|---|--:|--:|--:|")
    for name in TEN_STATIONS:
        by_seed = [
            study(folder, best, [name], optimisers=methods, workers=1, threads=2, seed=seed + 1)
            for seed in range(options.seeds)
        ]
        ours, *others = zip(*by_seed, strict=True)
        first = np.array([run.seconds_to(0.01) or np.inf for run in ours])
        cells = [f"{np.median(first) / yardstick.unit():.3f}"]
        for runs in others:
            ratios = np.array([seconds(run) for run in runs]) / first
            never = "*" * sum(run.seconds_to(0.01) is None for run in runs)
            cells.append(f"{np.median(ratios):,.0f} ({ratios.min():,.0f}){never}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print("\nThe median over the seeds (the least). A star is a run that never came within 1%.")


def scale(folder, best, options):
    print("| Stations × classes | Series | Overflow |\n|---|--:|--:|")
    for stations in (10, 30, 100):
        cells = []
        for model in ("series", "overflow"):
            printed = yardstick.python("-c", LARGE_RING, model, str(stations))
            seconds, megabytes = map(float, printed.split())
            cells.append(f"{seconds / yardstick.unit():.1f} baselines, {megabytes:,.0f} MB")
        print(f"| {stations} × {3 * stations} | {' | '.join(cells)} |", flush=True)


def paper(folder, best, options):
    drawn = [f"{topology}-{model}-{n}" for topology, model in FAMILIES for n in range(1, 21)]
    names = [name for name in best or drawn if name.startswith(("tandem", "criss-cross"))]
    curves = ["exp-square", "logistic", "erlang"]
    others = ["two-phase", "stochastic-approximation", "rbf", "bayesian"]
    runs = [
        *study(folder, best, names, optimisers=["functional-form"], surrogates=curves),
        *study(folder, best, names, optimisers=others),
    ]
    print("| Method | Median regret | 90th percentile | Worst | Within 1% | Median baselines |")
    print("|---|--:|--:|--:|--:|--:|")
    for method in dict.fromkeys(run.method for run in runs):
        own = [run for run in runs if run.method == method]
        values = [100 * run.regret.value for run in own]
        units = statistics.median(run.seconds for run in own) / yardstick.unit()
        spread = " | ".join(f"{value:z.2f}%" for value in np.percentile(values, (50, 90, 100)))
        near = np.mean(np.array(values) <= 1)
        print(f"| {method} | {spread} | {near:.0%} | {units:.1f} |")


def main():
    parts = {part.__name__: part for part in (worked, regret, rivals, scale, paper)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--parts", default=",".join(parts))
    parser.add_argument("--match", default="", help="a pattern for the networks of `regret`")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--draws", type=int, default=3, help="fresh networks of each family")
    parser.add_argument("--first-draw", type=int, default=1001)
    parser.add_argument("--quick", action="store_true", help="regret alone, on a few networks")
    options = parser.parse_args()
    if options.quick:
        options.parts, options.seeds, options.match = "regret", 1, r"-0[0-3]$|austin|fresh"
        options.draws = 1
    listed = json.loads((options.folder / "best.json").read_text()) if options.folder else {}
    best = {name: entry["capacity"] for name, entry in listed.items()}
    for model in ("series", "overflow"):
        lossnet.optimise(lossnet.topology("tandem", model=model))  # compiles the kernels
    print(f"One baseline is {yardstick.unit():.2f} s.")
    for name in options.parts.split(","):
        print(f"\n## {name}\n", flush=True)
        parts[name](options.folder, best, options)


if __name__ == "__main__":
    main()
