from lossnet.cli import options
from lossnet.cli.shared import NetworkOptions, with_shared_options
from lossnet.cli.terminal import progress
from lossnet.network.changes import BASE
from lossnet.tasks.evaluate.run import evaluate
from lossnet.tasks.one_scenario import of_scenario


@with_shared_options
def command(
    shared: NetworkOptions,
    capacity: options.Capacity = None,
    scenario: options.Scenario = BASE,
    evaluator: options.EvaluatorName = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Show how one allocation performs."""
    shared.network = of_scenario(shared.network, scenario)
    chosen = shared.component("evaluators", evaluator)
    shared.request.finish()
    with progress("Evaluating") as shown:
        result = evaluate(
            shared.network,
            capacity,
            evaluator=chosen,
            customers=shared.customers,
            **shared.arguments,
            scheduler=scheduler,
            progress=shown.advance,
        )
    shared.destination.send(result)
