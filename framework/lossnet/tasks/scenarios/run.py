"""Measure or optimise every scenario of a network, and set each against the base."""

import functools
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs

from lossnet.components.evaluator import Evaluator
from lossnet.components.optimiser import Optimiser
from lossnet.components.surrogate import Surrogate
from lossnet.core import clock
from lossnet.core.deadline import read_time_limit
from lossnet.core.errors import Infeasible, InputError, LossnetError
from lossnet.core.fields import Floats, FrozenDict
from lossnet.execution import choosing
from lossnet.execution.executors import read_count
from lossnet.hooks import registry
from lossnet.network.allocations import Allocation, read_allocation
from lossnet.network.changes import BASE
from lossnet.network.network import Network
from lossnet.tasks.compare.jobs import Failure, Question
from lossnet.tasks.compare.run import TaskRunner
from lossnet.tasks.compare.store import Store
from lossnet.tasks.evaluate.run import DEFAULT_SEED, read_customers, read_seed
from lossnet.tasks.optimise.run import default_evaluator
from lossnet.tasks.scenarios import plan
from lossnet.tasks.scenarios.differences import Measurement, difference
from lossnet.tasks.scenarios.jobs import Measuring, Optimising
from lossnet.tasks.scenarios.packing import unpack
from lossnet.tasks.scenarios.pairing import Case, paired
from lossnet.tasks.scenarios.result import Scenarios


def scenarios(
    network: Network,
    capacity: Allocation | None = None,
    *,
    names: plan.Names | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    optimise: bool = False,
    evaluator: str | Evaluator | None = None,
    optimiser: str | Optimiser | None = None,
    surrogate: str | Surrogate | None = None,
    customers: int | None = None,
    demand: float = 1.0,
    seed: int = DEFAULT_SEED,
    time_limit: float | None = None,
    workers: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Scenarios:
    """The base and each scenario on the same random numbers, with `capacity` or with today's.

    With `optimise`, each gets its own best allocation, in `time_limit` seconds. `vary` has lists of
    values by key, and gives a scenario for each combination, in place of the network's own.
    `names` picks among those. `demand` scales them all.

    Scenarios run here, or on `workers` local processes, or on a Dask `scheduler`. The folder `out`
    keeps each as it ends, and a later call does only what is missing there. `progress` is told how
    many are done, and how many there are.
    """
    began, seed, customers = clock.now(), read_seed(seed), read_customers(customers)
    if optimise and capacity is not None:
        raise InputError("capacity is what --optimise chooses. Leave out one of the two.")
    if not optimise and (optimiser or surrogate or time_limit):
        raise InputError("optimiser, surrogate and time limit are for a search. Add --optimise.")
    every = plan.chosen(network, names, vary, demand)
    networks = {name: each.network for name, each in every.items()}
    if optimise and not evaluator and not customers:
        evaluator = common_evaluator(networks.values())
    evaluators = _by_scenario(networks, lambda x: registry.choose("evaluators", evaluator, x))
    is_here = scheduler is None and workers in (None, 1)
    common: dict[str, Any] = {
        "seed": seed,
        "threads": read_count("threads", threads if is_here else threads or 1),
    }
    searches, allocations = {}, {}
    if optimise:
        time_limit = read_time_limit(time_limit)
        for name, parts in _by_scenario(networks, _searchers(optimiser, surrogate)).items():
            own = evaluators[name]
            own = own.with_options({"customers": customers}) if customers else own
            searches[name] = Optimising(
                network=networks[name], evaluator=own, time_limit=time_limit, **parts, **common
            )
    else:
        base = networks[BASE]
        allocations = _by_scenario(every, lambda each: plan.allocation_in(each, base, capacity))
    with choosing.for_studies(1 if is_here else workers, scheduler) as executor:
        store = None if out is None else Store(out, Question.folder)
        tell = (lambda _, done, total: progress(done, total)) if progress else None
        runner = _Runner(TaskRunner(executor, store, tell))
        found = runner.answers(searches)
        impossible = {name: found.pop(name) for name in searches if isinstance(found[name], str)}
        if searches and not found:
            raise Infeasible(f"No scenario has an answer. In the base: {impossible[BASE]}")
        allocations |= {name: read_allocation(x.network, x.capacity) for name, x in found.items()}
        # Searches measure their answers on runs of different lengths, which are not paired.
        measured = {}
        if BASE in allocations:
            cases = cases_of(networks, allocations, evaluators)
            measured = measure_paired(cases, customers, common, runner.answers, not optimise)
    study = side_by_side(every, measured, seed)
    study = attrs.evolve(
        study,
        scenarios=FrozenDict(found) or study.scenarios,
        impossible=FrozenDict(impossible),
        optimised=optimise,
        resumed=len(every.keys() - runner.redone),
        seconds=clock.now() - began,
    )
    if store:
        store.save_result(study.to_json())
    return study


def common_evaluator(networks: Iterable[Network]) -> str | None:
    """A search's exact evaluator, if every scenario has the same."""
    names = set(map(default_evaluator, networks))
    return names.pop() if len(names) == 1 else None


def cases_of(
    networks: Mapping[str, Network],
    allocations: Mapping[str, Floats],
    evaluators: Mapping[str, Evaluator],
) -> dict[str, Case]:
    return {name: Case(networks[name], x, evaluators[name]) for name, x in allocations.items()}


def measure_paired(
    cases: Mapping[str, Case],
    customers: int | None,
    common: Mapping[str, Any],
    perform: Callable[[Mapping[str, Measuring]], dict[str, Measurement]],
    may_lengthen: bool = False,
) -> dict[str, Measurement]:
    """If a target is too small to see in any of them, all may be run again for longer."""
    tasks = {
        name: Measuring(
            network=case.network,
            evaluator=case.evaluator,
            allocation=tuple(case.allocation.tolist()),
            customers=case.customers,
            drawn_rates=case.drawn_rates,
            asked=cases[name].evaluator,
            **common,
        )
        for name, case in zip(cases, paired(list(cases.values()), customers), strict=True)
    }
    measured = perform(tasks)
    wanted = max(each.wanted or 0 for each in measured.values())
    if may_lengthen and wanted and not customers:
        return measure_paired(cases, wanted, common, perform)
    return measured


def side_by_side(
    every: Mapping[str, plan.Scenario], measured: Mapping[str, Measurement], seed: int
) -> Scenarios:
    others = (name for name in measured if name != BASE)
    return Scenarios(
        network=every[BASE].network,
        changes=FrozenDict((name, each.changes) for name, each in every.items()),
        scenarios=FrozenDict((name, each.evaluation) for name, each in measured.items()),
        differences=FrozenDict((x, difference(measured[x], measured[BASE])) for x in others),
        seed=seed,
    )


def _searchers(optimiser: Any, surrogate: Any) -> Callable[[Network], dict[str, Any]]:
    return lambda network: {
        "optimiser": registry.choose("optimisers", optimiser, network),
        "surrogate": registry.choose("surrogates", surrogate, network)
        if surrogate
        else registry.default("surrogates", network),
    }


def _by_scenario(items: Mapping[str, Any], work: Callable[[Any], Any]) -> dict[str, Any]:
    return {name: in_scenario(name, functools.partial(work, x)) for name, x in items.items()}


def in_scenario(name: str, work: Callable[[], Any]) -> Any:
    """`work()`, with the scenario named in any error."""
    try:
        return work()
    except LossnetError as error:
        if name == BASE:
            raise
        kind = Infeasible if isinstance(error, Infeasible) else InputError
        raise kind(f"In the scenario '{name}': {error}") from None


@attrs.define
class _Runner:
    tasks: TaskRunner
    redone: set[str] = attrs.field(factory=set)

    def answers(self, questions: Mapping[str, Question]) -> dict[str, Any]:
        """A failure is raised only once all the others have ended, and been stored."""
        found = {}
        ended = self.tasks.finish(list(questions.values()))
        for (name, question), (outcome, was_stored) in zip(questions.items(), ended, strict=True):
            if isinstance(outcome, Failure):
                error = InputError(f"In the scenario '{name}': {outcome.error}")
                error.add_note(outcome.traceback)
                raise error
            found[name] = unpack(outcome.answer, question.network)
            self.redone |= set() if was_stored else {name}
        return found
