"""The sixteen links of Table 6.2 in Rummukainen (2000)."""

from typing import Literal

import attrs

from lossnet import Network
from lossnet.plugin import Topology
from lossnet_topologies._parts import route

LinkName = Literal[
    "L3U", "L3W", "M3U", "M3W", "H3U", "H3W", "M4U", "M4W",
    "L5U", "L5W", "M5U", "M5W", "H5U", "H5W", "M6U", "M6W",
]  # fmt: skip
_Numbers = tuple[float, ...]
# The capacity; and by class the units, the arrival rate, and the mean time if it is not the units.
_LINKS: dict[str, tuple[int, _Numbers, _Numbers, _Numbers | None]] = {
    "L3": (100, (1, 2, 3), (20, 10, 4), None),
    "M3": (100, (1, 2, 3), (20, 20, 5), None),
    "H3": (100, (1, 2, 7), (20, 20, 5), (1, 2, 3)),
    "M4": (100, (1, 2, 6, 17), (99, 6, 2, 1), (1 / 3, 1, 3, 2)),
    "L5": (70, (1, 2, 5, 8, 15), (12, 3, 1 / 2, 1 / 5, 1 / 12), None),
    "M5": (70, (1, 3, 5, 9, 12), (12, 3, 1 / 2, 1 / 5, 1 / 12), None),
    "H5": (65, (1, 3, 6, 7, 8), (33, 2, 1, 1 / 2, 1 / 5), None),
    "M6": (60, (1, 2, 5, 7, 11, 14), (9, 4, 1 / 2, 1 / 3, 1 / 10, 1 / 14), None),
}
_M3W_REWARDS = (1, 2, 2)  # Krishnan and Hübner's own example


@attrs.frozen
class MultirateLink(Topology):
    """One link shared by calls of several sizes, for admission control.

    A name gives the load (Low, Medium, High), the number of classes, and the rewards: 1 for every
    call (Unweighted), or the units times the mean holding time (Weighted).
    """

    name = "multirate-link"

    link: LinkName = "M4U"

    def build(self) -> Network:
        capacity, units, rates, means = _LINKS[self.link[:2]]
        classes = {}
        for k, (size, rate, mean) in enumerate(zip(units, rates, means or units, strict=True)):
            weight = _M3W_REWARDS[k] if self.link == "M3W" else size * mean
            reward = weight if self.link.endswith("W") else 1
            classes[f"c{k + 1}"] = route(rate, ["link"], mean, units=size, reward=reward)
        stations = {"link": {"capacity": capacity}}
        return Network(name=self.link, model="circuit", stations=stations, classes=classes)
