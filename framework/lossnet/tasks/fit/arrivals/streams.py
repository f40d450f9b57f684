"""Which classes share a stream of arrivals, and the process that describes each stream."""

import attrs
import numpy as np
from scipy import special

from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.log import Log
from lossnet.network.arrivals import MMPP, Arrivals, Poisson, Profile, Renewal
from lossnet.network.laws import Deterministic
from lossnet.tasks.fit.arrivals import bursts, busy_days, patterns
from lossnet.tasks.fit.arrivals.demand import Demand
from lossnet.tasks.fit.paths import Group
from lossnet.tasks.fit.stays import rounded
from lossnet.tasks.fit.window import Window

# Arrivals. Lower numbers find more structure in a short log, and more of it is noise.
FEWEST_FOR_A_PATTERN = 30
FEWEST_FOR_OWN_STREAM = 100
_NOTABLE_BURSTS = 1.5  # variance over mean of the counts


@attrs.frozen(eq=False)
class Stream:
    """Classes that share one process of arrivals."""

    name: str
    groups: tuple[Group, ...]
    times: Floats  # on the wall clock
    arrivals: Arrivals
    pattern: str | None = None
    burstiness: float = 1.0  # variance over mean of the counts, beyond any pattern
    demand: Demand | None = None  # None if it is too thin or too regular to have a pattern
    days: busy_days.Days | None = None  # if it has a profile
    has_unfitted_bursts: bool = False
    census_day: float | None = None  # the length of a day, if it is to come only at midnight

    @property
    def level(self) -> float:
        """The demand to plan for, over that of `arrivals`, which is the log's mean."""
        return self.demand.trend.level if self.demand and self.demand.trend else 1.0

    def describe(self) -> str:
        match self.arrivals:
            case Profile(cv=float(cv)):
                return f"{self.pattern} pattern, varying by {cv:.0%}"
            case Profile():
                return f"{self.pattern} pattern"
            case MMPP():
                return "bursts (mmpp)"
            case Renewal():
                return f"{self.arrivals.gaps.tag} gaps"
        return "steady (poisson)"


def fit_streams(
    log: Log, groups: list[Group], window: Window, period: float | None, is_shifted: bool
) -> list[Stream]:
    """A stream for each entry (label and first station) with its own timing; one for the rest."""
    entries: dict[tuple[int, int], list[Group]] = {}
    for group in groups:
        entries.setdefault((group.label, group.path[0]), []).append(group)
    entry = np.full(len(log.clock), -1)
    for number, members in enumerate(entries.values()):
        for group in members:
            entry[group.firsts] = number
    clock, entry = log.clock[entry >= 0], entry[entry >= 0]
    if is_shifted:
        steady = Poisson(rounded(len(clock) / window.span))
        return [Stream("all", tuple(groups), clock, steady)]
    spread = spread_out(clock, window)
    is_separate = has_own_timing(entry, spread, window)
    pools = [(_name(log, *key), [n]) for n, key in enumerate(entries) if is_separate[n]]
    if not is_separate.all():
        pools.append(("others" if pools else "all", np.flatnonzero(~is_separate).tolist()))
    by_entry, streams = list(entries.values()), list[Stream]()
    for name, numbers in pools:
        chosen = np.isin(entry, numbers)
        pooled = tuple(group for number in numbers for group in by_entry[number])
        name = pooled[0].name if len(pooled) == 1 else name
        while any(stream.name == name for stream in streams):
            name += "'"
        stream = Stream(name, pooled, np.sort(spread[chosen]), Poisson(0.0))
        stay = sum(float(log.stay[group.rows].sum()) for group in pooled) / len(stream.times)
        gaps = np.diff(clock[chosen])
        streams.append(_fitted(stream, gaps, window, period, _new_year(log), stay))
    # Of several streams that came at one instant, the first would always be served first.
    if len(streams) == 1 and is_census(log, window):
        return [attrs.evolve(streams[0], census_day=window.day)]
    return _with_shared_days(streams)


def spread_out(clock: Floats, window: Window) -> Floats:
    """Rounded times spread over their step, or they would pass for batches."""
    return clock + window.resolution * np.random.default_rng(0).uniform(0.001, 0.999, len(clock))


def _with_shared_days(streams: list[Stream]) -> list[Stream]:
    """Mark the streams if they are busy on the same days, which the model draws apart."""
    if not busy_days.are_correlated([stream.days for stream in streams if stream.days]):
        return streams
    return [attrs.evolve(s, has_unfitted_bursts=True) if s.days else s for s in streams]


def is_census(log: Log, window: Window) -> bool:
    """Whether the log has dates alone, and so counts who is in at each midnight."""
    if not (log.origin and log.day and window.resolution >= log.day):
        return False
    days = log.stay / log.day
    return bool(np.mean(abs(days - days.round()) < 1e-4) > 0.5)  # open stays were filled in


def _new_year(log: Log) -> float:
    """The time of the last 1 January up to time 0."""
    return (1 - log.origin.timetuple().tm_yday) * log.day if log.origin and log.day else 0.0


def _name(log: Log, label: int, station: int) -> str:
    entering = f"entering {log.stations[station]}"
    return f"{log.labels[label]} {entering}" if log.labels else entering


def _fitted(
    stream: Stream, gaps: Floats, window: Window, period: float | None, new_year: float, stay: float
) -> Stream:
    """The stream with the process that fits it. `gaps` are between its times as logged."""
    times = stream.times
    if len(times) < FEWEST_FOR_A_PATTERN:
        return attrs.evolve(stream, arrivals=Poisson(rounded(len(times) / window.span)))
    usual = np.median(gaps)
    if np.mean(abs(gaps - usual) < 0.001 * usual) > 0.98:  # a few rows may be missing
        return attrs.evolve(stream, arrivals=Renewal(Deterministic(rounded(gaps.mean()))))
    steady = Profile((len(times) / window.span,), window.day or window.span)
    pattern, profile = patterns.find_pattern(times, window, period) or (None, steady)
    demand = Demand.of(times, profile, window, new_year)
    # On a clock that runs at the fitted rate, only what the fit leaves out remains.
    ends = np.array([window.start, window.end])
    is_even = not pattern and len(demand.levels) == 1
    even, ends = (times, ends) if is_even else (demand.rescaled(times), demand.rescaled(ends))
    counts = bursts.Counts.of(even, *ends)
    stream = attrs.evolve(stream, demand=demand, burstiness=counts.burstiness())
    if not pattern and not demand.seasons:
        return attrs.evolve(stream, arrivals=bursts.fit_stationary(even, counts, window.span))
    if demand.seasons:
        pattern = f"{pattern.replace(' and', ',')} and seasonal" if pattern else "seasonal"
    days = busy_days.Days.of(times, demand, window, stay)
    cv = days.cv()
    within = bursts.Counts.of(days.rescaled(even), 0, len(times)) if cv else counts
    return attrs.evolve(
        stream,
        arrivals=attrs.evolve(demand.profile(), cv=cv),
        pattern=pattern,
        days=days,
        has_unfitted_bursts=within.burstiness() > _NOTABLE_BURSTS,
    )


def has_own_timing(entry: Ints, times: Floats, window: Window) -> Bools:
    """By entry, whether its share of the arrivals varies: by hour, weekday, season or in runs."""
    sizes = np.bincount(entry) * 1.0
    if len(sizes) == 1:
        return np.zeros(1, dtype=bool)
    share = sizes / len(entry)
    cuts: list[Floats] = [np.linspace(0, 16, len(entry), endpoint=False)]
    if window.day:
        cuts += [times % window.day * 8 // window.day, times // window.day % 7]
    p_values = [_even_share_p_value(entry, cut.astype(np.int64), share) for cut in cuts]
    # Rows of one instant are sorted by class, so runs are counted on the spread times.
    ordered = entry[np.argsort(times)]
    runs = np.bincount(ordered[1:][ordered[1:] == ordered[:-1]], minlength=len(sizes))
    deviation = np.sqrt(len(entry)) * share * (1 - share)
    surplus = (abs(runs - (sizes - 1) * share) - 1) / np.maximum(deviation, 1)
    p_values.append(2 * special.ndtr(-surplus))
    is_clear = np.min(p_values, axis=0) < patterns.LEVEL / len(sizes)
    return np.asarray(is_clear & (sizes >= FEWEST_FOR_OWN_STREAM))


def _even_share_p_value(entry: Ints, cut: Ints, share: Floats) -> Floats:
    """By entry, the p-value of a chi-squared test that its share is the same in every `cut`."""
    parts = int(cut.max()) + 1
    table = np.bincount(entry * parts + cut, minlength=len(share) * parts).reshape(-1, parts)
    table = table[:, table.any(axis=0)]
    expected = np.outer(share, table.sum(axis=0))
    statistic = ((table - expected) ** 2 / expected.clip(1)).sum(axis=1) / (1 - share)
    return np.asarray(special.chdtrc(max(table.shape[1] - 1, 1), statistic))
