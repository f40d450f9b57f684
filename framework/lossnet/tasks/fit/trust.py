"""The range of servers that a log supports."""

import math
from typing import Any

import attrs
import numpy as np
from scipy import special

from lossnet.components.evaluator import Effort
from lossnet.core.errors import Unsupported
from lossnet.core.fields import Floats
from lossnet.network.arrivals import Poisson
from lossnet.network.network import Network
from lossnet.render.numbers import roughly
from lossnet.render.vocabulary import lost
from lossnet.tasks.fit.evidence import Evidence
from lossnet.tasks.fit.replaying import is_long_enough
from lossnet.tasks.fit.resampling import Blocks, resample
from lossnet.tasks.fit.sizing import crossing, hayward, measured_need

# One-sided, for the low end and the high. A log that misses the rare long stays and bursts has both
# too low a need and too small an error, so the high end must reach further to miss as seldom.
_LEVELS = (0.975, 0.99)


@attrs.frozen
class Range:
    """The `servers` that meet the target, and the fewest and most that the data support."""

    servers: int
    low: int
    high: int

    @classmethod
    def around(cls, servers: float, low: float, high: float) -> "Range":
        point = int(servers)
        return cls(point, min(max(math.ceil(low), 1), point), max(math.ceil(high), point))


@attrs.frozen
class Supported:
    """The range of servers for each class to lose at most `target`: in all, and by station."""

    target: float
    total: Range
    stations: dict[str, Range]
    is_least: bool = False  # the log seems to hide demand, by a margin that no range allows for

    def sentence(self, network: Network, when: str = "") -> str:
        total, servers = self.total, network.server.count(self.total.servers)
        best = servers if len(network.decisions) == 1 else f"about {servers} in all"
        is_by_class = len(network.classes) > 1 and network.limits.max_loss is None
        whose = "each class of " if is_by_class else ""
        ends = f"; between {total.low:,} and {total.high:,}, given a log of this length"
        doubt = ends if total.low < total.high else ""
        if self.is_least:
            best, doubt = f"at least {servers}", ", and more if the log hides some who were refused"
        return (
            f"To {lose(network)} at most {roughly(self.target, True)} of "
            f"{whose}{network.customer.many}{when} takes {best}{doubt}."
        )

    def note(self, network: Network) -> str:
        """A sentence that stays true beside any later result on the network."""
        return self.sentence(network, " at the demand as fitted")

    def to_dict(self) -> dict[str, Any]:
        stations = {name: attrs.asdict(each) for name, each in self.stations.items()}
        total = attrs.asdict(self.total) | {"is_least": self.is_least}
        return {"max_loss": self.target, **total, "stations": stations}


def lose(network: Network) -> str:
    """The verb for those who find no room."""
    return "lose" if lost(network) == "lost" else "turn away"


def supported_range(network: Network, evidence: Evidence, effort: Effort) -> Supported | None:
    """The need of the network, which is the fitted or the recorded one, and its range.

    The ends allow for chance in the log, and for a model that the log does not bear out. There is
    no range if the two could not be compared, or if the target is no loss at all.
    """
    log, replays, target = evidence.log, evidence.replays, evidence.targets[0]
    if not replays or not 0 < target < 1:
        return None
    totals = [each.servers for each in replays]
    by_log = crossing(totals, [each.log for each in replays], target)
    by_model = crossing(totals, [each.model.value for each in replays], target)
    blocks = Blocks.of(evidence.window, evidence.streams)
    load, peakedness = resample(log, blocks)
    is_plain = all(type(stream.arrivals) is Poisson for stream in evidence.streams)
    as_seen = _with_total(hayward(load, peakedness, target))
    as_fitted = _with_total(hayward(load, 1, target)) if is_plain else as_seen
    # After a trend, the network's load is not the log's.
    planned, peaks = load[0] * _planned_level(evidence), 1 if is_plain else peakedness[0]
    try:
        guess = hayward(planned, peaks, target)
        found = measured_need(network, guess, np.sqrt(planned * peaks + 1), effort)
    except Unsupported:
        return None
    if found is None:
        return None
    allocation, total = found
    # The need by the model and by the log, as multiples of the network's own.
    ratio = by_log / by_model if by_log and by_model and not evidence.has_trend else 1.0
    model, replay = (1 / ratio, 1.0) if evidence.is_recorded else (1.0, ratio)
    # A short log hides patterns and bursts from the fit, but they still show in its peakedness.
    peaked = np.maximum(replay, model * as_seen[0] / as_fitted[0])
    is_long = is_long_enough(log, evidence.window, target)
    # Where stays outlast blocks, a block's occupancy does not rise with its own load.
    by_load = _with_total(hayward(load, peakedness[0], target))
    seen = np.maximum(blocks.error(np.log(as_seen)), blocks.error(np.log(by_load)))
    fitted = blocks.error(np.log(as_fitted)) if is_plain else seen
    down, up = special.stdtrit(blocks.freedom, _LEVELS)[:, None] / np.sqrt(_share_seen(evidence))
    low = (min(model, replay) if is_long else model) * np.exp(-down * fitted)
    high = np.maximum(model * np.exp(up * fitted), peaked * np.exp(up * seen))
    points = np.append(allocation, allocation.sum())
    unrounded = np.append((allocation - 0.5).clip(0) if len(allocation) > 1 else total, total)
    *ranges, whole = map(Range.around, points, unrounded * low, unrounded * high)
    # Stations that take each other's overflow have no need of their own.
    are_shared = len(ranges) > 1 and getattr(network.rules, "overflows", False)
    by_station = {} if are_shared else dict(zip(log.stations, ranges, strict=True))
    return Supported(target, whole, by_station)


def _planned_level(evidence: Evidence) -> Floats:
    """By station, the load that the network is sized for, over the log's."""
    log = evidence.log
    level = np.ones(len(log.stay))
    for stream in () if evidence.is_recorded else evidence.streams:
        for group in stream.groups:
            level[group.rows] = stream.level
    return np.bincount(log.station, log.stay * level) / np.bincount(log.station, log.stay)


def _with_total(by_station: Floats) -> Floats:
    return np.column_stack([by_station, by_station.sum(axis=1)])


def _share_seen(evidence: Evidence) -> Floats:
    """By station and then in all, the share of visits that are data, and were not filled in."""
    log = evidence.log
    seen = np.bincount(log.station, ~(log.is_open | log.is_refused)).clip(1)
    return np.append(seen / np.bincount(log.station), seen.sum() / len(log.station))
