"""The peakedness of traffic: the variance over the mean of the servers that it would keep busy.

As is usual, the servers are unlimited and the stays exponential.
"""

import functools
from collections.abc import Callable

import numpy as np

from lossnet.components.surrogate import OfferedTraffic
from lossnet.core.erlang import erlang_b
from lossnet.core.fields import Floats
from lossnet.core.markov.equations import stationary
from lossnet.network import pilot
from lossnet.network.arrivals import Arrivals, Profile
from lossnet.network.layout import Layout
from lossnet.network.network import Network

# A stream with no formula is drawn for so many stays, within these numbers of arrivals. More would
# be slower, and nearer than a few %.
_STAYS, _FEWEST_DRAWS, _MOST_DRAWS = 2_000, 5_000, 1_000_000
_LEAST_STAYS = 20  # arrivals that span fewer show too little, and count as Poisson
_STEPS_IN_A_PART = 16  # of a profile. More would add harmonics that hardly count
_LEAST_LOAD = 1e-9  # less counts as none


def offered_traffic(
    network: Network, servers: Floats, requests: Floats, overflows: bool
) -> OfferedTraffic:
    """The traffic at each visit, from the `requests` that it gets per unit of time.

    A class's stream is taken to be thinned at random on its way, unless it overflows.
    """
    layout = network.layout
    reach = np.minimum(requests / np.maximum(layout.rate[layout.owner], 1e-300), 1)
    peakedness = 1 + reach * network.derived(_excess_at_source)
    return _traffic(layout, servers, requests, peakedness, overflows)


def traffic_in_stretches(
    network: Network, copies: Layout, servers: Floats, requests: Floats, overflows: bool
) -> OfferedTraffic:
    """The same for a copy of the network in each stretch, within which a profile is Poisson."""
    layout = network.layout
    steady = [k for each in layout.streams if type(each.arrivals) is Profile for k in each.classes]
    excess = network.derived(_excess_at_source) * ~np.isin(layout.owner, steady)
    return _traffic(copies, servers, requests, 1 + np.resize(excess, len(requests)), overflows)


def _traffic(
    layout: Layout, servers: Floats, requests: Floats, peakedness: Floats, overflows: bool
) -> OfferedTraffic:
    load = requests * layout.mean * layout.units
    if overflows:
        peakedness = _after_overflow(layout, servers, load, peakedness)
    station_load = layout.by_station(load)[layout.station]
    return OfferedTraffic(
        load=load, station_load=station_load, peakedness=peakedness * layout.units
    )


def _after_overflow(layout: Layout, servers: Floats, load: Floats, peakedness: Floats) -> Floats:
    """The peakedness of what each station refuses, by Wilkinson's equivalent random method.

    Each visit has its share of its station's overflow. A pass carries that one visit further.
    """
    is_first = np.arange(len(load)) == layout.first[layout.owner]
    total = np.maximum(layout.by_station(load), _LEAST_LOAD)
    share = load / total[layout.station]
    for _ in range(np.diff(layout.first).max() - 1):
        mixed = np.maximum(1 + layout.by_station(share * (peakedness - 1)), 1)
        # Rapp's Poisson load and servers whose overflow is like the station's traffic.
        a = total * mixed + 3 * mixed * (mixed - 1)
        c = servers + np.maximum(a * (total + mixed) / (total + (mixed - 1)) - total - 1, 0)
        lost = a * erlang_b(c, a)
        # Riordan's 1 − m + a / (c + 1 + m − a), where c + m − a is the mean of the idle servers.
        refused = np.maximum(1 - lost + a / (1 + np.maximum(c + lost - a, 0)), 1)
        added = share * (refused - mixed)[layout.station]
        peakedness = np.where(is_first, peakedness, np.roll(peakedness + added, 1))
    return peakedness


def _excess_at_source(network: Network) -> Floats:
    """By visit, its class's peakedness less 1, if every arrival got that far."""
    layout = network.layout
    excess = np.zeros(len(layout.station))
    for stream in layout.streams:
        longest = max(layout.mean[layout.visits(k)].max() for k in stream.classes)
        peakedness = functools.cache(_peakedness_by_stay(stream.arrivals, longest))
        for k, chance in zip(stream.classes, stream.chances, strict=True):
            for visit in layout.visits(k):
                excess[visit] = chance * (peakedness(layout.mean[visit]) - 1)
    return excess


def _peakedness_by_stay(arrivals: Arrivals, longest: float) -> Callable[[float], float]:
    """1 + the mean number that an arrival finds in service − the mean number at any time."""
    if (matrices := arrivals.matrices()) is not None:
        return functools.partial(_of_chain, *matrices)
    if type(arrivals) is Profile:
        return functools.partial(_of_profile, arrivals)
    wanted = _STAYS * arrivals.rate * max(longest, arrivals.memory)
    size = np.clip(wanted, _FEWEST_DRAWS, _MOST_DRAWS)
    return functools.partial(_of_times, pilot.times_of(arrivals, int(size)))


def _of_chain(hidden: Floats, arriving: Floats, stay: float) -> float:
    generator, rates = hidden + arriving, arriving.sum(axis=1)
    states = stationary(generator)
    followers = np.linalg.solve(np.eye(len(rates)) / stay - generator, rates)
    return float(1 + states @ arriving @ followers / (states @ rates) - states @ rates * stay)


def _of_profile(profile: Profile, stay: float) -> float:
    """The load follows each harmonic of the rate, damped the more the longer the stays."""
    rates = np.repeat(profile.all_rates, 1 if profile.year else _STEPS_IN_A_PART)
    harmonics = np.fft.fft(rates - rates.mean()) / len(rates)
    frequencies = (
        2 * np.pi * np.fft.fftfreq(len(rates), (profile.year or profile.period) / len(rates))
    )
    variance = np.sum(abs(harmonics) ** 2 / (stay**-2 + frequencies**2))
    if profile.cv:  # the load follows a period's factor only if stays are short beside it
        followed = 1 + np.expm1(-profile.period / stay) * stay / profile.period
        variance += profile.cv**2 * (variance + (profile.rate * stay) ** 2) * followed
    return float(1 + variance / (profile.rate * stay))


def _of_times(times: Floats, stay: float) -> float:
    """These arrivals are repeated once, so that the second lap does not start empty."""
    if len(times) < 2 or (span := np.ptp(times) / stay) < _LEAST_STAYS:
        return 1.0
    span *= len(times) / (len(times) - 1)
    clock = np.concatenate([times / stay, times / stay + span])
    found = np.exp(np.logaddexp.accumulate(clock)[:-1] - clock[1:])[len(times) - 1 :]
    return max(float(1 + found.mean() - len(times) / span), 0.5)  # even gaps give no less
