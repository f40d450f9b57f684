"""The sixteen links against their reference values, and a link far too large to list.

Usage: python tests/benchmarks/control_links.py LINKS.json
"""

import json
import sys
import time
from pathlib import Path

from yardstick import peak_megabytes, unit

import lossnet
from lossnet_plugins.control.methods.links import Link
from lossnet_plugins.control.methods.moments import EqualMoments
from lossnet_plugins.control.policy_iteration import PolicyIteration

sys.path.insert(0, str(Path(__file__).parent.parent))
from link_cases import link, ten_classes

TOLERANCE, LINK_UNITS, LARGE_UNITS, LARGE_MEGABYTES = 0.001, 3, 30, 1000
METHODS = {
    "first_iteration": PolicyIteration(iterations=1),
    "krishnan_hubner": "krishnan-hubner",
    "optimal": "auto",
}


def timed(task):
    began = time.perf_counter()
    return task(), (time.perf_counter() - began) / unit()


def four_figures(network):
    results = {key: lossnet.control(network, method=method) for key, method in METHODS.items()}
    sharing = {"complete_sharing": results["optimal"].lost_reward_complete_sharing.value}
    return sharing | {key: result.lost_reward.value for key, result in results.items()}


def check_links(references):
    print(
        "| Link | Complete sharing | One iteration | Krishnan–Hübner | `auto` | Error | Baselines |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    errors, times = [], []
    for name, reference in references.items():
        network = link(*(reference[key] for key in ("capacity", "units", "rate", "mean", "reward")))
        found, units = timed(lambda network=network: four_figures(network))
        errors.append(max(abs(value - reference[key]) for key, value in found.items()))
        times.append(units)
        figures = " | ".join(f"{value:.4f}" for value in found.values())
        print(f"| {name} | {figures} | {errors[-1]:.5f} | {units:.2f} |", flush=True)
    print(f"\nLargest error: {max(errors):.5f} (target {TOLERANCE})")
    print(f"Slowest link, all four figures: {max(times):.2f} baselines (target {LINK_UNITS})")
    return max(errors) <= TOLERANCE and max(times) <= LINK_UNITS


def check_large_link():
    result, units = timed(lambda: lossnet.control(ten_classes()))
    states = EqualMoments(Link(result.policy.traffic)).weight.sum()
    megabytes = peak_megabytes()
    print(f"\nTen classes on {result.capacity['link']:,} units: {states:.2g} states (target 1e20)")
    print(
        f"{units:.1f} baselines (target {LARGE_UNITS}), "
        f"{megabytes:.0f} MB (target {LARGE_MEGABYTES})"
    )
    print(*result.remarks(), sep="\n")
    is_better = result.lost_reward.high < result.lost_reward_complete_sharing.low
    return states > 1e20 and is_better and units <= LARGE_UNITS and megabytes <= LARGE_MEGABYTES


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    lossnet.control(ten_classes(100), customers=2_000)  # compiles the kernels
    lossnet.control(lossnet.topology("multirate-link"), [60])
    print(f"One baseline is {unit():.2f} s.\n")
    met = [check_links(json.loads(Path(sys.argv[1]).read_text())), check_large_link()]
    sys.exit(0 if all(met) else "A target was missed.")
