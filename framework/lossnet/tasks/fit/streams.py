"""Which classes share a stream of arrivals, and the process that describes each stream."""

import attrs
import numpy as np
from scipy import special

from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.log import Log
from lossnet.network.arrivals import MMPP, Arrivals, Poisson, Profile, Renewal
from lossnet.network.laws import Deterministic
from lossnet.tasks.fit import bursts, patterns
from lossnet.tasks.fit.paths import Group
from lossnet.tasks.fit.patterns import Window
from lossnet.tasks.fit.stays import rounded

FEWEST_FOR_A_PATTERN = 30
FEWEST_FOR_OWN_STREAM = 100


@attrs.frozen(eq=False)
class Stream:
    name: str
    groups: tuple[Group, ...]
    times: Floats  # on the wall clock
    arrivals: Arrivals
    pattern: str | None = None
    burstiness: float = 1.0  # variance over mean of the counts, beyond any pattern

    def describe(self) -> str:
        match self.arrivals:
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
    """Customers who enter alike are one stream. Those whose timing is unremarkable are pooled."""
    doors: dict[tuple[int, int], list[Group]] = {}
    for group in groups:
        doors.setdefault((group.label, group.path[0]), []).append(group)
    door = np.full(len(log.clock), -1)
    for number, members in enumerate(doors.values()):
        for group in members:
            door[group.visits[0]] = number
    clock, door = log.clock[door >= 0], door[door >= 0]
    if is_shifted:
        steady = Poisson(rounded(len(clock) / window.span))
        return [Stream("all", tuple(groups), clock, steady)]
    # Spread rounded times over their step, or they would pass for batches.
    spread = clock + window.resolution * np.random.default_rng(0).uniform(0.001, 0.999, len(clock))
    stands_out = _stand_out(door, spread, window)
    pools = [(_name(log, *key), [n]) for n, key in enumerate(doors) if stands_out[n]]
    if not stands_out.all():
        pools.append(("others" if pools else "all", np.flatnonzero(~stands_out).tolist()))
    by_door, streams = list(doors.values()), list[Stream]()
    for name, numbers in pools:
        chosen = np.isin(door, numbers)
        pooled = tuple(group for number in numbers for group in by_door[number])
        name = pooled[0].name if len(pooled) == 1 else name
        while any(stream.name == name for stream in streams):
            name += "'"
        stream = Stream(name, pooled, np.sort(spread[chosen]), Poisson(0.0))
        streams.append(_fitted(stream, np.diff(clock[chosen]), window, period))
    return streams


def _name(log: Log, label: int, station: int) -> str:
    entering = f"entering {log.stations[station]}"
    return f"{log.labels[label]} {entering}" if log.labels else entering


def _fitted(stream: Stream, gaps: Floats, window: Window, period: float | None) -> Stream:
    times = stream.times
    if len(times) < FEWEST_FOR_A_PATTERN:
        return attrs.evolve(stream, arrivals=Poisson(rounded(len(times) / window.span)))
    usual = np.median(gaps)
    if np.mean(abs(gaps - usual) < 0.001 * usual) > 0.98:  # a few rows may be missing
        return attrs.evolve(stream, arrivals=Renewal(Deterministic(rounded(gaps.mean()))))
    ends = np.array([window.start, window.end])
    if found := patterns.find_pattern(times, window, period):
        pattern, profile = found
        counts = bursts.Counts.of(patterns.evened(times, profile), *patterns.evened(ends, profile))
        return Stream(stream.name, stream.groups, times, profile, pattern, counts.burstiness())
    counts = bursts.Counts.of(times, *ends)
    arrivals = bursts.fit_steady(times, counts, window.span)
    return attrs.evolve(stream, arrivals=arrivals, burstiness=counts.burstiness())


def _stand_out(door: Ints, times: Floats, window: Window) -> Bools:
    """By door, whether its share of the arrivals varies: by hour, weekday, season or in runs."""
    sizes = np.bincount(door) * 1.0
    if len(sizes) == 1:
        return np.zeros(1, dtype=bool)
    share = sizes / len(door)
    cuts: list[Floats] = [np.linspace(0, 16, len(door), endpoint=False)]
    if window.day:
        cuts += [times % window.day * 8 // window.day, times // window.day % 7]
    chances = [_chance_of_even_share(door, cut.astype(np.int64), share) for cut in cuts]
    # Rows of one instant are sorted by class, so runs are counted on the spread times.
    ordered = door[np.argsort(times)]
    runs = np.bincount(ordered[1:][ordered[1:] == ordered[:-1]], minlength=len(sizes))
    deviation = np.sqrt(len(door)) * share * (1 - share)
    surplus = (abs(runs - (sizes - 1) * share) - 1) / np.maximum(deviation, 1)
    chances.append(2 * special.ndtr(-surplus))
    is_clear = np.min(chances, axis=0) < patterns.LEVEL / len(sizes)
    return np.asarray(is_clear & (sizes >= FEWEST_FOR_OWN_STREAM))


def _chance_of_even_share(door: Ints, cut: Ints, share: Floats) -> Floats:
    parts = int(cut.max()) + 1
    table = np.bincount(door * parts + cut, minlength=len(share) * parts).reshape(-1, parts)
    table = table[:, table.any(axis=0)]
    expected = np.outer(share, table.sum(axis=0))
    statistic = ((table - expected) ** 2 / expected.clip(1)).sum(axis=1) / (1 - share)
    return np.asarray(special.chdtrc(max(table.shape[1] - 1, 1), statistic))
