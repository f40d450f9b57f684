"""Section 4.4 of Patch, Squillante and van de Ven (2022)."""

from collections.abc import Sequence
from typing import Annotated

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Number
from lossnet_topologies._paper import ARRIVAL_RATES, COSTS, Family, Sampler, rounded
from lossnet_topologies._parts import Classes, Table, coxian

_PATHS = (
    (0,), (0, 2), (0, 2, 4), (0, 3), (0, 3, 4), (0, 3, 5),
    (1,), (1, 3), (1, 3, 5), (1, 2), (1, 2, 5), (1, 2, 4),
)  # fmt: skip
_GAP_CVS = (0.75, 2, 3.25)
_SERVICE_CVS = ((2, 3.75, 5), (1.5, 3, 4.5), (1.5,))  # by tier
# The paper's means of up to 0.2, at its arrival rates of up to 0.2, would leave every server idle.
_SERVICE_MEANS = (0.3, 2.0)


@attrs.frozen
class Canonical(Family):
    """Three tiers of stations, with renewal arrivals and very variable Coxian service.

    There are two `classes` a station unless given. At any size but the paper's, paths are drawn.
    """

    name = "canonical"
    precedence = 4
    stations: Annotated[int, Number(least=3, most=5_000, whole=True)] = 6
    classes: Classes | None = None

    def build(self) -> Network:
        draw = Sampler(self.seed)
        tiers = [tier.tolist() for tier in np.array_split(np.arange(self.stations), 3)]
        stations = [
            {"cost": draw.between(*COSTS), "service": _service(draw, cvs)}
            for tier, cvs in zip(tiers, _SERVICE_CVS, strict=True)
            for _ in tier
        ]
        count = self.classes or 2 * self.stations
        is_papers = (self.stations, count) == (6, len(_PATHS))
        paths = _PATHS if is_papers else [_path(draw, tiers, k) for k in range(count)]
        sources = {f"in{entry + 1}": _renewal(draw) for entry in tiers[0][:count]}
        classes = {
            f"c{k + 1}": {
                "source": f"in{path[0] + 1}",
                "path": path,
                "reward": draw.rewards(5, path),
            }
            for k, path in enumerate(paths)
        }
        return self.assemble(stations, classes, sources)


def _service(draw: Sampler, cvs: Sequence[float]) -> Table:
    return coxian(draw.between(*_SERVICE_MEANS), draw.one_of(cvs))


def _renewal(draw: Sampler) -> Table:
    gap = rounded(1 / draw.between(*ARRIVAL_RATES))
    return {"process": "renewal", **coxian(gap, draw.one_of(_GAP_CVS))}


def _path(draw: Sampler, tiers: Sequence[Sequence[int]], k: int) -> tuple[int, ...]:
    """As long as one of the paper's, going on to the station straight ahead or the next one."""
    stops = len(_PATHS[draw.rng.integers(len(_PATHS))])
    rows = k % len(tiers[0]) + np.cumsum([0, *draw.rng.integers(2, size=stops - 1)])
    return tuple(tier[row % len(tier)] for tier, row in zip(tiers, rows, strict=False))
