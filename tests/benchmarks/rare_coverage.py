"""How often `evaluate`'s interval covers the loss of a class with a ten-thousandth of the traffic.

python tests/benchmarks/rare_coverage.py [--quick] [--customers N]

The truth comes from a Markov chain that is written here, and shares nothing with lossnet.
"""

import argparse
import itertools

import numpy as np
from scipy.linalg import expm, null_space

import lossnet

SHARE, TARGET = 1e-4, 0.9
SERVERS_A, SERVERS_B = 6, 5
RARE_STAY = 3.0  # at `a`, or on both in a circuit. Every other stay has a mean of 1
PERIOD = 6.0
# By part of the period: the rate of the common traffic, and the shape of the rare class's.
TRAFFIC = {"steady": ([4.0], [1.0]), "profile": ([7.0, 2.0, 3.0], [0.5, 2.0, 0.5])}


def rates_of(traffic):
    common, shape = map(np.array, TRAFFIC[traffic])
    return common, shape * common.mean() * SHARE / (1 - SHARE)


def network_of(model, common, rare):
    def calls(rates, path, **more):
        profile = {"process": "profile", "rates": list(rates), "period": PERIOD}
        arrivals = profile if len(rates) > 1 else {"rate": rates[0]}
        return {"arrivals": arrivals, "path": list(path), "service": {"mean": 1}, **more}

    if model == "circuit":
        classes = {"on a": calls(common / 2, "a"), "on b": calls(common / 2, "b")}
        classes["rare"] = calls(rare, "ab", service={"mean": RARE_STAY})
    else:
        classes = {"common": calls(common, "ab")}
        classes["rare"] = calls(rare, "ab", service=[{"mean": RARE_STAY}, {"mean": 1}])
    return lossnet.Network(model=model, stations={"a": {}, "b": {}}, classes=classes)


def moves(model, state, common, rare):
    """Each as its rate, the next state, and whether a rare customer is lost by it.

    A state counts the common customers at `a`, the rare ones there, and the others at `b`.
    """
    x, r, y = state
    room_a = x + r < SERVERS_A
    room_b = y + r * (model == "circuit") < SERVERS_B
    onward = model == "series" and room_b
    yield y, (x, r, y - 1), False
    yield x, (x - 1, r, y + onward), False
    yield r / RARE_STAY, (x, r - 1, y + onward), model == "series" and not room_b
    if model == "circuit":
        yield common / 2, (x + room_a, r, y), False
        yield common / 2, (x, r, y + room_b), False
        yield rare, (x, r + (room_a and room_b), y), not (room_a and room_b)
    else:
        spills = model == "overflow" and room_b and not room_a
        yield common, (x + room_a, r, y + spills), False
        yield rare, (x, r + room_a, y + spills), not (room_a or spills)


def exact_loss(model, common, rare):
    """The chain has one more column, which adds up the rare customers who are lost."""
    counts = itertools.product(range(SERVERS_A + 1), range(SERVERS_A + 1), range(SERVERS_B + 1))
    states = [(x, r, y) for x, r, y in counts if x + r <= SERVERS_A]
    number, size = {state: i for i, state in enumerate(states)}, len(states)
    period = np.eye(size + 1)
    for rates in zip(common, rare, strict=True):
        generator = np.zeros((size + 1, size + 1))
        for i, state in enumerate(states):
            for rate, following, is_lost in moves(model, state, *rates):
                if rate:
                    generator[i, number[following]] += rate
                    generator[i, i] -= rate
                    generator[i, size] += rate * is_lost
        period = period @ expm(generator * PERIOD / len(common))
    start = null_space((period[:size, :size] - np.eye(size)).T, 1e-9)[:, 0]
    return start @ period[:size, size] / start.sum() / (rare.mean() * PERIOD)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20 seeds, and not 200")
    parser.add_argument("--customers", type=int, default=200_000)
    options = parser.parse_args()
    seeds = range(20 if options.quick else 200)
    print(f"{len(seeds)} seeds of {options.customers:,} customers. Target: {TARGET:.0%} covered.\n")
    print("| Model | Traffic | Exact loss | Mean estimate | Half-width | Covered |")
    print("|---|---|--:|--:|--:|--:|")
    for traffic, model in itertools.product(TRAFFIC, ("series", "overflow", "circuit")):
        rates = rates_of(traffic)
        network, truth = network_of(model, *rates), exact_loss(model, *rates)
        results = (
            lossnet.evaluate(network, [SERVERS_A, SERVERS_B], customers=options.customers, seed=s)
            for s in seeds
        )
        losses = [result.classes["rare"].loss for result in results]
        value, low, high = np.array([(loss.value, loss.low, loss.high) for loss in losses]).T
        covered = np.mean((low <= truth) & (truth <= high))
        cells = f"{truth:.5f} | {value.mean():.5f} | {np.mean(high - low) / 2:.5f} | {covered:.1%}"
        print(f"| {model} | {traffic} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
