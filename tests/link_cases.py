"""Small circuit networks, and their Markov chains built the plain way, state by state."""

import itertools

import numpy as np
from hypothesis import strategies as st

import lossnet
from lossnet.plugin import Effort, Judge, Traffic


def link(capacity, units, rate, mean, reward, **service):
    classes = {
        f"c{k + 1}": call(["link"], *row, **service)
        for k, row in enumerate(zip(units, rate, mean, reward, strict=True))
    }
    stations = {"link": {"capacity": capacity}}
    return lossnet.Network(model="circuit", stations=stations, classes=classes)


def call(path, units, rate, mean, reward, **service):
    laws = {"arrivals": {"rate": rate}, "service": {"mean": mean, **service}}
    return {"path": path, "units": units, "reward": reward, **laws}


def small_link(**service):
    return link(14, (1, 2, 5), (6, 2, 0.7), (1, 1.5, 3), (1, 1.5, 4), **service)


def line():
    """Two links in a row, and a through call that earns less than the two that it displaces."""
    classes = {
        "west": call(["a"], 1, 6, 1, 2),
        "east": call(["b"], 2, 2, 1.5, 4),
        "through": call(["a", "b"], [1, 2], 3, 1, 2.5),
    }
    stations = {"a": {"capacity": 7}, "b": {"capacity": 9}}
    return lossnet.Network(model="circuit", stations=stations, classes=classes)


def ten_classes(capacity=3_000, overload=1.3):
    """Each class offers a tenth of the load, and every call is worth 1."""
    units, mean = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16), (1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8)
    rate = [overload * capacity / 10 / (b * m) for b, m in zip(units, mean, strict=True)]
    return link(capacity, units, rate, mean, [1] * 10)


@st.composite
def links(draw):
    count = draw(st.integers(1, 3))

    def each(values):
        return draw(st.lists(values, min_size=count, max_size=count))

    rates, means = each(st.floats(0.2, 8)), each(st.sampled_from([0.5, 1.0, 3.0]))
    units, rewards = each(st.integers(1, 4)), each(st.floats(0.1, 5))
    return link(draw(st.integers(1, 10)), units, rates, means, rewards)


def judge_of(network, **effort):
    capacity = np.array([station.capacity for station in network.stations.values()], int)
    return Judge(network, Traffic.of(network, capacity), Effort(**effort))


class Plain:
    """Dense matrices over every count of calls by class. Decisions are shaped [state, class]."""

    def __init__(self, network):
        traffic = self.traffic = judge_of(network).traffic
        ranges = (range(traffic.capacity.max() // max(path) + 1) for path in traffic.units)
        states = [
            s for s in itertools.product(*ranges) if all(s @ traffic.units <= traffic.capacity)
        ]
        self.calls, number = np.array(states), {state: n for n, state in enumerate(states)}
        steps = np.eye(len(traffic.classes), dtype=int)
        self.up, self.down = (
            np.array([[number.get(tuple(s + sign * e), -1) for e in steps] for s in self.calls])
            for sign in (1, -1)
        )
        self.fits, self.busy = self.up >= 0, self.calls @ traffic.units[:, 0]

    def generator(self, admitted):
        rates = np.zeros((len(self.calls),) * 2)
        for n, k in np.ndindex(admitted.shape):
            rates[n, self.up[n, k]] += admitted[n, k] * self.traffic.rate[k]
            rates[n, self.down[n, k]] += self.calls[n, k] / self.traffic.mean[k]
        return rates - np.diag(rates.sum(axis=1))

    def cost(self, admitted):
        return ~admitted @ (self.traffic.rate * self.traffic.reward)

    def chances(self, admitted):
        equations = self.generator(admitted).T
        equations[0] = 1
        return np.linalg.solve(equations, np.eye(len(equations))[0])

    def losses(self, admitted):
        return self.chances(admitted) @ ~admitted

    def lost_reward(self, admitted):
        return self.chances(admitted) @ self.cost(admitted)

    def values(self, admitted):
        equations = -self.generator(admitted)
        equations[:, 0] = 1
        return np.append(0, np.linalg.solve(equations, self.cost(admitted))[1:])

    def prices(self, values):
        return np.where(self.fits, values[self.up] - values[:, None], np.inf)

    def optimum(self):
        """The least lost reward, as a linear programme in the long-run flows of calls."""
        from scipy.optimize import linprog

        traffic, size = self.traffic, len(self.calls)
        state, k = np.nonzero(self.fits)
        entering, leaving = np.eye(size)[self.up[state, k]], np.eye(size)[state]
        flows = (entering - leaving).T * traffic.rate[k]
        balance = np.hstack([self.generator(self.fits & False).T, flows])
        found = linprog(
            np.append(np.zeros(size), -(traffic.rate * traffic.reward)[k]),
            A_ub=np.hstack([-leaving, np.eye(len(k))]) if len(k) else None,
            b_ub=np.zeros(len(k)) if len(k) else None,
            A_eq=np.vstack([balance, np.append(np.ones(size), np.zeros(len(k)))]),
            b_eq=np.append(np.zeros(size), 1),
        )
        return traffic.rate @ traffic.reward + found.fun
