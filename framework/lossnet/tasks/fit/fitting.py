"""The steps of a fit, from a log that has been read to a network with its notes."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs

from lossnet.components.evaluator import Effort
from lossnet.components.model import Model
from lossnet.core.errors import Unsupported
from lossnet.core.fields import Floats
from lossnet.files.logs.log import Log
from lossnet.network.network import Network
from lossnet.network.words import Words
from lossnet.tasks.fit import building, building_steps, cautions, models, replaying
from lossnet.tasks.fit.arrivals import planning
from lossnet.tasks.fit.arrivals.streams import fit_streams
from lossnet.tasks.fit.evidence import Evidence
from lossnet.tasks.fit.hidden import unseen
from lossnet.tasks.fit.hidden.completed import Completed
from lossnet.tasks.fit.hidden.completion import complete
from lossnet.tasks.fit.hidden.occupancy import Ceiling
from lossnet.tasks.fit.result import Fit
from lossnet.tasks.fit.steps import routing
from lossnet.tasks.fit.steps.cautions import NOBODY_WAITS
from lossnet.tasks.fit.steps.moves import Moves
from lossnet.tasks.fit.trust import supported_range


@attrs.frozen
class FitOptions:
    name: str
    max_loss: float
    model: type[Model]
    recorded: bool
    period: float | None
    effort: Effort
    capacity: dict[str, int]
    words: Words
    settings: dict[str, str]
    notes: tuple[str, ...]
    selection: tuple[str, ...]  # which rows were left out on purpose, for every later result to say

    @property
    def overflow(self) -> bool:
        return self.model.name == models.OVERFLOW

    def network(self, log: Log, tables: dict[str, Any]) -> Network:
        goal = {"max_loss": self.max_loss}
        # With loops most paths are rare, and a goal for each would allow it no loss at all.
        if models.has_steps(self.model) and len(tables["classes"]) > max(len(log.labels), 1):
            tables["limits"], goal = goal, {}
        for table in tables["classes"].values():
            table |= goal
        for name, table in tables["stations"].items():
            table["capacity"] = self.capacity.get(name)
        model = self.model.name
        return Network(
            name=self.name, model=model, time_unit=log.time_unit, words=self.words, **tables
        )


def fit_log(real: Log, options: FitOptions) -> Fit:
    """Fit the classes, stays and arrivals, and compare the model with a replay of the log."""
    has_steps, seed = models.has_steps(options.model), options.effort.seed

    def completed(capacity: Mapping[str, int]) -> Completed:
        return complete(real, capacity, options.overflow, has_steps, options.period, seed)

    done = completed(options.capacity)
    log, groups, window = done.log, done.groups, done.window
    is_shifted = cautions.is_shifted(log, window)
    stations = building.fit_stations(log, window, done.is_sample)
    streams = fit_streams(log, groups, window, options.period, is_shifted)
    moves = Moves.of(log, done.shortest_pause) if has_steps else None
    routes = tuple(routing.routes(log, moves, done.moves)) if moves else ()
    pauses = building_steps.fit_pauses(log, moves, window) if moves else {}
    classes = building_steps.fitted_classes(log, stations, routes, pauses)
    fitted = options.network(log, building.fitted_tables(stations, streams, window, classes))
    written = _recording(done, moves, options) if options.recorded else fitted
    targets = tuple(dict.fromkeys((options.max_loss, *replaying.USUAL_TARGETS)))
    replays: tuple[replaying.Replayed, ...] = ()
    failures = []
    try:
        if not is_shifted:
            losses = _log_losses(done, moves, written, fitted, options)
            replays = replaying.replay(losses, fitted, stations, targets, options.effort)
    except Unsupported as error:
        failures.append(f"The model could not be compared with the log. {error}")
    has_refusals = real.is_refused.any()
    ceilings = {} if has_refusals else unseen.ceilings(done, options.capacity, options.overflow)
    filled = tuple(unseen.filled_in(done, fitted))
    remarks = (*filled, *unseen.never_full(done, options.capacity, fitted), *done.notes)
    remarks += tuple(_of_model(done, written, has_steps))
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
        routes=routes,
        pauses=pauses,
    )
    full = unseen.of_ceilings(done, ceilings, options.capacity, completed, fitted)
    problems = (*full, *_problems(done, ceilings, evidence, fitted, options), *failures)
    notes = (*real.guesses, *problems, *filled, *options.selection)
    network = attrs.evolve(written, notes=notes)
    if supported := supported_range(network, evidence, options.effort):
        supported = attrs.evolve(supported, is_least=bool(ceilings))
        network = attrs.evolve(network, notes=(supported.note(network), *network.notes))
    return Fit(network, (*real.notes, *problems), evidence, supported)


def _recording(done: Completed, moves: Moves | None, options: FitOptions) -> Network:
    log, window = done.log, done.window
    if moves:
        return options.network(log, building_steps.recorded_tables(log, moves, window))
    return options.network(log, building.recorded_tables(log, done.groups, window))


def _log_losses(
    done: Completed, moves: Moves | None, written: Network, fitted: Network, options: FitOptions
) -> Callable[[Floats], Floats]:
    if moves:
        from lossnet.tasks.fit.steps.kernel import Replay  # it imports numba

        return Replay(done.log, moves)
    recorded = written if options.recorded else _recording(done, None, options)
    return replaying.log_losses(recorded, fitted, options.effort)


def _of_model(done: Completed, written: Network, has_steps: bool) -> Iterator[str]:
    """Notes on the choice of model."""
    if not has_steps:
        yield from cautions.of_many_paths(done.log, done.groups)
        return
    if written.limits.max_loss is not None:
        yield "Each path is a class, so the goal is for all customers together, under [limits]."
    yield NOBODY_WAITS


def _problems(
    done: Completed,
    ceilings: dict[str, Ceiling],
    evidence: Evidence,
    fitted: Network,
    options: FitOptions,
) -> Iterator[str]:
    """The warnings that travel with the network, the gravest first."""
    log, window, target = done.log, done.window, options.max_loss
    yield from unseen.doubts(done, fitted)
    yield from unseen.of_capacity(done, options.capacity, "where" in options.settings, fitted)
    yield from filter(None, [log.caution])
    yield from cautions.of_arrivals(log, done.entries, window, options.recorded)
    yield from planning.cautions(evidence.streams, options.recorded)
    if not options.recorded and any(stream.has_unfitted_bursts for stream in evidence.streams):
        yield cautions.UNFITTED_BURSTS
    if not options.recorded:
        yield from done.of_routing
    yield from cautions.of_thin_data(evidence.stations, done.groups, len(done.entries))
    # A log is sure to fit under its own ceiling, and is no check on a demand other than its own.
    if not (options.recorded or ceilings or evidence.has_trend):
        is_long = replaying.is_long_enough(log, window, target)
        yield from cautions.of_replay(
            replaying.need(evidence.replays, target), is_long, fitted.server
        )
