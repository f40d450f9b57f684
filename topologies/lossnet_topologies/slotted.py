"""The slotted queues and the case study of Karanjkar, Desai and Bhatnagar."""

from typing import Literal

import attrs

from lossnet import Network
from lossnet.plugin import Fraction, Topology
from lossnet_topologies._parts import Table


def _decision(name: str, cost: float, skew: float = 1) -> Table:
    return {"name": name, "max": 10, "capacity": 2, "cost": cost, "skew": skew}


def _deterministic(mean: float | Table) -> Table:
    return {"distribution": "deterministic", "mean": mean}


@attrs.frozen
class SlottedThreeNode(Topology):
    """Three slotted stations with rework: three buffers, two times and two pools to decide."""

    name = "slotted-three-node"

    def build(self) -> Network:
        stations = {
            "n1": {
                "arrivals": {"probability": 0.5},
                "buffer": _decision("C1", cost=1, skew=-2),
                "service": _deterministic(_decision("T1", cost=20)),
                "routing": {"n2": 0.5, "n3": 0.5},
            },
            "n2": {
                "buffer": _decision("C2", cost=1),
                "servers": _decision("K2", cost=100, skew=4),
                "service": {"probability": 0.1},
            },
            "n3": {
                "buffer": _decision("C3", cost=1, skew=-2),
                "servers": _decision("K3", cost=0),
                "service": _deterministic(_decision("T3", cost=20)),
                "rework": "n1",
            },
        }
        options = {"slots": 10_000, "cost_scale": 1250}
        return Network(name=self.name, model="slotted", options=options, stations=stations)


@attrs.frozen
class SlottedQueue(Topology):
    """One slotted queue, whose room (C), servers (K) or service time (T) is to be decided.

    The queues and their skews are the paper's. It gives them no costs, so those are examples.
    """

    name = "slotted-queue"

    queue: Literal["geo-geo-1-c", "geo-d-1-c", "geo-geo-k", "geo-d-k", "geo-d-1-t"] = "geo-geo-1-c"
    probability: Fraction | None = None  # of an arrival in a slot, in place of the paper's

    def build(self) -> Network:
        geometric, two_slots = {"probability": 0.51}, _deterministic(2)
        room, waiting = {"buffer_includes_service": True}, {"holding_cost": 1}
        queues: dict[str, tuple[float, Table, Table]] = {
            "geo-geo-1-c": (0.5, geometric, room | {"buffer": _decision("C", 2, skew=-1)}),
            "geo-d-1-c": (0.49, two_slots, room | {"buffer": _decision("C", 2, skew=-2)}),
            "geo-geo-k": (0.5, geometric, waiting | {"servers": _decision("K", 2)}),
            "geo-d-k": (0.49, two_slots, waiting | {"servers": _decision("K", 2)}),
            "geo-d-1-t": (0.24, _deterministic(_decision("T", 5) | {"max": 4}), waiting),
        }
        usual, service, rest = queues[self.queue]
        arrivals = {"probability": usual if self.probability is None else self.probability}
        return Network(
            name=self.queue,
            model="slotted",
            options={"cost_scale": 100},
            stations={"queue": {"arrivals": arrivals, "service": service, **rest}},
        )
