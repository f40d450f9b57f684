"""What a queueing network's file may say, and the checks on each table by itself."""

from collections.abc import Mapping
from typing import cast

import attrs

from lossnet import InputError, Limits, Network, Station
from lossnet.plugin import (
    Amount,
    Arrivals,
    Fraction,
    Law,
    Positive,
    Time,
)
from lossnet_plugins.numerics.routing import ROUNDING


@attrs.frozen(kw_only=True)
class Queue(Station):
    """One server and an unbounded queue. `capacity`, `min` and `max` are speeds.

    `service` is the work that a job brings. `routing` gives the probability of each next station,
    and the rest depart. `weight` is how much a job counts while it is here.
    """

    service: Law
    weight: Amount = 1.0
    arrivals: Arrivals | None = None
    routing: Mapping[str, Fraction] | None = None
    capacity: Amount | None = None
    min: Amount = 0.0  # type: ignore[assignment]
    max: Amount | None = None  # type: ignore[assignment]

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if (total := sum((self.routing or {}).values())) > 1 + ROUNDING:
            raise InputError(
                f"routing sums to {total:g}. Give probabilities that sum to 1 or less."
            )


@attrs.frozen(kw_only=True)
class QueueLimits(Limits):
    """With a target on the weighted jobs or on the response time, the goal is the least cost."""

    max_weighted_jobs: Positive | None = None
    max_response_time: Time | None = None

    @property
    def target(self) -> float | None:
        return self.max_response_time or self.max_weighted_jobs


def limits_of(network: Network) -> QueueLimits:
    return cast(QueueLimits, network.limits)


def queues_of(network: Network) -> Mapping[str, Queue]:
    return cast(Mapping[str, Queue], network.stations)
