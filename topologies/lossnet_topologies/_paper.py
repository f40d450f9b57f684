"""What the four families of Patch, Squillante and van de Ven (2022) share."""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from lossnet import InputError, Network, component
from lossnet.plugin import LossModel, Seed, Topology
from lossnet_topologies._parts import Table

COSTS = (0.1, 0.3)
# The paper draws rates from 0 upwards. One near 0 asks for servers without end, or for none.
SERVICE_RATES = (0.3, 2.4)
ARRIVAL_RATES = (2.0, 20.0)
JUMP_RATES = (0.2, 2.0)
_FIXED_DRAW = 2022  # the seed where none is given


class Sampler:
    """Draws a network's parameters, `rounded`."""

    def __init__(self, seed: int | None) -> None:
        self.rng = np.random.default_rng(_FIXED_DRAW if seed is None else seed)

    def between(self, low: float, high: float) -> float:
        return rounded(self.rng.uniform(low, high))

    def one_of(self, choices: Sequence[float]) -> float:
        return float(self.rng.choice(choices))

    def rewards(self, most: float, path: Sequence[int]) -> list[float]:
        return [self.between(0, most) for _ in path]

    def station(self) -> Table:
        return station(self.between(*COSTS), self.between(*SERVICE_RATES))


@attrs.frozen
class Family(Topology):
    model: str = "series"
    seed: Seed | None = None

    def pays_by_position(self) -> bool:
        """Whether the model takes a reward for each station of a path, as overflow does."""
        try:
            rules = component("model", self.model)
        except InputError as error:
            raise InputError(f"model: {error}") from None
        if not isinstance(rules, LossModel):
            raise InputError(
                f"The topology '{self.name}' is a loss network, and '{self.model}' is not a loss "
                "model. Use series or overflow, or see `lossnet list topologies` for another."
            )
        return rules.takes_reward_lists

    def assemble(
        self,
        stations: Sequence[Table],
        classes: Mapping[str, Table],
        sources: Mapping[str, Table] | None = None,
    ) -> Network:
        """Paths number the stations from 0. A model with one reward a class gets the first."""
        by_position = self.pays_by_position()
        network = Network(
            name=self.name if self.seed is None else f"{self.name}-{self.seed}",
            model=self.model,
            stations={f"s{number + 1}": table for number, table in enumerate(stations)},
            sources=sources,
            classes={
                name: table
                | {
                    "path": [f"s{number + 1}" for number in table["path"]],
                    "reward": table["reward"] if by_position else table["reward"][0],
                }
                for name, table in classes.items()
            },
        )
        return _with_todays_capacity(network, visits_one=by_position)


def _with_todays_capacity(network: Network, visits_one: bool) -> Network:
    """The naive plan: a server for each unit of load, a class spread evenly if it stops once."""
    layout = network.layout
    flow = layout.rate / np.diff(layout.first) if visits_one else layout.rate
    loads = layout.by_station(flow[layout.owner] * layout.mean)
    stations = {
        name: attrs.evolve(table, capacity=math.ceil(rounded(load)))
        for (name, table), load in zip(network.stations.items(), loads, strict=True)
    }
    return attrs.evolve(network, stations=stations)


def rounded(number: float) -> float:
    """To six digits, so that a saved network reads back the same."""
    return float(f"{number:.6g}")


def station(cost: float, rate: float) -> Table:
    return {"cost": cost, "service": {"rate": rate}}


def modulated(rate: float, switch: Sequence[Sequence[float]]) -> Table:
    """Arrivals at once, twice or three times `rate`, as a background chain moves."""
    return {"process": "mmpp", "rates": [rounded(rate * k) for k in (1, 2, 3)], "switch": switch}
