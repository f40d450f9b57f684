import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from lossnet.cli import options
from lossnet.cli.shared import NetworkOptions, with_shared_options
from lossnet.cli.terminal import progress
from lossnet.core.errors import InputError
from lossnet.files.network_file import MOST_BYTES
from lossnet.files.text import read_text
from lossnet.network.changes import BASE
from lossnet.tasks.one_scenario import of_scenario
from lossnet.tasks.optimising import optimise


@with_shared_options
def command(
    shared: NetworkOptions,
    optimiser: options.OptimiserName = None,
    evaluator: options.EvaluatorName = None,
    surrogate: options.SurrogateName = None,
    start: Annotated[
        str | None, Option(help="Where to start: 10,10 or acute=20, or a result saved as .json.")
    ] = None,
    time_limit: options.TimeLimit = None,
    scenarios: Annotated[
        str | None,
        Option(metavar="A,B", help="One allocation for the base and these scenarios, or all."),
    ] = None,
    scenario: options.Scenario = BASE,
) -> None:
    """Find the best allocation, and say how sure it is. (Alias: optimize.)"""
    if scenario != BASE and scenarios is not None:
        raise InputError("--scenario is one alone, and --scenarios several at once. Keep one.")
    shared.network = of_scenario(shared.network, scenario)
    if scenarios is not None:
        evaluator = shared.evaluator_for_scenarios(evaluator, scenarios, None)
    components = shared.search_components(optimiser, evaluator, surrogate)
    shared.request.finish()
    with progress("Optimising") as shown:
        result = optimise(
            shared.network,
            **components,
            start=_read_start(start),
            **shared.arguments,
            time_limit=time_limit,
            scenarios=scenarios,
            progress=lambda step: shown.say(f"{step.evaluations:,} trials"),
        )
    shared.destination.send(result if scenario == BASE else result._without_today())


def _read_start(text: str | None) -> Any:
    """An allocation as typed, or the one in a result that `--json` printed to a file."""
    if text is None or not text.lower().endswith(".json"):
        return text
    content = read_text(Path(text), MOST_BYTES)
    try:
        return dict(json.loads(content)["capacity"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{text} holds no result. Save one with --json > {text}.") from None
