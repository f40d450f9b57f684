"""From a log of visits to a network."""

import os
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from lossnet.components.evaluator import Effort
from lossnet.core.errors import InputError, LossnetWarning, echo, suggest
from lossnet.core.fields import Fraction, Time
from lossnet.core.schema import structure
from lossnet.core.units import unit_named
from lossnet.execution.executors import Threads
from lossnet.files.logs.dates import ORDERS
from lossnet.files.logs.log import read_log
from lossnet.files.logs.rows import Condition, read_conditions
from lossnet.files.logs.times import TimeFormat
from lossnet.network.words import LONGEST_NOTE, Words
from lossnet.tasks.evaluate.run import DEFAULT_SEED, read_seed
from lossnet.tasks.fit import models, paths
from lossnet.tasks.fit.fitting import FitOptions, fit_log
from lossnet.tasks.fit.hidden.capacity import by_station, read_capacity
from lossnet.tasks.fit.result import Fit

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
    model: str | None = None,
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
    `model` is "series" unless given; one whose classes have steps gets routing probabilities.
    """
    given = {"arrival": arrival, "departure": departure, "duration": duration}
    given |= {"station": station, "class": customer_class, "id": customer_id}
    rules = models.chosen(model, overflow)
    roles = _roles(given, rules.name == models.OVERFLOW, event)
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
    settings |= {"event": event, "refused": refused, "capacity": capacity, "model": model}
    settings |= attrs.asdict(time_format) | {"decimal": decimal, "sheet": sheet}
    options = FitOptions(
        name, goal, rules, recorded, cycle, effort, by_station(servers, visits.stations), words,
        settings={key: str(value) for key, value in settings.items() if value},
        notes=(_USUAL_GOAL,) if max_loss is None else (),
        selection=_selection(conditions, *between),
    )  # fmt: skip
    answer = fit_log(paths.in_order_of_visit(visits), options)
    for caution in answer.warnings:
        warnings.warn(caution, LossnetWarning, stacklevel=2)
    return answer


def _selection(
    conditions: Sequence[Condition], since: str | None, until: str | None
) -> tuple[str, ...]:
    dates = {"the arrival is before": since, "the arrival is not before": until}
    reasons = [*map(str, conditions), *(f"{words} {x}" for words, x in dates.items() if x)]
    note = f"The fit left out the log's rows where {', or '.join(reasons)}."
    return (textwrap.shorten(note, LONGEST_NOTE),) if reasons else ()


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
