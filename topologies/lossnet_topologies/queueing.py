"""The two networks of Dieker, Ghosh and Squillante, Section 5.2.

Their sizes, tiers, unit costs, budgets, Coxian laws and three kinds of weights are the paper's.
The routing probabilities, the arrival rates and the ranges of the draws are this project's own.
"""

from collections.abc import Mapping
from typing import ClassVar, Literal

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Positive, Seed, Topology
from lossnet_topologies._parts import Table, coxian

CV_RANGE = (0.75, 3.0)
WEIGHT_RANGE = (1.0, 10.0)


@attrs.frozen
class _Tiers(Topology):
    """Seed 0 has exponential laws, so it is a Jackson network. Other seeds draw each law's cv.

    `weights` are all 1, falling from tier to tier, or drawn freely. The first two make the
    problem convex in heavy traffic.
    """

    routing: ClassVar[Mapping[str, Mapping[str, float]]]
    rates: ClassVar[Mapping[str, float]]
    usual_budget: ClassVar[float]

    seed: Seed = 1
    weights: Literal["unit", "falling", "random"] = "unit"
    budget: Positive | None = None

    def build(self) -> Network:
        rng = np.random.default_rng(self.seed)
        size = len(self.routing)
        low, high = np.log(CV_RANGE)
        gap_cvs, work_cvs = np.exp(rng.uniform(low, high, (2, size))).round(2).tolist()
        drawn = rng.uniform(*WEIGHT_RANGE, size).round(1).tolist()
        weights = {"unit": [1.0] * size, "falling": sorted(drawn, reverse=True), "random": drawn}
        stations: dict[str, Table] = {}
        for s, (name, routing) in enumerate(self.routing.items()):
            stations[name] = {
                "weight": weights[self.weights][s],
                "service": coxian(1.0, work_cvs[s]) if self.seed else {"mean": 1.0},
                "routing": routing or None,
            }
            if rate := self.rates.get(name):
                gaps = coxian(1 / rate, gap_cvs[s])
                stations[name]["arrivals"] = gaps if self.seed else {"rate": rate}
        limits = {"budget": self.budget or self.usual_budget}
        return Network(name=self.name, model="queueing", stations=stations, limits=limits)


@attrs.frozen
class QueueingTree(_Tiers):
    """Five queues in three tiers: a web server, two application servers, a database behind each."""

    name = "queueing-tree"
    routing = {
        "web": {"app1": 0.5, "app2": 0.4},
        "app1": {"db1": 0.8},
        "app2": {"db2": 0.6},
        "db1": {},
        "db2": {},
    }
    rates = {"web": 1.6}
    usual_budget = 5.0


@attrs.frozen
class QueueingFeedforward(_Tiers):
    """Six queues in three tiers of two, where each tier feeds both stations of the next."""

    name = "queueing-feedforward"
    routing = {
        "web1": {"app1": 0.6, "app2": 0.3},
        "web2": {"app1": 0.3, "app2": 0.6},
        "app1": {"db1": 0.5, "db2": 0.3},
        "app2": {"db1": 0.2, "db2": 0.7},
        "db1": {},
        "db2": {},
    }
    rates = {"web1": 2.0, "web2": 1.0}
    usual_budget = 10.0
