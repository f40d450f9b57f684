"""What a fit learnt from the log."""

import datetime

import attrs

from lossnet.files.logs.log import Log
from lossnet.tasks.fit.arrivals.streams import Stream
from lossnet.tasks.fit.building import StationFit, StayLaws
from lossnet.tasks.fit.replaying import Replayed, ServersNeeded, need
from lossnet.tasks.fit.steps.routing import Route
from lossnet.tasks.fit.window import Window


@attrs.frozen(eq=False)
class Evidence:
    """All that was learnt from the log. It is not part of the public interface."""

    log: Log
    window: Window
    stations: list[StationFit]
    streams: list[Stream]
    replays: tuple[Replayed, ...]
    targets: tuple[float, ...]  # the first is the user's, or else 1%
    notes: tuple[str, ...]
    settings: dict[str, str]
    is_recorded: bool
    seed: int
    visits: int  # the real ones: `log` also has those that were filled in
    routes: tuple[Route, ...]  # if the model has steps
    pauses: dict[str, StayLaws]  # by the station that follows them

    @property
    def has_trend(self) -> bool:
        """Whether the model has another level of demand than the log as a whole."""
        return any(stream.level != 1 for stream in self.streams)

    def needs(self) -> list[ServersNeeded]:
        targets = sorted(self.targets, reverse=True) if self.replays else []
        return [need(self.replays, target) for target in targets]

    def dates(self) -> tuple[str, str] | None:
        """The first and last day of the log, if it has dates."""
        origin, day = self.log.origin, self.log.day
        if origin is None or day is None:
            return None
        real = self.log.clock[(self.log.clock <= self.window.end) | ~self.log.is_refused]
        ends = (real.min(), real.max())
        first, last = (origin + datetime.timedelta(days=end / day + 1e-8) for end in ends)
        return first.date().isoformat(), last.date().isoformat()
