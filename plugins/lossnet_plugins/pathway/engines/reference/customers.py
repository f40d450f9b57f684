"""A customer, and the drawing of all that it would do."""

import bisect
import itertools
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Law
from lossnet_plugins.pathway.steps import DEPARTS, Choice, steps_of

Leg = tuple[int, list[float], float]  # a step, the stay at each of its stations, and the patience


@attrs.define(eq=False)
class Customer:
    k: int
    part: int  # of the period, in which it arrived
    is_counted: bool
    holding: int | None = None  # the station of its server
    visit: int | None = None  # of its latest service
    since: float = 0.0  # when it joined its queue
    called: Any = None  # the event that ends its wait
    stays: dict[int, float] = attrs.Factory(dict)  # at this step, by visit
    finished: Any = None  # the event that ends its stay
    wait: float = 0.0
    response: float | None = None
    has_queued: bool = False
    has_given_up: bool = False
    is_late: bool = False
    is_stuck: bool = False  # its wait was not seen to end
    is_occupant: bool = False  # it was in service at time 0

    @property
    def is_followed(self) -> bool:
        """Whether it counts at the steps and stations, as an occupant does too."""
        return self.is_counted or self.is_occupant


class Demand:
    def __init__(self, network: Network, rng: np.random.Generator) -> None:
        self.layout, self.steps, self.rng = network.layout, steps_of(network), rng
        self.draws: dict[int, Iterator[float]] = {}

    def route(self, k: int, recorded: list[float], step: int | None = None) -> Iterator[Leg]:
        """All that a customer would do if it were never lost, from its start or from `step`."""
        steps, first = self.steps, self.layout.first[k]
        step = self.choose(steps.start[k]) if step is None else step
        while step != DEPARTS:
            delay, patience = steps.delay[step], steps.patience[step]
            stays = [
                recorded[(v - first) % len(recorded)]
                if recorded
                else self.draw(self.layout.laws[v])
                for v in steps.visits(step)
            ]
            most = self.draw(patience) if patience else math.inf
            yield step, [self.draw(delay)] if delay else stays, most
            step = self.choose(steps.next[step])

    def choose(self, choice: Choice) -> int:
        thresholds = list(itertools.accumulate(choice.probabilities))[:-1]
        return choice.steps[bisect.bisect(thresholds, self.rng.random()) if thresholds else 0]

    def draw(self, law: Law) -> float:
        if id(law) not in self.draws:
            self.draws[id(law)] = law.stream(self.rng)
        return next(self.draws[id(law)])
