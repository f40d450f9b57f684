"""Section 4.2 of Patch, Squillante and van de Ven (2022)."""

import attrs

from lossnet import Network
from lossnet_topologies._paper import ARRIVAL_RATES, JUMP_RATES, Family, Sampler, modulated, station
from lossnet_topologies._parts import Stations

# The paper's Tables 1 and 2, which list everything by station.
_SERIES_COSTS = (
    0.20195, 0.15437, 0.16738, 0.14339, 0.1553, 0.16866, 0.27243, 0.13134, 0.12818, 0.25142,
)  # fmt: skip
_OVERFLOW_COSTS = (
    0.29064, 0.12747, 0.21388, 0.29513, 0.20067, 0.23353, 0.10684, 0.19122, 0.13117, 0.19521,
)  # fmt: skip
_REWARDS = (
    (9.8628, 5.0975, 3.3692, 2.7648, 8.6216, 1.4089, 7.3632, 3.4109, 2.171, 1.2418),
    (8.7339, 2.7184, 2.1695, 3.4332, 1.567, 7.5708, 3.5566, 6.668, 5.6143, 3.1974),
)


@attrs.frozen
class CrissCross(Family):
    """Two classes cross a row of stations in opposite directions, arriving in bursts."""

    name = "criss-cross"
    precedence = 2
    stations: Stations = 10

    def build(self) -> Network:
        row, overflows = range(self.stations), self.pays_by_position()
        if self.seed is None and self.stations == len(_SERIES_COSTS):
            costs = _OVERFLOW_COSTS if overflows else _SERIES_COSTS
            stations, rate, jump = [station(cost, rate=1.2) for cost in costs], 10.0, 1.0
            out, back = list(_REWARDS[0]), list(_REWARDS[1][:: -1 if overflows else 1])
        else:
            draw = Sampler(self.seed)
            stations = [draw.station() for _ in row]
            rate, jump = draw.between(*ARRIVAL_RATES), draw.between(*JUMP_RATES)
            out, back = draw.rewards(10, row), draw.rewards(10, row)
        # The chain cycles, as in the code behind the published results. The text has it jump to
        # either other state.
        traffic = modulated(rate, [[0, jump, 0], [0, 0, jump], [jump, 0, 0]])
        classes = {
            "c1": {"source": "traffic", "path": row, "reward": out},
            "c2": {"source": "traffic", "path": row[::-1], "reward": back},
        }
        return self.assemble(stations, classes, {"traffic": traffic})
