"""A network's classes and paths as flat arrays, for evaluators and optimisers."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, Protocol

import attrs
import numpy as np

from lossnet.core.errors import InputError
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.core.rounding import ROUNDING_ERROR
from lossnet.network.arrivals import MAP, MMPP, MOST_PARTS, Arrivals, Poisson, Profile, Recorded
from lossnet.network.elements import CustomerClass, Limits, Station, routes_of, shared_key
from lossnet.network.laws import Empirical, Law
from lossnet.network.rota import MOST_REPEATS, Rota, shared_period
from lossnet.network.shifts import RunWithEnd, Shift
from lossnet.network.ties import interleaved

_USUAL_PARTS, _MOST_EVEN_PARTS = 24, 336  # where no profile gives the parts
_FINEST_SPLIT = 4  # of a part, to fit a run. Finer would make `each_part` stricter than was asked
_CUSTOMERS_IN_A_YEAR = 60_000  # about a usual replication. A busier year is shortened
_STAYS_IN_A_SEASON = 50  # of a shortened year: fewer would blur one season into the next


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
class Stream:
    """One arrival process, and the chance that an arrival belongs to each of its classes."""

    arrivals: Arrivals
    classes: tuple[int, ...]
    chances: tuple[float, ...]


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
        rate = _rates(streams, len(classes), run_length, 1)[0]
        laws = tuple(law for each in classes for law in _laws(each, network))

        def by_visit(key: str, dtype: type) -> Any:
            values = (by_position(getattr(each, key) or 0, each) for each in classes)
            return np.array([value for row in values for value in row], dtype=dtype)

        trips = (by_position(shared_key(each, "travel") or 0, each) for each in classes)
        standards = (shared_key(each, "standard") for each in classes)
        year, rota = _common_period(streams)[0], None
        if timing:
            usual = max((p.period for p in _profiles(streams)), default=None)
            origin = log_start(streams) if timing.shifts else 0.0
            rota = Rota.of(
                network.stations, timing.shifts, timing.time_unit, usual, run_length, origin
            )
        period: float | None
        if rota or run_length:
            year, (period, parts) = None, _timed_period(streams, rota, run_length)
        else:
            streams = _with_short_year(streams, laws)
            period, parts = _common_period(streams)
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
            occupied=np.array(occupied, np.int64),
            each_part=bool(timing and shared_key(timing.limits, "each_part") and parts > 1),
        )

    @functools.cached_property
    def rate_by_part(self) -> Floats:
        """[part, class]: the mean rate of arrivals."""
        return _rates(self.streams, len(self.rate), self.period, self.parts)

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


def _with_short_year(streams: tuple[Stream, ...], laws: Sequence[Law]) -> tuple[Stream, ...]:
    """The streams with each season cut to a few periods, where a year would be long to simulate.

    Every season keeps its share of the time. If it still lasts many stays, the network forgets
    one season early in the next, and so the long-run averages are the same.
    """
    profiles = [s.arrivals for s in streams if type(s.arrivals) is Profile]
    years = {(p.year, len(p.seasons or ())) for p in profiles if p.year}
    is_known = all(type(s.arrivals) in (Profile, Poisson, MMPP, MAP) for s in streams)
    if len(years) != 1 or not is_known:
        return streams
    (year, seasons), period = years.pop(), max(p.period for p in profiles)
    is_nested = all(math.isclose(period, round(period / p.period) * p.period) for p in profiles)
    customers = year * sum(s.arrivals.rate for s in streams)
    if not is_nested or customers <= _CUSTOMERS_IN_A_YEAR:
        return streams
    passage = sum(law.mean + law.residual for law in set(laws))
    share = max(_CUSTOMERS_IN_A_YEAR / customers, _STAYS_IN_A_SEASON * passage * seasons / year)
    short = math.ceil(min(share, 1) * year / seasons / period) * period * seasons
    if short >= year:
        return streams
    return tuple(
        attrs.evolve(s, arrivals=attrs.evolve(s.arrivals, year=short))
        if type(s.arrivals) is Profile and s.arrivals.year
        else s
        for s in streams
    )


def _common_period(streams: Sequence[Stream]) -> tuple[float | None, int]:
    """The profiles' common period (the longest, if they share none) and its number of parts."""
    if not (profiles := _profiles(streams)):
        return None, 1
    # Results are by season if there are seasons: a year of hours would be unreadable.
    seasonal = [(p._key("year"), len(p._key("seasons"))) for p in profiles if p._key("year")]
    cycles = [(p.period, len(p.rates)) for p in profiles if not p._key("year")]
    longest, parts = max(seasonal + cycles)
    ratios = [longest / period for period, _ in seasonal + cycles]
    repeats = math.lcm(*(Fraction(r).limit_denominator(MOST_REPEATS).denominator for r in ratios))
    if repeats > MOST_REPEATS or repeats * parts > MOST_PARTS:
        repeats = 1
    finest = max(round(repeats * longest / period * count) for period, count in seasonal or cycles)
    return repeats * longest, min(finest, MOST_PARTS)


def _profiles(streams: Sequence[Stream]) -> list[Profile]:
    return [stream.arrivals for stream in streams if isinstance(stream.arrivals, Profile)]


def log_start(streams: Sequence[Stream]) -> float:
    """How long after a Monday's midnight time 0 is. Only a log moves it."""
    logs = [s.arrivals for s in streams if isinstance(s.arrivals, Recorded)]
    # A subclass may have its own meaning for the name.
    ours = (a for a in logs if type(a) is Recorded or attrs.fields(type(a)).start.inherited)
    starts = {each.start or 0.0 for each in ours} | ({0.0} if _profiles(streams) else set())
    if len(starts) > 1:
        raise InputError(
            "shifts: the arrivals start at different times of the week. Give every log the same "
            "`start`, which must be 0 beside a profile."
        )
    return max(starts, default=0.0)


def _timed_period(
    streams: Sequence[Stream], rota: Rota | None, run_length: float | None
) -> tuple[float, int]:
    """The period of results with shifts or an end, and its parts: the profiles', if any."""
    of_profiles, parts = _common_period(streams)
    period = run_length or shared_period([p for p in (of_profiles, rota and rota.cycle) if p])
    if period is None:
        raise InputError(
            "shifts: they never repeat together with the arrivals. Make `every` a whole number "
            "of the profile's periods, or the other way round."
        )
    if run_length and of_profiles:  # a run is short, so it shows hours even if there are seasons
        of_profiles, parts = min(p.period / len(p.rates) for p in _profiles(streams)), 1
    if of_profiles:
        # A run of two and a half parts is shown in halves, so that each has one rate.
        count = Fraction(period / of_profiles * parts).limit_denominator(_FINEST_SPLIT).numerator
        return period, min(max(count, 1), MOST_PARTS)
    if rota is None:
        return period, _USUAL_PARTS
    if not _are_whole(np.array(log_start(streams) / period)):  # parts would get the wrong hours
        return period, 1
    fits = (n for n in range(1, _MOST_EVEN_PARTS + 1) if _are_whole(rota.edges * n / period))
    return period, next(fits, _USUAL_PARTS)


def _are_whole(values: Floats) -> bool:
    return bool(np.allclose(values, values.round(), rtol=0, atol=1e-6))


def _rates(streams: Sequence[Stream], classes: int, span: float | None, parts: int) -> Floats:
    """[part, class]: the mean rates in equal parts of the first `span`, or in the long run."""
    rates = np.zeros((parts, classes))
    for stream in streams:
        arrivals, rate = stream.arrivals, np.full(parts, stream.arrivals.rate)
        if span and isinstance(arrivals, Profile):
            own, width = arrivals.all_rates, arrivals.period / len(arrivals.rates)
            laps, within = np.divmod(np.round(np.linspace(0, span / width, parts + 1), 9), len(own))
            so_far = np.append(0, own.cumsum())
            if arrivals.has_ties:  # all of a part come at its start
                within = np.ceil(within)
            expected = laps * so_far[-1] + np.interp(within, np.arange(len(so_far)), so_far)
            rate = np.diff(expected) * width * parts / span
            rate[rate < ROUNDING_ERROR * rate.max()] = 0
        rates[:, list(stream.classes)] = np.outer(rate, stream.chances)
    return rates


class OwnLayout:
    """The part of `Stepwise` that a network needs: a model that lays out its own classes."""

    __slots__ = ()

    def lay_out(self, network: Any) -> Layout:
        """What `network.layout` is."""
        return Layout.of(network, network)
