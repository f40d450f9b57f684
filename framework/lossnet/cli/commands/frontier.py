from typing import Annotated

from typer import Option

from lossnet.cli import options
from lossnet.cli.inputs import Request
from lossnet.cli.outputs import Destination
from lossnet.cli.terminal import progress
from lossnet.tasks.evaluate.run import DEFAULT_SEED
from lossnet.tasks.frontier.run import DEFAULT_POINTS, frontier


def command(
    network: options.NetworkName,
    budgets: Annotated[
        str | None,
        Option(help="100,120,150 or FROM:TO[:STEP]. Default: around the optimum and today's cost."),
    ] = None,
    targets: Annotated[
        str | None,
        Option(
            metavar="[KEY=]LEVELS",
            help="In place of budgets, what each level of a target costs: 5%,2%,1% or "
            "limits.min_in_time=80%,85%.",
        ),
    ] = None,
    points: Annotated[
        int, Option(help="About how many budgets, where --budgets leaves that open.")
    ] = DEFAULT_POINTS,
    optimiser: options.OptimiserName = None,
    evaluator: options.EvaluatorName = None,
    surrogate: options.SurrogateName = None,
    model: options.ModelName = None,
    customers: options.Customers = None,
    demand: options.Demand = 1.0,
    time_limit: options.TimeLimit = None,
    settings: options.Settings = None,
    seed: options.Seed = DEFAULT_SEED,
    threads: options.Threads = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
    report: options.Report = None,
    export: options.Export = None,
    force: options.Force = False,
) -> None:
    """Find the best allocation at each of a range of budgets, or the cost of each target."""
    destination, request = Destination(as_json, report, export, force), Request(settings)
    loaded = request.network(network, model, encoding)
    measurer = request.search_evaluator(evaluator, customers, loaded)
    searcher = request.component("optimisers", optimiser, loaded)
    curve = request.component("surrogates", surrogate, loaded)
    request.finish()
    with progress("Searching each budget" if targets is None else "Searching each level") as shown:
        result = frontier(
            loaded,
            budgets,
            targets=targets,
            points=points,
            optimiser=searcher,
            evaluator=measurer,
            surrogate=curve,
            demand=demand,
            seed=seed,
            threads=threads,
            time_limit=time_limit,
            progress=shown.advance,
        )
    destination.send(result)
