"""Small circuit networks, and their answers by brute force, for the circuit tests."""

import itertools
import math

import numpy as np
from hypothesis import strategies as st

import lossnet

# Load, scale, and the two routes' losses: exact, by the fixed point and by slices. They were
# computed independently from the formulas of Jung, Lu, Shah, Sharma and Squillante.
TWO_ROUTES = [
    ((2, 1), 1, (0.43478261, 0.30434783), (0.48087681, 0.35058852), (0.26894142, -0.07073292)),
    ((2, 1), 10, (0.17904867, 0.09019078), (0.19557315, 0.09460721), (0.14853812, 0.0137212)),
    ((2, 1), 30, (0.10865112, 0.05225337), (0.11849513, 0.05544059), (0.09299651, 0.01575349)),
    ((2, 1), 70, (0.07282681, 0.03423736), (0.07936442, 0.03663018), (0.06313103, 0.01276632)),
    ((2, 1), 200, (0.0438808, 0.02026045), (0.04779377, 0.02182404), (0.03838467, 0.00868762)),
    ((1.5, 1.5), 1, (0.37894737, 0.37894737), (0.42569863, 0.42569863), (0.12401905, 0.12401905)),
    ((1.5, 1.5), 10, (0.13366445, 0.13366445), (0.13949362, 0.13949362), (0.05231194, 0.05231194)),
    ((1.5, 1.5), 30, (0.07958383, 0.07958383), (0.08004813, 0.08004813), (0.02946726, 0.02946726)),
    ((1.5, 1.5), 70, (0.05308988, 0.05308988), (0.05309766, 0.05309766), (0.02041375, 0.02041375)),
    ((1.5, 1.5), 200, (0.0318769, 0.0318769), (0.0318769, 0.0318769), (0.01264795, 0.01264795)),
]


def circuit(needs, loads, extra=None, stations=None, **top):
    """`needs` is [route][link]. `extra` holds further keys for each route."""
    return lossnet.Network(
        model="circuit",
        stations={f"l{j}": stations[j] if stations else {} for j in range(len(needs[0]))},
        classes={
            f"r{r}": {
                "arrivals": {"rate": load / 2},
                "service": {"mean": 2},
                "path": [f"l{j}" for j, units in enumerate(row) if units],
                "units": [int(units) for units in row if units],
            }
            | (extra[r] if extra else {})
            for r, (row, load) in enumerate(zip(needs, loads, strict=True))
        },
        **top,
    )


def losses(network, capacity=None, evaluator="exact", **options):
    result = lossnet.evaluate(network, capacity, evaluator=evaluator, **options)
    return [row["loss"].value for row in result.classes.values()]


def brute_force(needs, loads, capacity):
    """Loss by route, blocking by visit and busy units by link, from the chain's rate matrix."""
    needs, capacity = np.array(needs), np.array(capacity, float)
    top = np.ceil(capacity)
    ranges = [range(int(min(top[row > 0] // row[row > 0])) + 1) for row in needs]
    states = [n for n in itertools.product(*ranges) if (n @ needs <= top).all()]
    index, busy = {n: i for i, n in enumerate(states)}, np.array(states) @ needs
    room = np.where(needs > 0, np.clip(capacity - busy[:, None] - needs + 1, 0, 1), 1)
    rates = np.zeros((len(states), len(states)))
    for (n, i), r in itertools.product(index.items(), range(len(needs))):
        if (j := index.get((*n[:r], n[r] + 1, *n[r + 1 :]))) is not None:
            rates[i, j], rates[j, i] = loads[r] * math.prod(room[i, r]), n[r] + 1
    balance = rates.T - np.diag(rates.sum(axis=1))
    balance[0] = 1
    chances = np.linalg.solve(balance, np.eye(len(states))[0])
    blocking = 1 - np.tensordot(chances, room, 1)
    return 1 - chances @ room.prod(axis=2), blocking[needs > 0], chances @ busy


def random_needs(rng, routes, links, most_units=2):
    needs = rng.integers(1, most_units + 1, (routes, links)) * (rng.random((routes, links)) < 0.6)
    needs[np.arange(routes), rng.integers(links, size=routes)] = 1
    return needs


@st.composite
def small_cases(draw, most_units=3, fractional=True):
    """The arguments of `brute_force`."""
    links = draw(st.integers(1, 4))
    row = st.lists(st.integers(0, most_units), min_size=links, max_size=links).filter(any)
    needs = draw(st.lists(row, min_size=1, max_size=4))
    loads = [draw(st.sampled_from([0.3, 1.0, 2.5, 7.0])) for _ in needs]
    parts = st.sampled_from([0, 0, 0.3] if fractional else [0])
    return needs, loads, [draw(st.integers(0, 7)) + draw(parts) for _ in range(links)]
