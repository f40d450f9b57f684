"""Small queueing networks that several tests share."""

import numpy as np

import lossnet

COXIAN = {"distribution": "coxian", "mean": 1, "cv": 2}


def network(limits=None, **stations):
    return lossnet.Network(model="queueing", stations=stations, limits=limits)


def single(arrivals=None, service=None, limits=None, **keys):
    queue = {"arrivals": arrivals or {"rate": 1}, "service": service or {"mean": 1}}
    return network(limits, q=queue | keys)


def jackson(limits=None, web=(), db=(), time=1.0, money=1.0):
    """Visits come at 1.25 and 0.75, so the loads are 1.25 and 1.5. Stability costs 4.25."""
    return network(
        {"budget": 6 * money} if limits is None else limits,
        web={
            "cost": money,
            "arrivals": {"rate": 1 / time},
            "service": {"mean": time},
            "routing": {"db": 0.6},
        }
        | dict(web),
        db={
            "cost": 2 * money,
            "weight": 3,
            "service": {"mean": 2 * time},
            "routing": {"web": 1 / 3},
        }
        | dict(db),
    )


LOAD, COST, WEIGHT = np.array([1.25, 1.5]), np.array([1, 2]), np.array([1, 3])
ROOTS = np.sqrt(WEIGHT * LOAD / COST)
# Kleinrock's square-root rule for the budget of 6, and the weighted jobs that it leaves.
RULE = LOAD + 1.75 * ROOTS / (COST @ ROOTS)
LEAST_JOBS = (COST @ ROOTS) ** 2 / 1.75


def speeds(result):
    return np.array(list(result.capacity.values()))


def near(estimate, truth):
    """Within about four standard errors."""
    return abs(estimate.value - truth) <= (estimate.high - estimate.low) + 1e-9 * abs(truth)
