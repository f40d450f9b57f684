"""Section 4.1 of Patch, Squillante and van de Ven (2022)."""

import attrs

from lossnet import Network
from lossnet_topologies._paper import ARRIVAL_RATES, COSTS, Family, Sampler, station
from lossnet_topologies._parts import Stations

_WORKED_STATIONS = (station(cost=0.2, rate=0.8), station(cost=0.3, rate=0.6))


@attrs.frozen
class Tandem(Family):
    """Poisson arrivals to stations in a row, with exponential service."""

    name = "tandem"
    precedence = 1
    stations: Stations = 2

    def build(self) -> Network:
        path, overflows = range(self.stations), self.pays_by_position()
        if self.seed is None and self.stations == len(_WORKED_STATIONS):
            stations, rate = list(_WORKED_STATIONS), 16.0
            rewards = [1.0, 0.9] if overflows else [1.9]
        else:
            draw, costs = Sampler(self.seed), (0, 0.4) if overflows else COSTS
            stations = [station(draw.between(*costs), draw.between(0.3, 3)) for _ in path]
            rate, rewards = draw.between(*ARRIVAL_RATES), draw.rewards(3 if overflows else 5, path)
        jobs = {"arrivals": {"rate": rate}, "path": path, "reward": rewards}
        return self.assemble(stations, {"jobs": jobs})
