"""A slotted network as arrays, and what follows from an allocation without simulating."""

from typing import Any, cast

import attrs
import numpy as np

from lossnet import InputError, Network
from lossnet.plugin import Bools, Embedding, Floats, Ints
from lossnet_plugins.numerics.routing import routing_matrix
from lossnet_plugins.slotted.tables import RANGES, Choice, Setting, SlottedStation

BUFFER, SERVICE, SERVERS = range(3)
UNLIMITED = 2**30  # more jobs than a run can bring
_LINEAR = Embedding()
_LEAK = 1e-12  # keeps the traffic equations solvable when every job is sent back for rework
_MEMORIES_TO_SETTLE = 10  # more would lengthen every run, for a bias already below the noise


def stations_of(network: Network) -> dict[str, SlottedStation]:
    return cast("dict[str, SlottedStation]", network.stations)


@attrs.frozen
class Variable:
    """Where one decision acts: `row` is BUFFER, SERVICE or SERVERS."""

    name: str
    setting: Setting
    row: int
    station: int
    choice: Choice


def variables_of(network: Network) -> tuple[Variable, ...]:
    """The decisions: buffers first, then service times, then servers, each in station order."""
    return tuple(
        Variable(choice.name or f"{name}.{setting}", setting, row, number, choice)
        for row, setting in enumerate(RANGES)
        for number, (name, station) in enumerate(stations_of(network).items())
        if isinstance(choice := station.settings()[setting], Choice)
    )


@attrs.frozen(eq=False)
class SlottedLayout:
    """The network by station. A `design` is an allocation spread out to [setting, station]."""

    variables: tuple[Variable, ...]
    fixed: Floats  # a design, with zeros for what is decided
    arrivals: Floats
    routing: Floats  # [from, to]
    rework: Ints  # the station that takes faulty jobs, or -1
    is_geometric: Bools
    includes_service: Bools
    horizon: int | None  # the slots from empty that the objective is about; None for the long run

    @classmethod
    def of(cls, network: Network) -> "SlottedLayout":
        return network.derived(cls._build)

    @classmethod
    def _build(cls, network: Network) -> "SlottedLayout":
        stations = stations_of(network).values()
        index = {name: number for number, name in enumerate(network.stations)}
        settings = [station.settings().values() for station in stations]
        routing, rules = routing_matrix(network.stations), cast(Any, network.rules)
        return cls(
            variables=variables_of(network),
            fixed=np.array([[0.0 if isinstance(x, Choice) else x for x in s] for s in settings]).T,
            arrivals=np.array([s.arrivals.probability if s.arrivals else 0.0 for s in stations]),
            routing=routing / np.maximum(routing.sum(axis=1, keepdims=True), 1),
            rework=np.array([-1 if s.rework is None else index[s.rework] for s in stations]),
            is_geometric=np.array([s.service.is_geometric for s in stations]),
            includes_service=np.array([s.buffer_includes_service for s in stations]),
            horizon=rules.slots,
        )

    @property
    def is_route(self) -> Bools:
        """[from, to]: whether a job can go that way, by the routing or for rework."""
        return np.asarray((self.routing > 0) | (self.rework[:, None] == range(len(self.rework))))

    def design(self, allocations: Floats) -> Floats:
        """[..., setting, station] from [..., decision]."""
        design = np.broadcast_to(self.fixed, (*allocations.shape[:-1], *self.fixed.shape)).copy()
        for number, variable in enumerate(self.variables):
            design[..., variable.row, variable.station] = allocations[..., number]
        return design

    def mistake(self, allocation: Floats) -> str | None:
        """Why the allocation cannot be simulated, or None."""
        for variable, value in zip(self.variables, allocation, strict=True):
            least, most = RANGES[variable.setting]
            if not least <= value <= most:
                return f"{variable.name} cannot be {value:,.10g}. Give from {least} up to {most:,}."
        return None

    def require_valid(self, allocations: Floats) -> None:
        for allocation in allocations:
            if mistake := self.mistake(allocation):
                raise InputError(mistake)

    def levels(self, design: Floats, row: int, station: int) -> tuple[Ints, Floats]:
        """The whole numbers that one setting takes from slot to slot, with their probabilities."""
        value = min(float(design[row, station]), UNLIMITED)
        if value % 1:
            for variable in self.variables:
                if (variable.row, variable.station) == (row, station):
                    return variable.choice.chances(value, variable.choice.min, variable.choice.max)
        return _LINEAR.chances(value)

    def moves(self, design: Floats) -> Floats:
        """[from, to]: where a served job goes. It is faulty with probability 1 / service time."""
        faulty = np.where(self.rework >= 0, 1 / design[SERVICE], 0)
        moves = self.routing * (1 - faulty[:, None])
        moves[np.arange(len(faulty)), self.rework] += faulty
        return np.asarray(moves)

    def flows(self, design: Floats, arrivals: Floats) -> Floats:
        """The jobs a slot that would reach each station if none were lost or held up."""
        balance = np.eye(len(arrivals)) - (1 - _LEAK) * self.moves(design).T
        return np.asarray(np.maximum(np.linalg.solve(balance, arrivals), 0))

    def overloaded(self, design: Floats) -> Bools:
        """The stations that surely cannot keep up with the arrivals that are never refused."""
        flows = self.flows(design, np.where(np.isinf(design[BUFFER]), self.arrivals, 0))
        stations = range(len(flows))
        most_servers = np.array([self.levels(design, SERVERS, s)[0][-1] for s in stations])
        least_slots = np.array([self.levels(design, SERVICE, s)[0][0] for s in stations])
        load = flows * np.where(self.is_geometric, design[SERVICE], least_slots)
        # A full load is too much, unless arrivals and service are both deterministic.
        is_regular = (flows > 1 - 1e-9) & (~self.is_geometric | (design[SERVICE] == 1))
        margin = np.where(is_regular, 1e-9, -1e-9)
        return np.asarray((load > 1e-9) & (load > most_servers * (1 + margin)))

    def settling_time(self, design: Floats) -> float:
        """A generous count of the slots that the network takes to forget its empty start."""
        flows = self.flows(design, self.arrivals)
        used = (flows > 1e-12) & (design[SERVERS] > 0)
        buffer, slots, servers = design[:, used]
        gap = slots / np.maximum(servers, 1e-3)
        load = flows[used] * gap
        # A queue wanders over `depth` places, which takes depth² services; or it drifts until full.
        depth = np.minimum(buffer + 1, 1 / np.maximum(np.abs(1 - load), 1e-3))
        depth[np.isinf(buffer) & np.isclose(load, 1)] = 1  # unstable, or else deterministic
        distance = np.where((load > 1) & np.isfinite(buffer), buffer + 1, depth)
        return float(_MEMORIES_TO_SETTLE * (slots + gap * depth * distance).sum())
