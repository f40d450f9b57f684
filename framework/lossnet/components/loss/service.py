"""Who is served, where and how soon: by a loss model's tallies, or by the allocation alone."""

import functools
from typing import Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from lossnet.components.model import Model, Tallies
from lossnet.core.errors import Unsupported
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.network.network import Network

Fate = Literal["lost", "late"]


@attrs.frozen(eq=False)
class Paths:
    """What a network's paths allow, whatever the allocation. Get it with `network.derived`."""

    overflows: bool | None  # as in `LossModel`
    is_at_once: bool  # whether a customer asks its whole path at once
    has_standard: bool
    has_response: bool  # whether there is any travel or standard to report on
    is_live: Bools  # by visit: whether its class has any arrivals
    may_be_first: Bools  # by visit: whether a customer's first service can be there
    door: Ints  # by visit: its kind, by station and by the free servers needed to get in
    door_station: Ints
    door_need: Ints

    @classmethod
    def of(cls, network: Network) -> "Paths":
        layout = network.layout
        is_at_once = bool(_declared(network.rules, "holds_whole_path"))
        overflows = False if is_at_once else _declared(network.rules, "overflows")
        is_first = np.arange(len(layout.station)) == layout.first[layout.owner]
        needs = np.column_stack([layout.station, layout.units + layout.reserve])
        doors, door = np.unique(needs, axis=0, return_inverse=True)
        has_standard = bool(np.isfinite(layout.standard).any())
        return cls(
            overflows=overflows,
            is_at_once=is_at_once,
            has_standard=has_standard,
            has_response=has_standard or bool(layout.travel.any()),
            is_live=layout.rate[layout.owner] > 0,
            may_be_first=is_first | (overflows is not False),
            door=door.ravel(),
            door_station=doors[:, 0],
            door_need=doors[:, 1],
        )


def _declared(model: Model, key: str) -> bool | None:
    """What a model says of its journey. None if that was said of one which it has replaced."""
    journeys = 0
    for members in map(vars, type(model).__mro__):
        journeys += "journey" in members
        if key in members:
            return members[key] if journeys <= 1 and isinstance(members[key], bool) else None
    return None


def paths_of(network: Network) -> Paths:
    return network.derived(Paths.of)


class Prospects:
    """What is certain under allocations shaped [..., station], before any customer arrives."""

    def __init__(self, network: Network, allocations: Floats) -> None:
        self.layout, self.paths = network.layout, paths_of(network)
        self.shape = allocations.shape[:-1]
        servers = np.ceil(allocations.reshape(-1, allocations.shape[-1])).T
        self._count = servers.shape[1]
        is_open = servers[self.paths.door_station] >= self.paths.door_need[:, None]
        # [visit, word], with a bit for each allocation: a search asks this of every batch.
        is_open = np.pad(is_open, ((0, 0), (0, -self._count % 64)))
        self._open = np.ascontiguousarray(np.packbits(is_open, axis=1)).view(np.uint64)
        self._open = self._open[self.paths.door]

    @functools.cached_property
    def admits(self) -> Bools:
        """[..., visit]: whether the station is large enough ever to admit the customer."""
        return self._unpack(self._open)

    @functools.cached_property
    def lost(self) -> Bools:
        """[..., class]: whether all its customers are lost."""
        combine = np.bitwise_and if self.paths.overflows is False else np.bitwise_or
        return ~self._unpack(combine.reduceat(self._open, self.layout.first[:-1]))

    @functools.cached_property
    def late(self) -> Bools:
        """[..., class]: whether none of its customers is in time."""
        timely = self._open * (self.layout.in_time & self.paths.may_be_first)[:, None]
        return self.lost | ~self._unpack(np.bitwise_or.reduceat(timely, self.layout.first[:-1]))

    @functools.cached_property
    def shut(self) -> Bools:
        """[..., station]: whether it admits nobody."""
        return ~self._at_stations(self.admits)

    @functools.cached_property
    def strands(self) -> Bools:
        """[..., station]: whether it is shut, and a class that lists it cannot be served at all."""
        return self.shut & self._at_stations(self.lost[..., self.layout.owner])

    @functools.cached_property
    def reached(self) -> Bools:
        """[..., station]: whether anybody can get as far as asking it."""
        if self.paths.overflows is not False or self.paths.is_at_once:
            return self._at_stations(np.ones_like(self.admits))
        barriers: Ints = np.cumsum(~self.admits, axis=-1) - ~self.admits
        return self._at_stations(barriers == barriers[..., self.layout.first[self.layout.owner]])

    def _at_stations(self, by_visit: Bools) -> Bools:
        return self.layout.by_station((by_visit & self.paths.is_live).astype(float)) > 0

    def _unpack(self, words: NDArray[np.uint64]) -> Bools:
        bits = np.unpackbits(words.view(np.uint8), axis=1, count=self._count)
        return bits.T.astype(bool).reshape(*self.shape, -1)


class Counts:
    """A loss model's tallies, with those worked out that an engine may leave out.

    Each answer is a part and its whole. Those of a class come from probes where the engine has
    sent any. Those of everybody, and of a station, always count real customers.
    """

    def __init__(self, network: Network, tallies: Tallies) -> None:
        self.network, self.layout, self.paths = network, network.layout, paths_of(network)
        self.tallies = tallies

    def __getitem__(self, key: str) -> Floats:
        if key not in self.tallies:
            raise Unsupported(
                f"This evaluator leaves out the tally '{key}', which the targets or measures of "
                f"'{self.network.name}' need. Use another, such as simpy, or have it supply that."
            )
        return self.tallies[key]

    def of_classes(self, fate: Fate) -> tuple[Floats, Floats]:
        """By class, those lost or late, and all who came."""
        if self._is_probed(fate):
            return self[f"probes_{fate}"], self["probes"]
        return self.real(fate), self["arrived"]

    def of_everybody(self, fate: Fate) -> tuple[Floats, Floats]:
        return self.real(fate).sum(axis=-1), self["arrived"].sum(axis=-1)

    def of_stations(self) -> tuple[Floats, Floats]:
        """By station, the requests refused, and all requests."""
        return self.layout.by_station(self["refused"]), self.layout.by_station(self["offered"])

    def travel(self, probed: bool) -> tuple[Floats, Floats]:
        """By class, the total time taken to reach those served, and their number."""
        if probed and self._is_probed("travel"):
            return self["probes_travel"], self["probes"] - self["probes_lost"]
        if "travel" in self.tallies:
            return self["travel"], self["arrived"] - self["lost"]
        return (
            self._over_served(self.layout.travel, "travel"),
            self._over_served(np.ones(len(self.layout.travel)), "travel"),
        )

    def _is_probed(self, what: str) -> bool:
        return f"probes_{what}" in self.tallies

    def real(self, fate: Fate) -> Floats:
        """By class, the real customers who were lost or late."""
        if fate in self.tallies or fate == "lost":
            return self[fate]
        late = self["lost"] + self._over_served((~self.layout.in_time).astype(float), "late")
        return np.minimum(late, self["arrived"])

    def _over_served(self, by_visit: Floats, tally: str) -> Floats:
        """By class, the sum over those served of a value at the visit of their first service."""
        layout = self.layout
        at_first = by_visit[layout.first[:-1]]
        if self.paths.overflows is False or (by_visit == at_first[layout.owner]).all():
            return np.maximum(self["arrived"] - self["lost"], 0) * at_first
        if self.paths.overflows is None or "offered" not in self.tallies:
            return self[tally]  # nothing else says where customers were served, so this refuses
        return layout.by_class(np.maximum(self["offered"] - self["refused"], 0) * by_visit)
