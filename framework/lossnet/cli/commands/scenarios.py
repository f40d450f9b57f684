from pathlib import Path
from typing import Annotated, Any

from typer import Option

from lossnet.cli import options
from lossnet.cli.shared import NetworkOptions, with_shared_options
from lossnet.cli.terminal import progress
from lossnet.core.errors import InputError, echo


@with_shared_options
def command(
    shared: NetworkOptions,
    optimise: Annotated[
        bool, Option("--optimise", "--optimize", help="Give each scenario its own best allocation.")
    ] = False,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=A,B,C",
            help="A scenario for each value, in place of the file's. Several make a grid, of at "
            "most 1,000.",
        ),
    ] = None,
    scenarios: Annotated[
        str | None, Option(metavar="A,B", help="The file's scenarios to run: names, or all.")
    ] = None,
    capacity: options.Capacity = None,
    optimiser: options.OptimiserName = None,
    evaluator: options.EvaluatorName = None,
    surrogate: options.SurrogateName = None,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="For each search.")] = None,
    workers: Annotated[
        int | None, Option(help="Local processes. Default: none, and threads share each run.")
    ] = None,
    scheduler: options.Scheduler = None,
    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="Keep each run here, and resume from here.")
    ] = None,
) -> None:
    """Put a network's scenarios side by side, on the same random numbers."""
    from lossnet.tasks.scenarios import run

    grid = _read_vary(vary or [])
    components: dict[str, Any] = {"optimiser": optimiser, "surrogate": surrogate}
    if optimise:
        evaluator = shared.evaluator_for_scenarios(evaluator, scenarios, grid)
        components = shared.search_components(optimiser, evaluator, surrogate)
    else:
        components["evaluator"] = shared.component("evaluators", evaluator)
    shared.request.finish()
    with progress("Running scenarios") as shown:
        study = run.scenarios(
            shared.network,
            capacity,
            names=scenarios,
            vary=grid,
            optimise=optimise,
            **components,
            customers=shared.customers,
            **shared.arguments,
            time_limit=time_limit,
            workers=workers,
            scheduler=scheduler,
            out=out,
            progress=lambda done, total: shown.say(f"{done:,} of {total:,}"),
        )
    shared.destination.send(study)


def _read_vary(settings: list[str]) -> dict[str, list[str]]:
    grid: dict[str, list[str]] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.rpartition("="))
        values = [value.strip() for value in text.split(",")]
        if not key or not all(values):
            raise InputError(f"--vary {echo(setting)} lacks a value. Write --vary KEY=A,B,C.")
        if key in grid:
            raise InputError(f"--vary {key} is given twice. List all its values once.")
        grid[key] = values
    return grid
