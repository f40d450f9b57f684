"""The demand that a fitted network is to be sized for, and the sentences that say so."""

from collections.abc import Iterator

import attrs
import numpy as np

from lossnet.core.fields import Floats
from lossnet.network.arrivals import Arrivals, Poisson, Profile
from lossnet.network.laws import Empirical
from lossnet.tasks.fit.arrivals.streams import Stream
from lossnet.tasks.fit.stays import MOST_VALUES, LawFit, rounded

_MOST_SENTENCES = 3  # one for each of the largest streams that change


def in_whole_days(fit: LawFit, stays: Floats, day: float) -> LawFit:
    """Equally likely stays of whole days, with the sample's mean.

    Where customers come only at midnight, any fraction of a day would hold a server for all of it.
    """
    days, count = np.sort(stays / day), min(len(stays), MOST_VALUES)
    edges = np.linspace(0, len(days), count + 1)
    totals = np.interp(edges, np.arange(len(days) + 1), np.append(0, days.cumsum())) / edges[1]
    values = np.sort(np.diff(np.floor(totals.round(6) + 0.5))) * day
    if not values.any():
        return fit
    if values[0] == values[-1]:
        values = values[:1]
    return attrs.evolve(fit, law=Empirical(tuple(values.tolist())))


def planned(stream: Stream) -> Arrivals:
    """The stream's arrivals at the level to plan for; in a census, at each midnight."""
    arrivals, level, census_day = stream.arrivals, stream.level, stream.census_day
    if census_day and isinstance(arrivals, Poisson):
        arrivals = Profile((arrivals.rate,), census_day)
    if not isinstance(arrivals, Profile):
        return arrivals if level == 1 else arrivals.scaled(level)
    if level != 1:
        rates = tuple(rounded(rate * level, 4) for rate in arrivals.rates)
        arrivals = attrs.evolve(arrivals, rates=rates)
    if census_day and np.isclose(arrivals.period / len(arrivals.rates), census_day):
        arrivals = attrs.evolve(arrivals, at_start=True)
    return arrivals


def cautions(streams: list[Stream], is_recorded: bool = False) -> Iterator[str]:
    """What the reader must know of trends and slow swings."""
    changing = [s for s in streams if s.demand and (s.demand.trend or s.demand.swing)]
    for stream in sorted(changing, key=lambda s: -len(s.times))[:_MOST_SENTENCES]:
        yield _caution(stream, f" from {stream.name}" if len(streams) > 1 else "", is_recorded)
    if len(changing) > _MOST_SENTENCES:
        yield f"Demand is not steady in {len(changing) - _MOST_SENTENCES:,} smaller streams either."


def _caution(stream: Stream, whose: str, is_recorded: bool) -> str:
    assert stream.demand
    if (trend := stream.demand.trend) is None:
        return (
            f"Demand{whose} swings slowly, up to {stream.demand.swing:.2f} times its average, with "
            "no season that this log can confirm. Losses are averages over busy and quiet "
            "stretches: to size for the busiest, fit it alone with --since and --until."
        )
    change = (
        f"Demand{whose} is not steady: at the end of the log it is {trend.ratio:.3g} times that at "
        "the start"
    )
    if is_recorded or trend.level == 1:
        return f"{change}. Fit the recent part with --since, or scale with --demand."
    if trend.is_latest:
        return (
            f"{change}, so the network has the latest demand, {trend.level:.3g} times the log's "
            "average. Allow for further change with --demand."
        )
    return (
        f"{change}. That may be a season, so the network has the demand of the busiest stretch, "
        f"{trend.level:.3g} times the log's average. If the fall will last, fit with --since."
    )
