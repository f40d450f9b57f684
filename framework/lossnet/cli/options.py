"""The options that commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

NetworkName = Annotated[
    str, Argument(metavar="NETWORK", help="A network file, or the name of a topology.")
]
Capacity = Annotated[
    str | None, Option(help="Servers: 26,32 or acute=20,rehab=40. Default: today's capacity.")
]
Customers = Annotated[
    str | None, Option(metavar="N", help="How many customers to simulate, such as 1e7.")
]
Demand = Annotated[float, Option(help="Scale all arrivals by this factor.")]
Encoding = Annotated[
    str | None, Option(help="The input file's encoding, such as cp1251. Default: detected.")
]
EvaluatorName = Annotated[str | None, Option(help="See `lossnet list evaluators`.")]
Export = Annotated[
    Path | None, Option(metavar="FILE", help="Also write the tables to a .csv or .xlsx file.")
]
Force = Annotated[bool, Option("--force", help="Replace output files that exist.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables.")]
ModelName = Annotated[str | None, Option(help="Use this model instead of the network's.")]
OptimiserName = Annotated[
    str | None,
    Option(
        "--optimiser",
        "--optimizer",
        help="See `lossnet list optimisers`. FIRST+SECOND starts one from the other's answer.",
    ),
]
Report = Annotated[Path | None, Option(metavar="FILE.html", help="Also write a report page.")]
Scenario = Annotated[str, Option(metavar="NAME", help="The network as it is in this scenario.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this trusted Dask scheduler's workers.")
]
Seed = Annotated[int, Option(help="Seed of the random numbers.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="An option of a component. Write evaluator.KEY or NAME.KEY to single one out.",
    ),
]
SurrogateName = Annotated[str | None, Option(help="See `lossnet list surrogates`.")]
Threads = Annotated[int | None, Option(help="Default: all cores. It never changes a result.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Then stop, and give the best so far.")
]
