"""A network's classes and paths as flat arrays, for evaluators and optimisers."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any, Protocol

import attrs
import numpy as np

from lossnet.core.fields import Bools, Floats, Ints
from lossnet.core.rounding import ROUNDING_ERROR
from lossnet.network.arrivals import Arrivals, Recorded
from lossnet.network.elements import CustomerClass, Limits, Station, routes_of, shared_key
from lossnet.network.laws import Empirical, Law
from lossnet.network.periods import (
    common_period,
    log_start,
    mean_rates,
    seen_from,
    timed_period,
    usual_period,
    with_short_year,
)
from lossnet.network.rota import Rota
from lossnet.network.shifts import RunWithEnd, Shift
from lossnet.network.streams import Stream as Stream
from lossnet.network.ties import interleaved


class Tables(Protocol):
    """What a layout reads of a `Network`."""

    @property
    def stations(self) -> Mapping[str, Station]: ...
    @property
    def sources(self) -> Mapping[str, Arrivals]: ...
    @property
    def classes(self) -> Mapping[str, CustomerClass]: ...


class Timing(Protocol):
    """What it reads of shifts and of a run with an end."""

    @property
    def time_unit(self) -> str | None: ...
    @property
    def shifts(self) -> Mapping[str, Shift]: ...
    @property
    def run(self) -> RunWithEnd | None: ...
    @property
    def limits(self) -> Limits: ...


@attrs.frozen(eq=False)
class Layout:
    """Arrays by class and by visit. A visit is one position in one class's path.

    Visits are numbered class by class, so those of class k run from `first[k]` to `first[k + 1]`.
    A class with `routes` has the visits of one route after another, and may list a station in
    several. Routes are numbered class by class too, and a `path` counts as one route.
    """

    stations: int
    streams: tuple[Stream, ...]
    rate: Floats  # by class
    first: Ints  # by class, and one more
    owner: Ints  # by visit: its class
    station: Ints  # by visit
    laws: tuple[Law, ...]  # by visit
    mean: Floats  # by visit
    reward: Floats  # by visit; a class's one reward stands at each of its visits
    units: Ints  # by visit
    reserve: Ints  # by visit
    period: float | None  # what every profile and shift repeats within, or the run with an end
    parts: int  # into how many equal parts results split the period
    travel: Floats = attrs.field(kw_only=True)  # by visit; 0 where the class gives none
    standard: Floats = attrs.field(kw_only=True)  # by class; infinite where it gives none
    year: float | None = attrs.field(kw_only=True, default=None)  # if `period` is one, shortened
    # The visits at which a class's second and later routes begin.
    alternatives: Ints = attrs.field(kw_only=True, factory=lambda: np.zeros(0, np.int64))
    rota: Rota | None = attrs.field(kw_only=True, default=None)
    run_length: float | None = attrs.field(kw_only=True, default=None)
    # Time 0 of that run, since a Monday's midnight. The streams and the rota are seen from then.
    run_start: float = attrs.field(kw_only=True, default=0.0)
    occupied: Ints = attrs.field(kw_only=True)  # by station, at time 0 of that run
    each_part: bool = attrs.field(kw_only=True, default=False)  # never with a single part

    @occupied.default
    def _empty(self) -> Ints:
        return np.zeros(self.stations, np.int64)

    @travel.default
    def _no_travel(self) -> Floats:
        return np.zeros(len(self.station))

    @standard.default
    def _no_standard(self) -> Floats:
        return np.full(len(self.rate), np.inf)

    @classmethod
    def of(cls, network: Tables, timing: Timing | None = None) -> "Layout":
        classes = list(network.classes.values())
        index = {name: number for number, name in enumerate(network.stations)}
        lengths = np.array([len(_stops(each)) for each in classes], dtype=np.int64)
        first = np.concatenate([[0], lengths.cumsum()])
        route_ends = np.cumsum([len(route) for each in classes for route in routes_of(each)])
        streams = _streams(network)
        run_length = timing.run.length if timing and timing.run else None
        run_start = timing.run.origin(timing.time_unit) if timing and timing.run else 0.0
        if timing and run_start:
            streams = seen_from(streams, run_start, timing.time_unit)
        rate = mean_rates(streams, len(classes), run_length, 1)[0]
        laws = tuple(law for each in classes for law in _laws(each, network))

        def by_visit(key: str, dtype: type) -> Any:
            values = (by_position(getattr(each, key) or 0, each) for each in classes)
            return np.array([value for row in values for value in row], dtype=dtype)

        trips = (by_position(shared_key(each, "travel") or 0, each) for each in classes)
        standards = (shared_key(each, "standard") for each in classes)
        year, rota = common_period(streams)[0], None
        if timing:
            usual = usual_period(streams)
            origin = run_start or (log_start(streams) if timing.shifts else 0.0)
            rota = Rota.of(
                network.stations, timing.shifts, timing.time_unit, usual, run_length, origin
            )
        period: float | None
        if rota or run_length:
            year, (period, parts) = None, timed_period(streams, rota, run_length)
        else:
            streams = with_short_year(streams, laws)
            period, parts = common_period(streams)
        occupied = [shared_key(each, "occupied") or 0 for each in network.stations.values()]
        return cls(
            stations=len(index),
            streams=streams,
            rate=rate,
            first=first,
            owner=np.repeat(np.arange(len(classes)), lengths),
            station=np.array([index[name] for each in classes for name in _stops(each)], int),
            laws=laws,
            mean=np.array([law.mean for law in laws]),
            reward=by_visit("reward", np.float64),
            units=by_visit("units", np.int64),
            reserve=by_visit("reserve", np.int64),
            period=period,
            parts=parts,
            year=None if year == period else year,
            travel=np.array([trip for row in trips for trip in row], float),
            standard=np.array([np.inf if each is None else each for each in standards], float),
            alternatives=np.setdiff1d(route_ends, first).astype(np.int64),
            rota=rota,
            run_length=run_length,
            run_start=run_start,
            occupied=np.array(occupied, np.int64),
            each_part=bool(timing and shared_key(timing.limits, "each_part") and parts > 1),
        )

    @functools.cached_property
    def rate_by_part(self) -> Floats:
        """[part, class]: the mean rate of arrivals."""
        return mean_rates(self.streams, len(self.rate), self.period, self.parts)

    @property
    def has_routes(self) -> bool:
        """Whether any class has a choice of route."""
        return bool(len(self.alternatives))

    @functools.cached_property
    def route_first(self) -> Ints:
        """By route, and one more: its first visit."""
        return np.sort(np.concatenate([self.first, self.alternatives]))

    @functools.cached_property
    def route(self) -> Ints:
        """By visit: its route."""
        return np.repeat(np.arange(len(self.route_first) - 1), np.diff(self.route_first))

    @functools.cached_property
    def first_route(self) -> Ints:
        """By class, and one more: its first route."""
        return np.searchsorted(self.route_first, self.first)

    def routes(self, customer_class: int) -> list[range]:
        """The visits of each of a class's routes, in the order that it tries them."""
        first, beyond = self.first_route[customer_class : customer_class + 2]
        return [range(*ends) for ends in itertools.pairwise(self.route_first[first : beyond + 1])]

    @property
    def slack(self) -> Floats:
        """By visit, how long a customer first served there may wait and still be in time."""
        return np.asarray(self.standard[self.owner] * (1 + ROUNDING_ERROR) - self.travel)

    @property
    def in_time(self) -> Bools:
        """By visit, whether a customer who is first served there, with no wait, is in time."""
        return self.slack >= 0

    def visits(self, customer_class: int) -> range:
        return range(self.first[customer_class], self.first[customer_class + 1])

    def by_station(self, values: Floats) -> Floats:
        """Sum the last axis, which is by visit, into one by station."""
        if values.ndim == 1:
            return np.bincount(self.station, values, self.stations).astype(float, copy=False)
        totals = np.zeros((self.stations, *values.shape[:-1]))
        np.add.at(totals, self.station, np.moveaxis(values, -1, 0))
        return np.moveaxis(totals, 0, -1)

    def by_class(self, values: Floats) -> Floats:
        """Sum the last axis, which is by visit, into one by class."""
        return np.add.reduceat(values, self.first[:-1], axis=-1)

    def before(self, values: Floats) -> Floats:
        """By visit, the sum of `values` over the earlier visits of its path."""
        sums = values.cumsum() - values
        return np.asarray(sums - sums[self.first[self.owner]])


def by_position(value: Any, customer_class: CustomerClass) -> tuple[Any, ...]:
    """A key that is one value or a list, as a value for each visit of the class."""
    if not isinstance(value, tuple):
        return (value,) * len(_stops(customer_class))
    if routes := shared_key(customer_class, "routes"):  # then a list goes by route
        return tuple(each for each, route in zip(value, routes, strict=True) for _ in route)
    return value


def _stops(customer_class: CustomerClass) -> list[str]:
    return [name for route in routes_of(customer_class) for name in route]


def _laws(each: CustomerClass, network: Tables) -> tuple[Law, ...]:
    if isinstance(each.arrivals, Recorded) and each.arrivals.stays:
        recorded = tuple(Empirical(stays) for stays in each.arrivals.stays)
        return by_position(recorded if len(recorded) > 1 else recorded[0], each)
    if each.service:
        return by_position(each.service, each)
    laws: tuple[Any, ...] = tuple(network.stations[name].service for name in _stops(each))
    return laws


def _streams(network: Tables) -> tuple[Stream, ...]:
    streams = []
    shares: dict[str, dict[int, float]] = {}
    for number, each in enumerate(network.classes.values()):
        if each.arrivals is not None:
            streams.append(Stream(each.arrivals, (number,), (1.0,)))
        elif each.source is not None and each.share:
            shares.setdefault(each.source, {})[number] = each.share
    for source, weights in shares.items():
        total = sum(weights.values())
        chances = tuple(weight / total for weight in weights.values())
        streams.append(Stream(network.sources[source], tuple(weights), chances))
    streams = [stream for stream in streams if stream.arrivals.rate > 0]
    pairs = zip(streams, interleaved([stream.arrivals for stream in streams]), strict=True)
    return tuple(attrs.evolve(stream, arrivals=arrivals) for stream, arrivals in pairs)


class OwnLayout:
    """The part of `Stepwise` that a network needs: a model that lays out its own classes."""

    __slots__ = ()

    def lay_out(self, network: Any) -> Layout:
        """What `network.layout` is."""
        return Layout.of(network, network)
