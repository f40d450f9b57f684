"""Section 4.3 of Patch, Squillante and van de Ven (2022)."""

import attrs

from lossnet import Network
from lossnet_topologies._paper import ARRIVAL_RATES, JUMP_RATES, Family, Sampler, modulated, rounded
from lossnet_topologies._parts import Classes, Stations


@attrs.frozen
class Ring(Family):
    """Stations in a circle, with a class setting out from each, arriving in bursts.

    A path goes round for at most `length` stations. Traffic grows with a ring longer than that,
    so that each station sees as much. Any `classes` beyond one a station go a random distance.
    """

    name = "ring"
    precedence = 3
    stations: Stations = 10
    classes: Classes | None = None
    length: Stations = 10

    def build(self) -> Network:
        draw, longest = Sampler(self.seed), min(self.length, self.stations)
        stations = [draw.station() for _ in range(self.stations)]
        rate = draw.between(*ARRIVAL_RATES) * self.stations / longest
        jump = rounded(draw.between(*JUMP_RATES) / 2)
        traffic = modulated(rate, [[0, jump, jump], [jump, 0, jump], [jump, jump, 0]])
        classes = {}
        for k in range(self.classes or self.stations):
            stops = longest if k < self.stations else draw.rng.integers(1, longest, endpoint=True)
            path = [(k + step) % self.stations for step in range(stops)]
            reward = draw.rewards(10, path)
            classes[f"c{k + 1}"] = {"source": "traffic", "path": path, "reward": reward}
        return self.assemble(stations, classes, {"traffic": traffic})
