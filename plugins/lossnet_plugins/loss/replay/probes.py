"""Plans the probes that measure a rare class as well as a common one.

A probe asks what would become of a customer who arrived now, and leaves no trace. It is unbiased
only at instants that are distributed as the class's own arrivals are. So classes are put in groups
that see the same instants: all Poisson classes, all whose profiles have one shape, or all that
share a source. Where a group's own arrivals are too few, the tape gets virtual arrivals.

A customer who asks once needs only a snapshot of the stations. One who asks in turn changes what it
later finds, by the servers that it holds meanwhile, and so needs a trial.
"""

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from lossnet.plugin import (
    MMPP,
    Arrivals,
    Bools,
    Floats,
    Ints,
    Layout,
    Poisson,
    Profile,
    Recorded,
    Stream,
)

# Snapshots closer than about the root of the load, in customers, add little. This caps that gap.
_WIDEST_STRIDE = 16
_WORTHWHILE = 1.5  # probes for each customer of the class, below which its own customers will do
_MOST_TRIALS = 4.0  # for each real customer. More would cost more than the tape itself
_SNAPSHOTS_A_TRIAL = 4.0  # at most. More would sharpen only the classes that are already sharpest
_TRIALS_AT_ONCE = 8.0  # on average. Each costs as much to replay as the tape itself


class Group(NamedTuple):
    """`classes` get a snapshot at every `stride`-th arrival of the classes `seen_at`."""

    classes: Ints
    seen_at: Ints
    stride: int


@attrs.frozen(eq=False)
class Probes:
    """`layout` is the network's, with any virtual classes after its own.

    Those all go to one further station, which is closed, so they change nothing.
    """

    layout: Layout
    groups: tuple[Group, ...]
    tried: dict[int, Ints]  # by virtual class, the classes that are tried when it arrives

    @classmethod
    def of(cls, layout: Layout, watched: Bools, is_sequential: bool) -> "Probes":
        """Probes for those of the `watched` classes that gain by them."""
        watched = watched & (layout.rate > 0)
        for stream in layout.streams:
            if isinstance(stream.arrivals, Recorded):  # its own customers are the whole truth
                watched[list(stream.classes)] = False
        if not watched.any():
            return cls(layout, (), {})
        asks_again = is_sequential & (np.diff(layout.first) > 1)
        virtual = _VirtualClasses(layout)
        tried, wanted = {}, _wanted_rate(layout)
        for classes, rate in _trials(layout, watched & asks_again):
            tried[virtual.add(classes[0], rate)] = classes
            wanted = min(wanted, max(_SNAPSHOTS_A_TRIAL * rate, layout.rate.sum() / _WIDEST_STRIDE))
        groups = tuple(_groups(layout, watched & ~asks_again, wanted, virtual))
        return cls(virtual.layout(), groups, tried)


def _wanted_rate(layout: Layout) -> float:
    """The rate of probes beyond which one class gains little."""
    load = float(layout.rate @ layout.mean[layout.first[:-1]])
    return float(layout.rate.sum()) / min(max(math.sqrt(load), 1), _WIDEST_STRIDE)


def _instants(stream: Stream) -> Hashable:
    """Equal for streams whose arrivals see the network alike."""
    arrivals = stream.arrivals
    if type(arrivals) is Profile and (arrivals.cv or arrivals.at_start):
        return stream
    if type(arrivals) is Profile and (len(set(arrivals.rates)) > 1 or arrivals.seasons):
        shape = (f"{rate / arrivals.rate:.9g}" for rate in arrivals.rates)
        return arrivals.period, arrivals.year, arrivals.seasons, *shape
    return "steady" if type(arrivals) in (Poisson, Profile) else stream


def _is_doubly_poisson(arrivals: Arrivals) -> bool:
    """Whether it is Poisson given its rate, so that virtual arrivals can be thinned from it."""
    return type(arrivals) in (Poisson, Profile, MMPP) and not arrivals.has_ties


def _groups(
    layout: Layout, watched: Bools, wanted: float, virtual: "_VirtualClasses"
) -> Iterator[Group]:
    alike: dict[Hashable, list[Stream]] = {}
    for stream in layout.streams:
        alike.setdefault(_instants(stream), []).append(stream)
    members = {key: np.concatenate([s.classes for s in alike[key]]) for key in alike}
    members = {key: classes for key, classes in members.items() if watched[classes].any()}
    for key, classes in members.items():
        own = float(layout.rate[classes].sum())
        affordable = min(wanted, layout.rate.sum() / len(members))
        is_poisson = _is_doubly_poisson(alike[key][0].arrivals)
        needs_more = affordable > 2 * own and is_poisson
        # Other arrivals may have a rhythm, as appointments do, and a stride would fall in step.
        stride = max(round(own / wanted), 1) if is_poisson and not needs_more else 1
        rate = affordable if needs_more else own / stride
        gaining = classes[watched[classes] & (rate > _WORTHWHILE * layout.rate[classes])]
        if len(gaining):
            seen_at = [virtual.add(classes[0], rate)] if needs_more else classes
            yield Group(gaining, np.array(seen_at), stride)


def _trials(layout: Layout, watched: Bools) -> Iterator[tuple[Ints, float]]:
    """The rarest classes, in groups that see the same instants, each with a rate of trials."""
    streams = (stream for stream in layout.streams if _is_doubly_poisson(stream.arrivals))
    may = {k: _instants(stream) for stream in streams for k in stream.classes}
    rarest = np.array(sorted((k for k in may if watched[k]), key=layout.rate.__getitem__), np.int64)
    passage = (layout.by_class(layout.mean) - layout.mean[layout.first[1:] - 1])[rarest]
    most = _MOST_TRIALS * layout.rate.sum() / np.arange(1, len(rarest) + 1)
    # The rate that each could have, if the rarest one, two and so on were tried.
    rates = np.minimum(np.minimum(most, _TRIALS_AT_ONCE / passage.cumsum()), _wanted_rate(layout))
    count = np.count_nonzero(rates > _WORTHWHILE * layout.rate[rarest])
    alike: dict[Hashable, list[int]] = {}
    for k in sorted(rarest[:count]):
        alike.setdefault(may[k], []).append(k)
    return ((np.array(classes), float(rates[count - 1])) for classes in alike.values())


class _VirtualClasses:
    """Builds a layout with further classes, whose arrivals only mark the instants of probes."""

    def __init__(self, real: Layout) -> None:
        self.real = real
        self.stream_of = {k: stream for stream in real.streams for k in stream.classes}
        self.twins: list[int] = []
        self.rates: list[float] = []

    def add(self, twin: int, rate: float) -> int:
        """A class that arrives at the instants that `twin` might. Returns its number."""
        self.twins.append(twin)
        self.rates.append(rate)
        return len(self.real.rate) + len(self.twins) - 1

    def layout(self) -> Layout:
        real = self.real
        if not self.twins:
            return real
        copied = np.concatenate([np.arange(len(real.station)), real.first[self.twins]])
        lengths = _padded(np.diff(real.first), len(real.rate) + len(self.twins), 1)
        return attrs.evolve(
            with_classes(real, copied, lengths, np.array(self.rates)),
            stations=real.stations + 1,
            streams=tuple(self._streams()),
            station=_padded(real.station, len(copied), real.stations),
        )

    def _streams(self) -> Iterator[Stream]:
        """A stream is sped up, and its further arrivals are virtual. So they share its bursts."""
        added: dict[Stream, dict[int, float]] = {}
        for number, (twin, rate) in enumerate(zip(self.twins, self.rates, strict=True)):
            added.setdefault(self.stream_of[twin], {})[len(self.real.rate) + number] = rate
        for stream in self.real.streams:
            if stream not in added:
                yield stream
                continue
            rates = {k: float(self.real.rate[k]) for k in stream.classes} | added[stream]
            total = sum(rates.values())
            shares = tuple(rate / total for rate in rates.values())
            own = stream.arrivals.rate
            if self.real.run_length:  # its rates are those during the run
                own = float(self.real.rate[list(stream.classes)].sum())
            yield Stream(stream.arrivals.scaled(total / own), (*rates,), shares)


def with_classes(real: Layout, copied: Ints, lengths: Ints, rates: Floats) -> Layout:
    """The layout with further classes at these `rates`. All visits, old and new, are `copied`."""
    first = np.concatenate([[0], lengths.cumsum()])
    return attrs.evolve(
        real,
        rate=np.concatenate([real.rate, rates]),
        first=first,
        owner=np.repeat(np.arange(len(lengths)), lengths),
        station=real.station[copied],
        laws=tuple(real.laws[visit] for visit in copied),
        mean=real.mean[copied],
        reward=real.reward[copied],
        units=real.units[copied],
        reserve=real.reserve[copied],
        travel=real.travel[copied],
        standard=real.standard[real.owner[copied[first[:-1]]]],
    )


def _padded(values: Ints, size: int, filler: int) -> Ints:
    return np.pad(values, (0, size - len(values)), constant_values=filler)
