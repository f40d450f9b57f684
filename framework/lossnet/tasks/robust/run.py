"""Find one allocation for several scenarios, then measure it afresh in each."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from lossnet.components.evaluator import Effort
from lossnet.components.optimiser import Outcome, Step
from lossnet.core import clock
from lossnet.core.deadline import Deadline, read_time_limit
from lossnet.core.errors import Infeasible, some_of
from lossnet.core.fields import Floats, FrozenDict
from lossnet.core.statistics import CONFIDENCE, ONE_SIDED
from lossnet.hooks import registry
from lossnet.network.allocations import named
from lossnet.network.changes import BASE
from lossnet.network.network import Network
from lossnet.tasks.evaluate.performance import missed_targets
from lossnet.tasks.evaluate.run import gains_over
from lossnet.tasks.optimise.conclusion import is_endless, short_run
from lossnet.tasks.optimise.margins import Certainty
from lossnet.tasks.optimise.run import build_problem
from lossnet.tasks.robust.result import RobustResult
from lossnet.tasks.robust.search import JointSearch, excess
from lossnet.tasks.scenarios import plan
from lossnet.tasks.scenarios.run import (
    cases_of,
    common_evaluator,
    in_scenario,
    measure_paired,
    side_by_side,
)


def optimise_for_all(
    network: Network,
    names: plan.Names,
    *,
    optimiser: Any,
    evaluator: Any,
    surrogate: Any,
    start: Any,
    demand: float,
    seed: int,
    threads: int | None,
    time_limit: float | None,
    progress: Callable[[Step], None] | None,
) -> RobustResult:
    """`optimise` with `scenarios`."""
    began, every = clock.now(), plan.chosen(network, names, None, demand)
    networks = {name: each.network for name, each in every.items()}
    evaluator = evaluator or common_evaluator(networks.values())
    evaluator = registry.choose("evaluators", evaluator, networks[BASE])
    searcher = registry.choose("optimisers", optimiser, networks[BASE])

    def problem_of(name: str) -> Any:
        own, first = networks[name], start if name == BASE else None
        registry.choose("optimisers", searcher, own)
        return build_problem(own, evaluator, surrogate, first, seed, threads, None, progress)

    problems = {name: in_scenario(name, lambda name=name: problem_of(name)) for name in every}  # type: ignore[misc]
    search, base = (
        JointSearch(problems, searcher, Deadline.after(read_time_limit(time_limit))),
        problems[BASE],
    )
    outcome = search.run()
    allocation, own_best = outcome.allocation, search.alone[BASE].allocation
    customers = outcome.customers and max(outcome.customers, evaluator.customers_for(base.network))
    customers = short_run(evaluator, base.customers) if search.cut_short else customers
    cases = cases_of(networks, dict.fromkeys(every, allocation), dict.fromkeys(every, evaluator))
    measured = measure_paired(
        cases,
        customers,
        {"seed": base.seed, "threads": threads},
        lambda tasks: {name: task.measure() for name, task in tasks.items()},
    )
    study = side_by_side(every, measured, base.seed)
    failed = [name for name, x in study.scenarios.items() if missed_targets(x) or is_endless(x)]
    if failed and not search.cut_short:
        raise Infeasible(
            f"The allocation that was found misses a target in {some_of(failed)} on fresh random "
            "numbers. Search again with more --customers, or relax a target."
        )
    short = customers if search.cut_short else None
    effort = Effort(seed=base.seed, customers=short, executor=base.executor)
    answer, is_fitted = study.first, any(each.has_fitted for each in search.searched)
    binds = _binds(search, allocation) if any(x.targets for x in problems.values()) else {}
    proved = outcome.proved and answer.nature in ("exact", "recorded") and not search.cut_short
    return RobustResult(
        **attrs.asdict(attrs.evolve(answer, seconds=clock.now() - began), recurse=False),
        optimiser=searcher.name,
        surrogate=base.surrogate.name if base.surrogate and is_fitted else None,
        stopped=outcome.stopped,
        complete=not search.cut_short,
        evaluations=sum(each.evaluations for each in search.searched),
        history=tuple(search.history),
        certainty=Certainty(FrozenDict(), (), 0, None, CONFIDENCE, proved),
        today=None,
        gain=None,
        study=study,
        base_capacity=named(base.network, own_best),
        extra_cost=answer.cost - float(base.model.cost(base.network, own_best[None])[0]),
        base_gain=gains_over(own_best, allocation, base.network, base.meter, effort)[0],
        binding=_binding(search, outcome, binds),
        binds=FrozenDict(binds),
    )


def _binds(search: JointSearch, allocation: Floats) -> dict[str, str]:
    """By decision, the scenario that needs its last server: the base, or else the worst off."""
    spare, fewer = search.one_fewer(allocation)
    if not spare or search.cut_short:
        return {}
    names, decisions = list(search.problems), search.problems[BASE].network.decisions
    scored = [search.scores(name, fewer) for name in names]
    excesses = np.array([excess(each) for each in scored])
    is_needed = np.array([excess(each, ONE_SIDED) for each in scored]).max(axis=0) > 0
    worst = np.where(excesses[0] > 0, 0, excesses.argmax(axis=0))
    return {decisions[d].name: names[worst[n]] for n, d in enumerate(spare) if is_needed[n]}


def _binding(search: JointSearch, outcome: Outcome, binds: Mapping[str, str]) -> tuple[str, ...]:
    """The scenarios whose targets hold the answer where it is, with the tightest first."""
    names = [name for name in dict.fromkeys(binds.values()) if name != BASE]
    own_best = search.alone[BASE].allocation
    if not names and not np.array_equal(own_best, outcome.allocation):
        # No one server is there for a scenario alone, but one may rule the base's own best out.
        others = (name for name in search.problems if name != BASE)
        names = [x for x in others if excess(search.scores(x, own_best), ONE_SIDED)[0] > 0]
        names = [name for name in names if name in search.alone] or names
    if not names:
        return (BASE,) if binds else ()
    return tuple(sorted(names, key=lambda x: -excess(search.scores(x, outcome.allocation))[0]))
