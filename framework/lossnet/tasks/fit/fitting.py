"""The steps of a fit, from a log that has been read to a network with its notes."""

from collections.abc import Iterator
from typing import Any

import attrs

from lossnet.components.evaluator import Effort
from lossnet.core.errors import Unsupported
from lossnet.files.logs.log import Log
from lossnet.network.network import Network
from lossnet.network.words import Words
from lossnet.tasks.fit import building, cautions, replaying
from lossnet.tasks.fit.arrivals import planning
from lossnet.tasks.fit.arrivals.streams import fit_streams
from lossnet.tasks.fit.evidence import Evidence
from lossnet.tasks.fit.hidden import unseen
from lossnet.tasks.fit.hidden.completed import Completed
from lossnet.tasks.fit.hidden.completion import complete
from lossnet.tasks.fit.hidden.occupancy import Ceiling
from lossnet.tasks.fit.result import Fit
from lossnet.tasks.fit.trust import supported_range


@attrs.frozen
class FitOptions:
    name: str
    max_loss: float
    overflow: bool
    recorded: bool
    period: float | None
    effort: Effort
    capacity: dict[str, int]
    words: Words
    settings: dict[str, str]
    notes: tuple[str, ...]

    def network(self, log: Log, tables: dict[str, Any]) -> Network:
        for table in tables["classes"].values():
            table["max_loss"] = self.max_loss
        for name, table in tables["stations"].items():
            table["capacity"] = self.capacity.get(name)
        model = "overflow" if self.overflow else "series"
        return Network(
            name=self.name, model=model, time_unit=log.time_unit, words=self.words, **tables
        )


def fit_log(real: Log, options: FitOptions) -> Fit:
    """Fit the classes, stays and arrivals, and compare the model with a replay of the log."""
    done = complete(real, options.capacity, options.overflow, options.period, options.effort.seed)
    log, groups, window = done.log, done.groups, done.window
    is_shifted = cautions.is_shifted(log, window)
    stations = building.fit_stations(log, window, done.is_sample)
    streams = fit_streams(log, groups, window, options.period, is_shifted)
    fitted = options.network(log, building.fitted_tables(stations, streams, window))
    recorded = options.network(log, building.recorded_tables(log, stations, groups, window))
    targets = tuple(dict.fromkeys((options.max_loss, *replaying.USUAL_TARGETS)))
    replays: tuple[replaying.Replayed, ...] = ()
    failures = []
    try:
        if not is_shifted:
            replays = replaying.replay(recorded, fitted, stations, targets, options.effort)
    except Unsupported as error:
        failures.append(f"The model could not be compared with the log. {error}")
    has_refusals = real.is_refused.any()
    ceilings = {} if has_refusals else unseen.ceilings(done, options.capacity, options.overflow)
    filled = tuple(unseen.filled_in(done, fitted))
    remarks = (*filled, *unseen.never_full(done, options.capacity, fitted), *done.notes)
    is_unbounded = not (ceilings or options.capacity or has_refusals)
    evidence = Evidence(
        log=log,
        window=window,
        stations=[building.as_logged(station, done) for station in stations],
        streams=streams,
        replays=replays,
        targets=targets,
        notes=(*remarks, *options.notes, *([unseen.NO_CEILING] if is_unbounded else [])),
        settings=options.settings,
        is_recorded=options.recorded,
        seed=options.effort.seed,
        visits=done.visits,
    )
    problems = (*_problems(done, ceilings, evidence, fitted, options), *failures)
    notes = (*real.guesses, *problems, *filled)
    network = attrs.evolve(recorded if options.recorded else fitted, notes=notes)
    if supported := supported_range(network, evidence, options.effort):
        supported = attrs.evolve(supported, is_least=bool(ceilings))
        network = attrs.evolve(network, notes=(supported.note(network), *network.notes))
    return Fit(network, (*real.notes, *problems), evidence, supported)


def _problems(
    done: Completed,
    ceilings: dict[str, Ceiling],
    evidence: Evidence,
    fitted: Network,
    options: FitOptions,
) -> Iterator[str]:
    """The warnings that travel with the network, the gravest first."""
    log, window, target = done.log, done.window, options.max_loss
    yield from unseen.of_ceilings(done, ceilings, fitted)
    yield from unseen.doubts(done, fitted)
    yield from unseen.of_capacity(done, options.capacity, "where" in options.settings, fitted)
    yield from filter(None, [log.caution])
    yield from cautions.of_arrivals(log, done.entries, window, options.recorded)
    yield from planning.cautions(evidence.streams, options.recorded)
    if not options.recorded and any(stream.has_unfitted_bursts for stream in evidence.streams):
        yield cautions.UNFITTED_BURSTS
    yield from cautions.of_thin_data(evidence.stations, done.groups, len(done.entries))
    # A log is sure to fit under its own ceiling, and is no check on a demand other than its own.
    if not (options.recorded or ceilings or evidence.has_trend):
        is_long = replaying.is_long_enough(log, window, target)
        yield from cautions.of_replay(
            replaying.need(evidence.replays, target), is_long, fitted.server
        )
