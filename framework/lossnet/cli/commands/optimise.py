from typing import Annotated

from typer import Option

from lossnet.cli import options
from lossnet.cli.inputs import Request, read_start
from lossnet.cli.outputs import Destination
from lossnet.cli.terminal import progress
from lossnet.tasks.evaluate.run import DEFAULT_SEED
from lossnet.tasks.optimise.run import optimise


def command(
    network: options.NetworkName,
    optimiser: options.OptimiserName = None,
    evaluator: options.EvaluatorName = None,
    surrogate: options.SurrogateName = None,
    model: options.ModelName = None,
    start: Annotated[
        str | None, Option(help="Where to start: 10,10 or acute=20, or a result saved as .json.")
    ] = None,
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
    """Find the best allocation, and say how sure it is. (Alias: optimize.)"""
    destination, request = Destination(as_json, report, export, force), Request(settings)
    loaded = request.network(network, model, encoding)
    measurer = request.search_evaluator(evaluator, customers, loaded)
    searcher = request.component("optimisers", optimiser, loaded)
    curve = request.component("surrogates", surrogate, loaded)
    request.finish()
    with progress("Optimising") as shown:
        result = optimise(
            loaded,
            optimiser=searcher,
            evaluator=measurer,
            surrogate=curve,
            start=read_start(start),
            demand=demand,
            seed=seed,
            threads=threads,
            time_limit=time_limit,
            progress=lambda step: shown.say(f"{step.phase}, {step.evaluations:,} evaluations"),
        )
    destination.send(result)
