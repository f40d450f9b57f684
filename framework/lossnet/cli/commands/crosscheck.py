from typing import Annotated

import typer

from lossnet.cli import options
from lossnet.cli.shared import NetworkOptions, with_shared_options
from lossnet.cli.terminal import progress
from lossnet.hooks import registry
from lossnet.tasks.crosscheck.run import SIGNIFICANCE, crosscheck


@with_shared_options
def command(
    shared: NetworkOptions,
    capacity: options.Capacity = None,
    evaluators: Annotated[
        str | None, typer.Option(help="Such as fast,simpy,exact. Default: all that can.")
    ] = None,
    significance: Annotated[
        float, typer.Option(help="The chance of a false alarm, over all comparisons.")
    ] = SIGNIFICANCE,
) -> None:
    """Test whether several evaluators agree on one allocation. Exit 1 if they do not."""
    typed = None if evaluators is None else evaluators.replace(",", " ").split()
    names = registry.entries("evaluators") if typed is None else typed
    chosen = [shared.component("evaluators", name) for name in names]
    shared.request.finish()
    with progress("Crosschecking") as shown:
        result = crosscheck(
            shared.network,
            capacity,
            evaluators=chosen,
            skip_unable=evaluators is None,
            customers=shared.customers,
            significance=significance,
            **shared.arguments,
            progress=shown.advance,
        )
    shared.destination.send(result)
    if not result.agree:
        raise typer.Exit(1)
