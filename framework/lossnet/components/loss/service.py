"""Who is served, where and how soon: by a loss model's tallies, or by the allocation alone."""

import functools
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from lossnet.components.model import Model, Tallies
from lossnet.components.stepwise import stepwise
from lossnet.core.errors import Unsupported
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.core.statistics import CERTAIN
from lossnet.network.network import Network

Failure = Literal["lost", "late"]
Share = tuple[Floats, Floats]
_BY_PART = "_by_part"


class Paths:
    """What a network's paths allow, whatever the allocation. Get it with `paths_of`."""

    def __init__(self, network: Network) -> None:
        layout = network.layout
        # As in `LossModel`, but only where the model said it of the journey that it has.
        self.is_at_once = bool(_declared(network.rules, "holds_whole_path"))
        self.overflows = False if self.is_at_once else _declared(network.rules, "overflows")
        self.has_standard = bool(np.isfinite(layout.standard).any())
        self.has_response = self.has_standard or bool(layout.travel.any())
        # By visit: whether its class has any arrivals, and whether first service can be there.
        self.is_live: Bools = layout.rate[layout.owner] > 0
        is_first = np.arange(len(layout.station)) == layout.route_first[layout.route]
        self.may_be_first: Bools = is_first | (self.overflows is not False)
        # The distinct pairs of a station and the free servers needed there, and each visit's pair.
        needs = np.column_stack([layout.station, layout.units + layout.reserve])
        self.needs, pair = np.unique(needs, axis=0, return_inverse=True)
        self.need_of_visit = pair.ravel()


def _declared(model: Model, key: str) -> bool | None:
    """What a model says of its journey. None if that was said of one which it has replaced."""
    journeys = 0
    for members in map(vars, type(model).__mro__):
        journeys += "journey" in members
        if key in members:
            return members[key] if journeys <= 1 and isinstance(members[key], bool) else None
    return None


def paths_of(network: Network) -> Paths:
    return network.derived(Paths)


class Access:
    """Who can be served at all under allocations shaped [..., decision], whatever the demand.

    The stations that `is_closed` marks count as having no servers.
    """

    def __init__(
        self, network: Network, allocations: Floats, is_closed: Bools | bool = False
    ) -> None:
        self.layout, self.paths = network.layout, paths_of(network)
        rota, by_station = self.layout.rota, stepwise(network.rules).servers_by_station
        allocations = rota.most(allocations) if rota else by_station(network, allocations)
        allocations = np.where(is_closed, 0, allocations)
        self.shape = allocations.shape[:-1]
        servers = np.ceil(allocations.reshape(-1, allocations.shape[-1])).T
        self._count = servers.shape[1]
        is_open = servers[self.paths.needs[:, 0]] >= self.paths.needs[:, 1:]
        # [visit, word], with a bit for each allocation: a search asks this of every batch.
        is_open = np.pad(is_open, ((0, 0), (0, -self._count % 64)))
        self._open = np.ascontiguousarray(np.packbits(is_open, axis=1)).view(np.uint64)
        self._open = self._open[self.paths.need_of_visit]

    @functools.cached_property
    def admits(self) -> Bools:
        """[..., visit]: whether the station is large enough ever to admit the customer."""
        return self._unpack(self._open)

    @functools.cached_property
    def lost(self) -> Bools:
        """[..., class]: whether all its customers are lost."""
        combine = np.bitwise_and if self.paths.overflows is False else np.bitwise_or
        serves = combine.reduceat(self._open, self.layout.route_first[:-1])
        if self.layout.has_routes:
            serves = np.bitwise_or.reduceat(serves, self.layout.first_route[:-1])
        return ~self._unpack(serves)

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
        return self.strands_any(True)

    def strands_any(self, is_coming: Bools | bool) -> Bools:
        """The same, for only these classes."""
        return self.shut & self._at_stations((self.lost & is_coming)[..., self.layout.owner])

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
    """A loss model's tallies for some allocations, with those derived that an engine may omit.

    Each share is a pair: a part and its whole. Those of a class come from probes where the engine
    has sent any. Those of everybody, and of a station, always count real customers.
    """

    def __init__(self, network: Network, allocations: Floats, tallies: Tallies) -> None:
        self.network, self.layout, self.paths = network, network.layout, paths_of(network)
        self.allocations, self.tallies = allocations, tallies
        rota, by_station = self.layout.rota, stepwise(network.rules).servers_by_station
        self.servers = rota.mean(allocations) if rota else by_station(network, allocations)
        self.is_coming: Bools | bool = True  # by allocation and class, if they are parts

    def by_part(self) -> "Counts":
        """The counts of a batch in which each part of each allocation stands as an allocation."""
        self["arrived_by_part"]  # refuses an evaluator that has none
        layout, time = self.layout, self["time"]
        tallies = {
            key.removesuffix(_BY_PART): values.reshape(len(values), -1, values.shape[-1])
            for key, values in self.tallies.items()
            if key.endswith(_BY_PART)
        }
        tallies["time"] = np.repeat(time / layout.parts, layout.parts, axis=1)
        counts = Counts(self.network, np.repeat(self.allocations, layout.parts, axis=0), tallies)
        counts.is_coming = np.tile(layout.rate_by_part > 0, (len(self.allocations), 1))
        if layout.rota and layout.period:
            on_duty = layout.rota.mean_by_part(self.allocations, layout.period, layout.parts)
            counts.servers = on_duty.reshape(-1, layout.stations)
        return counts

    @functools.cached_property
    def access(self) -> Access:
        return Access(self.network, self.allocations)

    def __getitem__(self, key: str) -> Floats:
        if key not in self.tallies:
            raise Unsupported(
                f"This evaluator leaves out the tally '{key}', which the targets or measures of "
                f"'{self.network.name}' need. Use another evaluator, or have it supply that."
            )
        return self.tallies[key]

    def of_classes(self, failure: Failure) -> Share:
        """By class, those lost or late, and all who came."""
        all_fail = getattr(self.access, failure)
        if f"probes_{failure}" in self.tallies:
            return self._failures(self[f"probes_{failure}"], self["probes"], all_fail)
        return self._failures(self.real(failure), self["arrived"], all_fail)

    def of_everybody(self, failure: Failure) -> Share:
        """The same over all classes, with a last axis of length one."""
        part, whole = (x.sum(axis=-1, keepdims=True) for x in (self.real(failure), self["arrived"]))
        is_live = self.layout.rate > 0
        all_fail = getattr(self.access, failure)[..., is_live].all(axis=-1, keepdims=True)
        return self._failures(part, whole, all_fail & is_live.any())

    def _failures(self, part: Floats, whole: Floats, all_fail: Bools) -> Share:
        # Its journey may serve one who finds no server, or a run may end before a closed station.
        if self.paths.overflows is None or self.layout.run_length:
            all_fail = all_fail & (part >= whole).all(axis=0)
        return with_known_share(part, whole, all_fail, 1)

    def of_stations(self) -> Share:
        """By station, the requests refused, and all requests."""
        return self.layout.by_station(self["refused"]), self.layout.by_station(self["offered"])

    def travel(self, probed: bool) -> Share:
        """By class, the total time taken to reach those served, and their number."""
        if probed and "probes_travel" in self.tallies:
            return self["probes_travel"], self["probes"] - self["probes_lost"]
        if "travel" in self.tallies:
            return self["travel"], self["arrived"] - self["lost"]
        return (
            self._over_served(self.layout.travel, "travel"),
            self._over_served(np.ones(len(self.layout.travel)), "travel"),
        )

    def real(self, failure: Failure) -> Floats:
        """By class, the real customers who were lost or late."""
        if failure in self.tallies or failure == "lost":
            return self[failure]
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


def with_known_share(part: Floats, whole: Floats, is_known: Bools, share: float | Bools) -> Share:
    """Where a share is known without counting, put it in place of the one that was seen."""
    if not is_known.any():
        return part, whole
    return np.where(is_known, CERTAIN * share, part), np.where(is_known, CERTAIN, whole)
