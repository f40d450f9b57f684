from lossnet.cli import options
from lossnet.cli.shared import NetworkOptions, with_shared_options
from lossnet.cli.terminal import progress
from lossnet.tasks.evaluate.run import evaluate


@with_shared_options
def command(
    shared: NetworkOptions,
    capacity: options.Capacity = None,
    evaluator: options.EvaluatorName = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Show how one allocation performs."""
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
