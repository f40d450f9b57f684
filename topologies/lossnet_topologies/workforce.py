"""Random networks of the sizes in Section 6.2 of Jung, Lu, Shah, Sharma and Squillante.

The paper's own came from companies, and are not published.
"""

from typing import Annotated

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Ints, Number, Seed, Topology
from lossnet_topologies._parts import Classes, Stations, route

_TEAM_SIZES = (2, 6)  # skills, before those that no project drew are handed out
_LOADS = (1, 10)
_WAGES = (0.5, 1.5)
_MARKUPS = (1.5, 3.0)


@attrs.frozen
class Workforce(Topology):
    """Projects (`routes`) that each need several skills (`links`) at once, critically loaded.

    Each skill has exactly the staff that it would keep busy if no project were turned away.
    A project needs from 1 to `units` people of each of its skills, and earns more than their wages.
    """

    name = "workforce"
    routes: Classes = 37
    links: Stations = 84
    units: Annotated[int, Number(least=1, most=100, whole=True)] = 1
    scale: Annotated[int, Number(least=1, most=10_000, whole=True)] = 1
    seed: Seed = 1

    def build(self) -> Network:
        rng = np.random.default_rng(self.seed)
        wages = rng.uniform(*_WAGES, self.links).round(2)
        staff, projects = np.zeros(self.links, int), {}
        for number, team in enumerate(self._teams(rng), start=1):
            load = int(rng.integers(*_LOADS, endpoint=True)) * self.scale
            markup = rng.uniform(*_MARKUPS)
            people = rng.integers(1, self.units, len(team), endpoint=True)
            staff[team] += load * people
            projects[f"project{number}"] = route(
                load,
                [f"skill{skill + 1}" for skill in team],
                units=people if self.units > 1 else 1,
                reward=round(markup * float(people @ wages[team]), 2),
            )
        skills = {
            f"skill{skill + 1}": {"cost": wages[skill], "capacity": staff[skill]}
            for skill in range(self.links)
        }
        return Network(name=self.name, model="circuit", stations=skills, classes=projects)

    def _teams(self, rng: np.random.Generator) -> list[Ints]:
        """Each project's skills. A few skills are in wide demand, and every one is in some."""
        demand = 1 / np.sqrt(np.arange(1, self.links + 1))
        sizes = np.minimum(rng.integers(*_TEAM_SIZES, self.routes, endpoint=True), self.links)
        teams = [
            set(rng.choice(self.links, size, replace=False, p=demand / demand.sum()).tolist())
            for size in sizes
        ]
        for skill in sorted(set(range(self.links)).difference(*teams)):
            teams[rng.integers(self.routes)].add(skill)
        return [np.array(sorted(team)) for team in teams]
