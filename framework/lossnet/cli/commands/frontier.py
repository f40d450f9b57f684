from typing import Annotated

from typer import Option

from lossnet.cli import options
from lossnet.cli.shared import NetworkOptions, with_shared_options
from lossnet.cli.terminal import progress
from lossnet.network.changes import BASE
from lossnet.tasks.frontier.run import DEFAULT_POINTS, frontier
from lossnet.tasks.one_scenario import of_scenario


@with_shared_options
def command(
    shared: NetworkOptions,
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
    time_limit: options.TimeLimit = None,
    scenario: options.Scenario = BASE,
) -> None:
    """Find the best allocation at each of a range of budgets, or the cost of each target."""
    shared.network = of_scenario(shared.network, scenario)
    components = shared.search_components(optimiser, evaluator, surrogate)
    shared.request.finish()
    with progress("Searching each budget" if targets is None else "Searching each level") as shown:
        result = frontier(
            shared.network,
            budgets,
            targets=targets,
            points=points,
            **components,
            **shared.arguments,
            time_limit=time_limit,
            progress=shown.advance,
        )
    shared.destination.send(result if scenario == BASE else result._without_today())
