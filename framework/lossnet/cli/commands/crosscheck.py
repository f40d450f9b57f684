from typing import Annotated

import typer

from lossnet.cli import options
from lossnet.cli.inputs import Request, read_customers
from lossnet.cli.outputs import Destination
from lossnet.cli.terminal import progress
from lossnet.hooks import registry
from lossnet.tasks.crosscheck.run import SIGNIFICANCE, crosscheck
from lossnet.tasks.evaluate.run import DEFAULT_SEED


def command(
    network: options.NetworkName,
    capacity: options.Capacity = None,
    evaluators: Annotated[
        str | None, typer.Option(help="Such as fast,simpy,exact. Default: all that can.")
    ] = None,
    customers: options.Customers = None,
    significance: Annotated[
        float, typer.Option(help="The chance of a false alarm, over all comparisons.")
    ] = SIGNIFICANCE,
    model: options.ModelName = None,
    demand: options.Demand = 1.0,
    settings: options.Settings = None,
    seed: options.Seed = DEFAULT_SEED,
    threads: options.Threads = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
    report: options.Report = None,
    export: options.Export = None,
    force: options.Force = False,
) -> None:
    """Test whether several evaluators agree on one allocation. Exit 1 if they do not."""
    destination, request = Destination(as_json, report, export, force), Request(settings)
    loaded = request.network(network, model, encoding)
    named = evaluators is not None
    names = (
        (evaluators or "").replace(",", " ").split() if named else registry.entries("evaluators")
    )
    chosen = [request.component("evaluators", name, loaded) for name in names]
    request.finish()
    with progress("Crosschecking") as shown:
        result = crosscheck(
            loaded,
            capacity,
            evaluators=chosen,
            skip_unable=not named,
            customers=read_customers(customers),
            significance=significance,
            demand=demand,
            seed=seed,
            threads=threads,
            progress=shown.advance,
        )
    destination.send(result)
    if not result.agree:
        raise typer.Exit(1)
