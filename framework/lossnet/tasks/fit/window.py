"""The time that a log covers."""

import attrs
import numpy as np

from lossnet.core.fields import Floats
from lossnet.files.logs.log import Log

_STEPS_A_DAY = (1, 24, 96, 1_440, 86_400)  # days, hours, quarters of an hour, minutes, seconds


@attrs.frozen
class Window:
    """The time that the log covers, and the step that its times are rounded to."""

    start: float
    end: float
    resolution: float
    day: float | None

    @property
    def span(self) -> float:
        return self.end - self.start

    @classmethod
    def of(
        cls, log: Log, entries: Floats, known: tuple[float | None, float | None] = (None, None)
    ) -> "Window":
        """Out to the midnights, unless that adds a quieter stretch than any within the log.

        A start or an end that is `known` is kept.
        """
        times, day = np.sort(entries), log.day
        first, last, step = float(times[0]), float(times[-1]), _resolution(log)
        margin = (last - first) / max(len(times) - 1, 1) / 2
        start, end = first - margin, last + margin + step
        if log.origin and day:
            quiet = float(np.diff(times).max(initial=0))
            before, after = first // day * day, (last // day + 1) * day
            start = before if first - before <= quiet else max(start, before)
            end = after if after - last <= quiet else min(end, after)
        start = start if known[0] is None else known[0]
        return cls(start, end if known[1] is None else known[1] + step, step, day)

    def exposure(self, period: float, parts: int) -> Floats:
        """How long the window spends in each part of a repeating period."""
        width = period / parts
        before, after = (
            time // period * width + np.clip(time % period - np.arange(parts) * width, 0, width)
            for time in (self.start, self.end)
        )
        return np.asarray(after - before)


def _resolution(log: Log) -> float:
    """The step that the arrivals are rounded to, or 0."""
    steps = [log.day / count for count in _STEPS_A_DAY] if log.origin and log.day else [1.0]
    sample = log.clock[:: max(len(log.clock) // 2_000, 1)]
    return next((step for step in steps if are_multiples(sample, step)), 0.0)


def are_multiples(times: Floats, step: float) -> bool:
    return np.allclose(times / step, (times / step).round(), 0, 1e-4)
