"""Each circuit approximation's error and time, against the exact answer or a long simulation.

Usage: python tests/benchmarks/circuit_approximations.py
"""

import functools

import numpy as np
from yardstick import best_time

import lossnet
from lossnet.plugin import Effort

METHODS = ("erlang-fixed-point", "one-point", "slice", "three-point-slice")
CALLS = 20_000_000
CASES = {
    **{f"`two-routes`, scale {n}": ("two-routes", {"scale": n}) for n in (1, 10, 70, 200, 10_000)},
    "`two-routes`, scale 200, loads doubled": ("two-routes", {"scale": 200, "loads": [4, 2]}),
    "`workforce` 37 × 84": ("workforce", {}),
    "`workforce` 110 × 132": ("workforce", {"routes": 110, "links": 132}),
    "`workforce` 37 × 84, scale 20": ("workforce", {"scale": 20}),
    "`workforce` 37 × 84, 1 to 3 units": ("workforce", {"units": 3}),
    "`backbone` nobel-us": ("backbone", {"graph": "nobel-us"}),
}


def losses(result):
    return [row["loss"] for row in result.classes.values()]


def milliseconds(network, evaluator):
    """Of the solution alone, with no results built from it."""
    meter = lossnet.component("evaluators", evaluator).bind(network)
    today = np.array([[link.capacity for link in network.stations.values()]], float)
    return f"{float(f'{1000 * best_time(functools.partial(meter, today, Effort()), 7):.2g}'):g} ms"


def reference(network):
    try:
        result = lossnet.evaluate(network, evaluator="exact")
        return result, f"exact ({milliseconds(network, 'exact')})"
    except lossnet.Unsupported:
        lossnet.evaluate(network, evaluator="fast", customers=1000)
        result = lossnet.evaluate(network, evaluator="fast", customers=CALLS)
        margin = np.mean([loss.high - loss.low for loss in losses(result)]) / 2
        return result, f"± {margin:.4f} ({result.seconds:.1f} s)"


def main():
    print("| Network | Mean loss | Reference |", " | ".join(f"`{m}`" for m in METHODS), "|")
    print("|---" * (3 + len(METHODS)) + "|")
    for label, (topology, options) in CASES.items():
        network = lossnet.topology(topology, **options)
        result, source = reference(network)
        truth = np.array([loss.value for loss in losses(result)])
        cells = [label, f"{truth.mean():.4f}", source]
        for method in METHODS:
            found = [loss.value for loss in losses(lossnet.evaluate(network, evaluator=method))]
            error = found - truth
            sign = "+" if error.min() >= 0 else "−" if error.max() <= 0 else "±"
            cells.append(f"{sign}{abs(error).mean():.4f} ({milliseconds(network, method)})")
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
