import inspect
import shlex
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from lossnet.cli import options
from lossnet.cli.outputs import Destination
from lossnet.cli.terminal import complain, progress
from lossnet.core.errors import InputError
from lossnet.files.network_file import require_saveable
from lossnet.tasks.evaluate.run import DEFAULT_SEED


def _option(metavar: str, explanation: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=explanation)


Text = str | None


def command(
    log: Annotated[Path, Argument(help="A CSV, TSV or xlsx file with a row for each visit.")],
    arrival: Annotated[str, _option("COLUMN", 'When a visit began. Two columns: "Date+Time".')],
    departure: Annotated[Text, _option("COLUMN", "When it ended.")] = None,
    duration: Annotated[Text, _option("COLUMN", "Or how long it lasted.")] = None,
    station: Annotated[Text, _option("COLUMN", "Where it was. Default: one station.")] = None,
    customer_class: Annotated[Text, _option("COLUMN", "The kind of customer.", "--class")] = None,
    customer_id: Annotated[Text, _option("COLUMN", "Links visits into paths.", "--id")] = None,
    where: Annotated[
        list[str] | None, _option("COLUMN=VALUE", "Keep only such rows; != drops them. Repeatable.")
    ] = None,
    event: Annotated[
        Text, _option("COLUMN[=START,END]", "A row is one event, paired by --id.")
    ] = None,
    refused: Annotated[
        list[str] | None, _option("COLUMN=VALUE", "Such rows were turned away. Repeatable.")
    ] = None,
    capacity: Annotated[Text, _option("N|NAME=N,...", "The servers that there were.")] = None,
    since: Annotated[Text, _option("DATE", "Keep arrivals from then on: 2024-03-01.")] = None,
    until: Annotated[Text, _option("DATE", "Keep arrivals before then.")] = None,
    max_loss: Annotated[Text, _option("P", "The goal for every class. Default: 0.01.")] = None,
    servers_are: Annotated[Text, _option("WORD", "What results call them: beds.")] = None,
    customers_are: Annotated[Text, _option("WORD", "What results call them: patients.")] = None,
    output: Annotated[Path | None, _option("FILE", "The file to write.", "--output", "-o")] = None,
    recorded: Annotated[
        bool, Option("--recorded", help="Write the log itself as the network, to be replayed.")
    ] = False,
    model: Annotated[
        Text, _option("NAME", "series (default), overflow, or pathway for routing and loops.")
    ] = None,
    overflow: Annotated[
        bool, Option("--overflow", help="A class may use any station that has served it.")
    ] = False,
    period: Annotated[Text, _option("TIME", 'A cycle other than day or week: "8 hours".')] = None,
    time_unit: Annotated[
        Text, _option("UNIT", "The network's unit, and that of times given as numbers.")
    ] = None,
    duration_unit: Annotated[Text, _option("UNIT", "Unless the heading names it.")] = None,
    date_order: Annotated[Text, _option("dmy|mdy|ymd", "Where dates leave it open.")] = None,
    decimal: Annotated[Text, _option("point|comma", "Where numbers leave it open.")] = None,
    timezone: Annotated[
        Text, _option("ZONE", "Such as Europe/London, to allow for clock changes.")
    ] = None,
    sheet: Annotated[Text, _option("NAME", "Default: the one that has the columns.")] = None,
    encoding: options.Encoding = None,
    seed: options.Seed = DEFAULT_SEED,
    threads: options.Threads = None,
    as_json: options.Json = False,
    report: options.Report = None,
    export: options.Export = None,
    force: options.Force = False,
) -> None:
    """Turn a log of visits into a network file."""
    from lossnet.tasks.fit.run import fit

    given = dict(locals())  # each parameter of `fit` is an option of the same name
    arguments = {name: given[name] for name in inspect.signature(fit).parameters}
    destination = Destination(as_json, report, export, force)
    visits = output.with_suffix(".visits.csv") if output and output.name and recorded else None
    for path in filter(None, (output, export, visits)):
        if path.resolve() == log.resolve():
            raise InputError(f"{path} is the log itself. Choose another name.")
    if output is not None:
        require_saveable(output, force)
    shown: Sequence[str] = ()
    try:
        with progress("Fitting"), warnings.catch_warnings(record=True) as caught:
            answer = fit(**arguments)
        files = [] if output is None else answer.save(output, overwrite=force)
        shown = () if as_json else answer.caveats()  # these follow the headline
    finally:
        for message in (str(each.message) for each in caught):
            if " ".join(message.split()) not in shown:
                complain(message, "Warning")
    destination.send(answer)
    if files:
        run = f"lossnet optimise {shlex.quote(str(files[-1]))}"
        complain(f"{', '.join(map(str, reversed(files)))}. Next: {run}", "Network")
    else:
        complain("not written. Name a file for it with -o, as in -o network.toml.", "Network")
