from typing import Annotated

from typer import Option

from lossnet.cli import options
from lossnet.cli.inputs import Request, read_customers
from lossnet.cli.outputs import Destination
from lossnet.cli.terminal import progress
from lossnet.tasks.evaluate.run import DEFAULT_SEED, evaluate


def command(
    network: options.NetworkName,
    capacity: options.Capacity = None,
    evaluator: options.EvaluatorName = None,
    customers: options.Customers = None,
    model: options.ModelName = None,
    demand: options.Demand = 1.0,
    settings: options.Settings = None,
    seed: options.Seed = DEFAULT_SEED,
    threads: options.Threads = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this trusted Dask scheduler's workers.")
    ] = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
    report: options.Report = None,
    export: options.Export = None,
    force: options.Force = False,
) -> None:
    """Show how one allocation performs."""
    destination, request = Destination(as_json, report, export, force), Request(settings)
    loaded = request.network(network, model, encoding)
    chosen = request.component("evaluators", evaluator, loaded)
    request.finish()
    with progress("Evaluating") as shown:
        result = evaluate(
            loaded,
            capacity,
            evaluator=chosen,
            customers=read_customers(customers),
            demand=demand,
            seed=seed,
            threads=threads,
            scheduler=scheduler,
            progress=shown.advance,
        )
    destination.send(result)
