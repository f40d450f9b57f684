"""From a log of visits to a network."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from lossnet.components.evaluator import Effort
from lossnet.core.errors import InputError, LossnetWarning, Unsupported, echo, suggest
from lossnet.core.fields import Fraction, Time
from lossnet.core.schema import structure
from lossnet.core.units import unit_named
from lossnet.execution.executors import Threads
from lossnet.files.logs.dates import ORDERS
from lossnet.files.logs.log import Log, read_log
from lossnet.files.logs.rows import read_conditions
from lossnet.files.logs.times import TimeFormat
from lossnet.network.network import Network
from lossnet.network.words import Words
from lossnet.tasks.evaluate.run import DEFAULT_SEED, read_seed
from lossnet.tasks.fit import building, cautions, paths, replaying
from lossnet.tasks.fit.arrivals import planning
from lossnet.tasks.fit.arrivals.streams import fit_streams
from lossnet.tasks.fit.evidence import Evidence
from lossnet.tasks.fit.hidden import unseen
from lossnet.tasks.fit.hidden.capacity import by_station, read_capacity
from lossnet.tasks.fit.hidden.completion import complete
from lossnet.tasks.fit.result import Fit
from lossnet.tasks.fit.trust import supported_range

USUAL_MAX_LOSS = 0.01
_USUAL_GOAL = "The network's goal is to lose at most 1%. Choose another with --max-loss."


def fit(
    log: Any,
    *,
    arrival: str,
    departure: str | None = None,
    duration: str | None = None,
    station: str | None = None,
    customer_class: str | None = None,
    customer_id: str | None = None,
    where: Mapping[str, Any] | Sequence[str] | str | None = None,
    event: str | None = None,
    refused: Mapping[str, Any] | Sequence[str] | str | None = None,
    capacity: int | str | Mapping[str, int] | None = None,
    since: str | None = None,
    until: str | None = None,
    max_loss: float | str | None = None,
    servers_are: str | None = None,
    customers_are: str | None = None,
    overflow: bool = False,
    recorded: bool = False,
    period: float | str | None = None,
    time_unit: str | None = None,
    duration_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    timezone: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
) -> Fit:
    """Fit a network to a log with a row for each visit: a CSV, TSV or xlsx file, or a DataFrame.

    `arrival` to `customer_id` name its columns; a date and a time apart are "Date+Time". With
    `recorded`, the network is the log itself rather than a model of it. The other arguments are
    the options of `lossnet fit`. `max_loss` becomes every class's goal, and is 1% unless given.
    """
    given = {"arrival": arrival, "departure": departure, "duration": duration}
    given |= {"station": station, "class": customer_class, "id": customer_id}
    roles = _roles(given, overflow, event)
    goal = USUAL_MAX_LOSS if max_loss is None else structure(max_loss, Fraction, None, "max_loss")
    effort = Effort(seed=read_seed(seed), detail=False, reuse=True, executor=Threads(threads))
    time_format = TimeFormat(
        time_unit=time_unit and unit_named(time_unit),
        duration_unit=duration_unit and unit_named(duration_unit),
        date_order=_choice("--date-order", date_order, {order: order for order in ORDERS}),
        decimal=_choice("--decimal", decimal, {"point": ".", "comma": ",", ".": ".", ",": ","}),
        timezone=timezone,
    )
    servers, words = read_capacity(capacity), Words(server=servers_are, customer=customers_are)
    conditions = read_conditions(where)
    between = (None if since is None else str(since), None if until is None else str(until))
    refusals = read_conditions(refused, "--refused")
    visits = read_log(
        log, roles, conditions, between, time_format, encoding, sheet, refusals, event
    )
    cycle = None if period is None else structure(period, Time, visits.time_unit, "period")
    name = Path(log).stem if isinstance(log, str | os.PathLike) else "log"
    settings = {**roles, "where": where, "since": since, "until": until, "period": period}
    settings |= {"event": event, "refused": refused, "capacity": capacity}
    settings |= attrs.asdict(time_format) | {"decimal": decimal, "sheet": sheet}
    options = _FitOptions(
        name, goal, overflow, recorded, cycle, effort, by_station(servers, visits.stations), words,
        settings={key: str(value) for key, value in settings.items() if value},
        notes=(_USUAL_GOAL,) if max_loss is None else (),
    )  # fmt: skip
    answer = _fit(paths.in_order_of_visit(visits), options)
    for caution in answer.warnings:
        warnings.warn(caution, LossnetWarning, stacklevel=2)
    return answer


@attrs.frozen
class _FitOptions:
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


def _fit(real: Log, options: _FitOptions) -> Fit:
    """Fit the classes, stays and arrivals, and compare the model with a replay of the log."""
    done = complete(real, options.capacity, options.overflow, options.period, options.effort.seed)
    log, groups, window = done.log, done.groups, done.window
    is_shifted = cautions.is_shifted(log, window)
    stations = building.fit_stations(log, window, done.is_sample)
    streams = fit_streams(log, groups, window, options.period, is_shifted)
    fitted = options.network(log, building.fitted_tables(stations, streams, window))
    recorded = options.network(log, building.recorded_tables(log, stations, groups, window))
    ceilings = (
        {} if real.is_refused.any() else unseen.ceilings(done, options.capacity, options.overflow)
    )
    problems = [
        *unseen.of_ceilings(done, ceilings, fitted),
        *unseen.doubts(done, options.capacity, fitted),
        *filter(None, [real.caution]),
        *cautions.of_arrivals(log, done.entries, window),
        *planning.cautions(streams, options.recorded),
        *cautions.of_thin_data(stations, groups, len(done.entries)),
    ]
    filled = tuple(unseen.filled_in(done, fitted))
    remarks = (*filled, *done.notes, *options.notes)
    if not (ceilings or options.capacity or real.is_refused.any()):
        remarks = (*remarks, unseen.NO_CEILING)
    targets = tuple(dict.fromkeys((options.max_loss, *replaying.USUAL_TARGETS)))
    replays: tuple[replaying.Replayed, ...] = ()
    try:
        if not is_shifted:
            replays = replaying.replay(recorded, fitted, stations, targets, options.effort)
    except Unsupported as error:
        problems.append(f"The model could not be compared with the log. {error}")
    # A log is sure to fit under its own ceiling, and is no check on a demand other than its own.
    if not options.recorded and not ceilings and all(stream.level == 1 for stream in streams):
        need = replaying.need(replays, options.max_loss)
        problems += cautions.of_replay(need, cautions.has_long_stays(log, window), fitted.server)
    evidence = Evidence(
        log=log,
        window=window,
        stations=[done.as_logged(station) for station in stations],
        streams=streams,
        replays=replays,
        targets=targets,
        notes=remarks,
        settings=options.settings,
        is_recorded=options.recorded,
        seed=options.effort.seed,
        visits=done.visits,
    )
    network = attrs.evolve(recorded if options.recorded else fitted, notes=(*problems, *filled))
    if supported := supported_range(network, evidence, options.effort):
        network = attrs.evolve(network, notes=(supported.note(network), *network.notes))
    return Fit(network, (*real.notes, *problems), evidence, supported)


def _roles(given: Mapping[str, str | None], overflow: bool, event: str | None) -> dict[str, str]:
    roles = {role: str(column) for role, column in given.items() if column is not None}
    if event is None and ("departure" in roles) == ("duration" in roles):
        raise InputError(
            "Name the column that ends a visit with one of --departure and --duration."
        )
    if "id" in roles and overflow:
        raise InputError("With --overflow, each row is one customer. Leave out --id.")
    return roles


def _choice(option: str, value: str | None, choices: Mapping[str, str]) -> str | None:
    if value is not None and value.lower() not in choices:
        raise InputError(f"{option} {echo(value)} is unknown. {suggest(value, choices)}")
    return value and choices[value.lower()]
