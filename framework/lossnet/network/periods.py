"""The period that results cover, its parts, and the rates of arrival in each."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import cast

import attrs
import numpy as np

from lossnet.core.errors import InputError
from lossnet.core.fields import Floats
from lossnet.core.rounding import ROUNDING_ERROR
from lossnet.core.units import spoken
from lossnet.network.arrivals import MAP, MMPP, MOST_PARTS, Poisson, Profile, Recorded
from lossnet.network.elements import has_own_key
from lossnet.network.laws import Law
from lossnet.network.rota import MOST_REPEATS, Rota, shared_period
from lossnet.network.streams import Stream

_USUAL_PARTS, _MOST_EVEN_PARTS = 24, 336  # where no profile gives the parts
_FINEST_SPLIT = 4  # of a part, to fit a run. Finer would make `each_part` stricter than was asked
_CUSTOMERS_IN_A_YEAR = 60_000  # about a usual replication. A busier year is shortened
_STAYS_IN_A_SEASON = 50  # of a shortened year: fewer would blur one season into the next


def with_short_year(streams: tuple[Stream, ...], laws: Sequence[Law]) -> tuple[Stream, ...]:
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


def common_period(streams: Sequence[Stream]) -> tuple[float | None, int]:
    """The profiles' common period (the longest, if they share none) and its number of parts."""
    if not (profiles := profiles_of(streams)):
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


def profiles_of(streams: Sequence[Stream]) -> list[Profile]:
    return [stream.arrivals for stream in streams if isinstance(stream.arrivals, Profile)]


def usual_period(streams: Sequence[Stream]) -> float | None:
    """The longest profile's period, after which a shift repeats unless it says when."""
    return max((each.period for each in profiles_of(streams)), default=None)


def log_start(streams: Sequence[Stream]) -> float:
    """How long after a Monday's midnight time 0 is. Only a log moves it."""
    logs = [s.arrivals for s in streams if isinstance(s.arrivals, Recorded)]
    # A subclass may have its own meaning for the name.
    ours = (each for each in logs if not has_own_key(cast(type, type(each)), "start"))
    starts = {each.start or 0.0 for each in ours} | ({0.0} if profiles_of(streams) else set())
    if len(starts) > 1:
        raise InputError(
            "shifts: the arrivals start at different times of the week. Give every log the same "
            "`start`, which must be 0 beside a profile."
        )
    return max(starts, default=0.0)


def seen_from(streams: Sequence[Stream], start: float, time_unit: str | None) -> tuple[Stream, ...]:
    """The streams of a run whose time 0 is `start`. Only those with a period keep a clock."""

    def moved(stream: Stream) -> Stream:
        arrivals = stream.arrivals
        # Both, since a plugin's `year` need not be a whole number of its periods.
        cycles = (getattr(arrivals, key, None) for key in ("period", "year"))
        if _are_whole(np.array([start / x for x in cycles if isinstance(x, int | float) and x])):
            return stream
        if type(arrivals) is not Profile:
            raise InputError(
                f"run.start: the arrivals '{arrivals.tag}' can only start with their period. "
                "Remove start, or give them as a profile."
            )
        width = arrivals.period / len(arrivals.rates)
        if not _are_whole(np.array(start / width)):
            raise InputError(
                f"run.start: it falls within a part of a profile, whose parts last "
                f"{spoken(width, time_unit)}. Start {spoken(start % width, time_unit)} earlier, or "
                "repeat each rate to make the parts shorter."
            )
        return attrs.evolve(stream, arrivals=arrivals._from_part(round(start / width)))

    return tuple(map(moved, streams))


def timed_period(
    streams: Sequence[Stream], rota: Rota | None, run_length: float | None
) -> tuple[float, int]:
    """The period of results with shifts or an end, and its parts: the profiles', if any."""
    of_profiles, parts = common_period(streams)
    period = run_length or shared_period([p for p in (of_profiles, rota and rota.cycle) if p])
    if period is None:
        raise InputError(
            "shifts: they never repeat together with the arrivals. Make `every` a whole number "
            "of the profile's periods, or the other way round."
        )
    if run_length and of_profiles:  # a run is short, so it shows hours even if there are seasons
        of_profiles, parts = min(p.period / len(p.rates) for p in profiles_of(streams)), 1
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


def expected_arrivals(profile: Profile, edges: Floats) -> Floats:
    """The mean number who come between each edge and the next."""
    rates, width = profile.all_rates, profile.period / len(profile.rates)
    laps, within = np.divmod(np.round(edges / width, 9), len(rates))
    so_far = np.append(0, rates.cumsum())
    if profile.has_ties:  # all of a part come at its start
        within = np.ceil(within)
    numbers = np.diff(laps * so_far[-1] + np.interp(within, np.arange(len(so_far)), so_far)) * width
    return np.where(numbers < ROUNDING_ERROR * numbers.max(), 0.0, numbers)


def mean_rates(streams: Sequence[Stream], classes: int, span: float | None, parts: int) -> Floats:
    """[part, class]: the mean rates in equal parts of the first `span`, or in the long run."""
    rates = np.zeros((parts, classes))
    for stream in streams:
        arrivals, rate = stream.arrivals, np.full(parts, stream.arrivals.rate)
        if span and isinstance(arrivals, Profile):
            rate = expected_arrivals(arrivals, np.linspace(0, span, parts + 1)) * parts / span
        rates[:, list(stream.classes)] = np.outer(rate, stream.chances)
    return rates
