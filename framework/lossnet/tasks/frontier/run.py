"""Check a request for a frontier, and sweep its budgets or its target."""

import warnings
from collections.abc import Iterable

from lossnet.components.evaluator import Evaluator
from lossnet.components.loss.cover import uncovered
from lossnet.components.loss.model import require_service
from lossnet.components.optimiser import Optimiser
from lossnet.components.surrogate import Surrogate
from lossnet.core.deadline import read_time_limit
from lossnet.core.errors import InputError, LossnetWarning
from lossnet.execution.executors import Tick, no_tick
from lossnet.hooks import registry
from lossnet.network.network import Network
from lossnet.tasks.evaluate.run import DEFAULT_SEED, read_seed
from lossnet.tasks.frontier.budgets import read_budgets, read_points
from lossnet.tasks.frontier.by_budget import BudgetSweep
from lossnet.tasks.frontier.by_target import TargetSweep
from lossnet.tasks.frontier.levels import Targets, read_targets
from lossnet.tasks.frontier.result import Frontier
from lossnet.tasks.frontier.searches import Searches
from lossnet.tasks.optimise.run import default_evaluator

DEFAULT_POINTS = 9


def frontier(
    network: Network,
    budgets: str | Iterable[float] | None = None,
    *,
    targets: Targets | None = None,
    points: int = DEFAULT_POINTS,
    optimiser: str | Optimiser | None = None,
    evaluator: str | Evaluator | None = None,
    surrogate: str | Surrogate | None = None,
    demand: float = 1.0,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    time_limit: float | None = None,
    progress: Tick = no_tick,
) -> Frontier:
    """The most that each budget can buy, or with `targets` what each level of a target costs.

    A loss network earns the most reward, or without rewards loses the fewest customers, and keeps
    to its targets wherever the budget allows. Without `budgets`, about `points` of them lie around
    the network's optimum and today's cost. `targets` is like [0.05, 0.02], "5%,2%" or
    {"limits.min_in_time": [0.8, 0.85]}. Either way the network's own budget is set aside, and its
    other limits hold. `time_limit` is for the whole call.
    """
    network, points = network.scaled(demand), read_points(points)
    if budgets is not None and targets is not None:
        raise InputError("A frontier sweeps budgets or a target, not both. Leave out one of them.")
    wanted = None if budgets is None else read_budgets(budgets, points)
    if not any(decision.cost for decision in network.decisions):
        raise InputError(f"Nothing in '{network.name}' has a cost to budget. Give stations a cost.")
    if targets is None:
        require_service(network)
    for note in uncovered(network):
        warnings.warn(note, LossnetWarning, stacklevel=2)
    searches = Searches(
        registry.choose("optimisers", optimiser, network),
        registry.choose("evaluators", evaluator or default_evaluator(network), network),
        surrogate,
        read_seed(seed),
        threads,
        read_time_limit(time_limit),
    )
    if targets is not None:
        ladder = read_targets(targets, network)
        levels = TargetSweep(network, ladder, searches)
        levels.run(lambda: progress(1 / len(ladder.networks)))
        return levels.conclude()
    sweep, share = BudgetSweep(network, searches), 0.0
    if wanted is None:
        sweep.find_optimum(later=points)
        progress(share := 1 / (points + 1))
        wanted = sweep.usual_budgets(points)
    sweep.run(wanted, lambda: progress((1 - share) / len(wanted)))
    return sweep.conclude()
