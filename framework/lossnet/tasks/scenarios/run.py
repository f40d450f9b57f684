"""Measure or optimise every scenario of a network, and set each against the base."""

import functools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs

from lossnet.components.evaluator import Evaluator
from lossnet.components.optimiser import Optimiser
from lossnet.components.surrogate import Surrogate
from lossnet.core import clock
from lossnet.core.deadline import read_time_limit
from lossnet.core.errors import Infeasible, InputError, LossnetError
from lossnet.core.fields import FrozenDict
from lossnet.execution import choosing
from lossnet.execution.executors import read_count
from lossnet.hooks import registry
from lossnet.network.allocations import Allocation, read_allocation
from lossnet.network.changes import BASE
from lossnet.network.network import Network
from lossnet.tasks.compare.jobs import Failure, Question
from lossnet.tasks.compare.run import TaskRunner
from lossnet.tasks.compare.store import Store
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.run import DEFAULT_SEED, read_customers, read_seed
from lossnet.tasks.optimise.run import default_evaluator
from lossnet.tasks.scenarios import plan
from lossnet.tasks.scenarios.differences import Measurement, difference, in_range
from lossnet.tasks.scenarios.jobs import Measuring, Optimising
from lossnet.tasks.scenarios.packing import unpack
from lossnet.tasks.scenarios.pairing import Case, paired
from lossnet.tasks.scenarios.result import Scenarios

_NEARLY = 0.7  # of the longer of their own runs: a pair's is the doubling that is nearest to it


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
    """The base and each scenario as `evaluate` gives them, with `capacity` or with today's.

    Each difference from the base comes from a pair of runs on the same random numbers.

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
    usual = default_evaluator if optimise and not customers else lambda _: None
    evaluators = _by_scenario(
        networks, lambda x: registry.choose("evaluators", evaluator or usual(x), x)
    )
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
        found = dict(zip(searches, runner.answers(list(searches.items())), strict=True))
        impossible = {name: found.pop(name) for name in searches if isinstance(found[name], str)}
        if searches and not found:
            raise Infeasible(f"No scenario has an answer. In the base: {impossible[BASE]}")
        allocations |= {name: read_allocation(x.network, x.capacity) for name, x in found.items()}
        cases = {x: Case(networks[x], y, evaluators[x], customers) for x, y in allocations.items()}
        study = side_by_side(every, cases, common, runner.answers, found)
    study = attrs.evolve(
        study,
        impossible=FrozenDict(impossible),
        optimised=optimise,
        demand=float(demand),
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


def side_by_side(
    every: Mapping[str, plan.Scenario],
    cases: Mapping[str, Case],
    common: Mapping[str, Any],
    perform: Callable[[list[tuple[str, Measuring]]], list[Measurement]],
    searched: Mapping[str, Evaluation] | None = None,
) -> Scenarios:
    """Each case by itself, unless it was `searched`, and then each in a pair with the base.

    So nothing about one scenario depends on which others there are.
    """
    measured: dict[tuple[Any, ...], Measurement] = {}

    def key(name: str, case: Case) -> tuple[Any, ...]:
        return name, case.evaluator, case.customers, case.drawn_rates

    def measure(wanted: Iterable[tuple[str, str, Case]]) -> None:
        """Each is for a scenario, of a scenario. None is run twice."""
        tasks: dict[tuple[Any, ...], tuple[str, Measuring]] = {}
        for asker, name, case in wanted:
            if key(name, case) not in measured:
                fields = case._replace(allocation=tuple(case.allocation.tolist()))._asdict()  # type: ignore[arg-type]
                tasks.setdefault(key(name, case), (asker, Measuring(**fields, **common)))
        measured.update(zip(tasks, perform(list(tasks.values())), strict=True))

    if not (own := searched):
        measure((name, name, case) for name, case in cases.items())
        own = {name: measured[key(name, case)].evaluation for name, case in cases.items()}

    def pair(name: str) -> tuple[Case, Case]:
        counts = own[BASE].customers, own[name].customers
        if not searched and counts[0] == counts[1]:  # they have met the same customers already
            return cases[BASE], cases[name]
        return paired(cases[BASE], cases[name], 0 if searched else _NEARLY * max(counts))

    others = {name: name for name in cases if name != BASE and BASE in cases}
    pairs = _by_scenario(others, pair)
    measure(x for name, (a, b) in pairs.items() for x in ((name, BASE, a), (name, name, b)))
    changes = {
        name: difference(measured[key(name, other)], measured[key(BASE, base)])
        for name, (base, other) in pairs.items()
    }
    return Scenarios(
        network=every[BASE].network,
        changes=FrozenDict((name, each.changes) for name, each in every.items()),
        scenarios=FrozenDict(own),
        differences=FrozenDict((x, in_range(y, own[x], own[BASE])) for x, y in changes.items()),
        seed=common["seed"],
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

    def answers(self, questions: Sequence[tuple[str, Question]]) -> list[Any]:
        """Each has its scenario's name. A failure is raised only once the others are stored."""
        found = []
        ended = self.tasks.finish([question for _, question in questions])
        for (name, question), (outcome, was_stored) in zip(questions, ended, strict=True):
            if isinstance(outcome, Failure):
                error = InputError(f"In the scenario '{name}': {outcome.error}")
                error.add_note(outcome.traceback)
                raise error
            found.append(unpack(outcome.answer, question.network))
            self.redone |= set() if was_stored else {name}
        return found
