from pathlib import Path
from typing import Annotated

from typer import Option

from lossnet.cli import options
from lossnet.cli.inputs import Request, read_customers
from lossnet.cli.outputs import Destination
from lossnet.cli.terminal import complain, progress
from lossnet.tasks.evaluate.run import DEFAULT_SEED

WRITABLE_METHOD = "trunk-reservation"


def command(
    network: options.NetworkName,
    method: Annotated[str | None, Option(help="See `lossnet list controllers`.")] = None,
    capacity: options.Capacity = None,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help=f"Write the network with its reserves. The default method is then "
            f"{WRITABLE_METHOD}.",
        ),
    ] = None,
    customers: options.Customers = None,
    model: options.ModelName = None,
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
    """Decide whom to admit, so that fixed capacity loses the least reward."""
    from lossnet.files.network_file import require_format
    from lossnet.files.writing import require_writable
    from lossnet.tasks.control.run import control
    from lossnet.tasks.control.saving import save_reserves

    destination, request = Destination(as_json, report, export, force), Request(settings)
    if output:
        require_format(output)
        require_writable(output, force)
        method = method or WRITABLE_METHOD
    loaded = request.network(network, model, encoding)
    chosen = request.component("controllers", method, loaded)
    request.finish()
    with progress("Controlling") as shown:
        result = control(
            loaded,
            capacity,
            method=chosen,
            customers=read_customers(customers),
            demand=demand,
            seed=seed,
            threads=threads,
            time_limit=time_limit,
            progress=shown.say,
        )
    destination.send(result)
    if output:
        save_reserves(result.applied(loaded), Path(network), output, force, encoding)
        complain(str(output), "Wrote")
