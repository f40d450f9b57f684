"""`optimise` as users call it: for the network alone, or for its scenarios too."""

from collections.abc import Callable, Iterable
from typing import Any

from lossnet.components.evaluator import Evaluator
from lossnet.components.optimiser import Optimiser, Step
from lossnet.components.surrogate import Surrogate
from lossnet.network.allocations import Allocation
from lossnet.network.network import Network
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.run import DEFAULT_SEED
from lossnet.tasks.optimise import run
from lossnet.tasks.optimise.result import Result


def optimise(
    network: Network,
    *,
    optimiser: str | Optimiser | None = None,
    evaluator: str | Evaluator | None = None,
    surrogate: str | Surrogate | None = None,
    start: Allocation | Evaluation | None = None,
    demand: float = 1.0,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[Step], None] | None = None,
    scenarios: str | Iterable[str] | None = None,
) -> Result:
    """The best allocation for the network's goal, within its limits.

    The `optimiser` "FIRST+SECOND" starts the second from the first's answer.
    `start` may be an earlier result. After `time_limit` seconds, or Ctrl-C, the answer is the best
    so far, or today's if that is better. Raises `Infeasible` if none is found that meets the limits
    and the targets.

    With `scenarios`, which is "all" or names, it keeps the targets in the base and in each of
    those, and has the best mean objective over them.
    """
    arguments: dict[str, Any] = {
        "optimiser": optimiser, "evaluator": evaluator, "surrogate": surrogate, "start": start,
        "demand": demand, "seed": seed, "threads": threads, "time_limit": time_limit,
        "progress": progress,
    }  # fmt: skip
    if scenarios is None:
        return run.optimise(network, **arguments)
    from lossnet.tasks.robust.run import optimise_for_all  # most searches need none of it

    return optimise_for_all(network, scenarios, **arguments)
