"""Section 4.3 of Patch, Squillante and van de Ven (2022)."""

import attrs

from lossnet import Network
from lossnet_topologies._patch import (
    ARRIVAL_RATES,
    JUMP_RATES,
    Classes,
    Dice,
    Family,
    Stations,
    modulated,
    short,
)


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
        dice, longest = Dice(self.seed), min(self.length, self.stations)
        stations = [dice.station() for _ in range(self.stations)]
        rate = dice.between(*ARRIVAL_RATES) * self.stations / longest
        jump = short(dice.between(*JUMP_RATES) / 2)
        traffic = modulated(rate, [[0, jump, jump], [jump, 0, jump], [jump, jump, 0]])
        classes = {}
        for k in range(self.classes or self.stations):
            stops = longest if k < self.stations else dice.rng.integers(1, longest, endpoint=True)
            path = [(k + step) % self.stations for step in range(stops)]
            reward = dice.rewards(10, path)
            classes[f"c{k + 1}"] = {"source": "traffic", "path": path, "reward": reward}
        return self.assemble(stations, classes, {"traffic": traffic})
