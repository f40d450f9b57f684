"""The cost and time of `two-phase` under targets.

python tests/benchmarks/targets.py [FOLDER] [--parts known,drawn,others,frontier] [--quick]

It draws its own fleets. A folder adds network files, with their lowest `cost` in `targets.json`.
`--others` names further network files to time, and `--frontier` those to sweep.
"""

import argparse
import json
from pathlib import Path

import fleets
import numpy as np
import yardstick

import lossnet

LONG_SEARCH = lossnet.component("optimiser", "two-phase", effort=4)
CHECKING_SEED, LEAST_TO_CHECK = 10**6, 16_000_000
LEVELS = "5%,4%,3%,2.5%,2%,1.75%,1.5%,1.25%,1%,0.8%"


def highest_loss(result):
    """As a share of its target, on fresh customers: twice as many as the result's, or more."""
    customers = max(2 * result.customers, LEAST_TO_CHECK)
    run = lossnet.evaluate(result.network, result.capacity, customers=customers, seed=CHECKING_SEED)
    return max(verdict.attained.value / verdict.limit for verdict in run.targets.values())


def row(name, result, best=None):
    above = "" if best is None else f"{result.cost / best - 1:+z.2%}"
    open_targets = [each.status for each in result.targets.values() if each.status != "met"]
    verdicts = ", ".join(f"{open_targets.count(each)} {each}" for each in set(open_targets))
    print(
        f"| {name} | {result.cost:,.5g} | {above} | {result.seconds / yardstick.unit():.1f} "
        f"| {verdicts or 'all met'} | {highest_loss(result):.3f} |",
        flush=True,
    )


def heading():
    print("| Network | Cost | Above the best | Baselines | Verdicts | Highest loss over target |")
    print("|---|--:|--:|--:|---|--:|")


def known(options):
    heading()
    for name, entry in json.loads((options.folder / "targets.json").read_text()).items():
        network = lossnet.load(options.folder / f"{name}.toml")
        for seed in range(1, options.seeds + 1):
            row(f"{name}, seed {seed}", lossnet.optimise(network, seed=seed), entry["cost"])


def drawn(options):
    """Each is judged against a search with four times the effort, and another seed."""
    heading()
    above = []
    for seed in range(options.first_draw, options.first_draw + options.draws):
        network = fleets.draw(seed)
        result = lossnet.optimise(network)
        best = min(lossnet.optimise(network, optimiser=LONG_SEARCH, seed=99).cost, result.cost)
        row(f"{network.name}, {len(network.stations)} posts", result, best)
        above.append(result.cost / best - 1)
    print(
        f"\nAbove the best by {np.median(above):.2%} at the median, and {max(above):.2%} at worst."
    )


def others(options):
    heading()
    for path in options.others:
        for seed in range(1, options.seeds + 1):
            row(f"{path.stem}, seed {seed}", lossnet.optimise(lossnet.load(path), seed=seed))


def frontier(options):
    print("| Network | Sweep | Points | Times one search |\n|---|---|--:|--:|")
    for path in options.frontier:
        network = lossnet.load(path)
        once = lossnet.optimise(network).seconds
        sweeps = {"budgets": {"points": 10}}
        if network.rules.targets(network):
            sweeps["targets"] = {"targets": LEVELS}
        for name, arguments in sweeps.items():
            found = lossnet.frontier(network, **arguments)
            print(f"| {path.stem} | {name} | {len(found.points)} | {found.seconds / once:.1f} |")


def main():
    parts = {part.__name__: part for part in (known, drawn, others, frontier)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--parts", help="by default, all that have networks")
    parser.add_argument("--others", type=Path, nargs="*", default=[])
    parser.add_argument("--frontier", type=Path, nargs="*", default=[])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--first-draw", type=int, default=1001)
    parser.add_argument("--quick", action="store_true", help="one seed, and two draws")
    options = parser.parse_args()
    if options.quick:
        options.seeds, options.draws = 1, 2
    brief = lossnet.component("evaluator", "fast", customers=5_000)
    for network in (fleets.draw(3), *map(lossnet.load, [*options.others, *options.frontier])):
        lossnet.optimise(network, evaluator=brief)  # compiles the kernels
    print(f"One baseline is {yardstick.unit():.2f} s.")
    given = {"known": options.folder, "others": options.others, "frontier": options.frontier}
    usual = [name for name in parts if given.get(name, True)]
    for name in options.parts.split(",") if options.parts else usual:
        print(f"\n## {name}\n", flush=True)
        parts[name](options)


if __name__ == "__main__":
    main()
