"""Runs a study: every search, and then one scoring for each network."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs

from lossnet.components.evaluator import Evaluator
from lossnet.components.optimiser import Optimiser
from lossnet.components.surrogate import Surrogate
from lossnet.core.fields import Count, FrozenDict, Number
from lossnet.core.schema import read_option, structure
from lossnet.execution import choosing, executors
from lossnet.execution.executors import StudyExecutor, TaskFailed, read_count
from lossnet.network.allocations import Allocation
from lossnet.network.network import Network
from lossnet.tasks.compare import plan
from lossnet.tasks.compare.identity import versions
from lossnet.tasks.compare.jobs import Failure, Scoring, Searched, Task, perform
from lossnet.tasks.compare.regret import Capacity, RegretBaseline, judge, steps_to_score
from lossnet.tasks.compare.result import Comparison
from lossnet.tasks.compare.store import Store
from lossnet.tasks.evaluate.run import DEFAULT_SEED, read_seed

# Differences between good answers are small, and a batched evaluator scores them all in one pass.
_LONGER_SCORING = 4


def compare(
    networks: Network | Iterable[Network],
    *,
    optimisers: Iterable[str | Optimiser] | Mapping[str, str | Optimiser] | None = None,
    surrogates: Iterable[str | Surrogate] | Mapping[str, str | Surrogate] | None = None,
    evaluator: str | Evaluator | None = None,
    starts: int = 1,
    seed: int = DEFAULT_SEED,
    time_limit: float | None = None,
    best: Mapping[str, Allocation] | None = None,
    scorer: str | Evaluator | None = None,
    customers: int | None = None,
    workers: int | None = None,
    threads: int = 1,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Comparison:
    """Run optimisers × surrogates × networks × starts, and score all on the same fresh customers.

    Components are names or objects; a mapping gives them labels. The first start is each
    optimiser's own, and the others are random. `time_limit` and `threads` are for each run.

    Regret is measured from `best`, allocations by network name, or else from the best answer.
    The evaluator `scorer` measures it, on so many `customers`.

    Runs go to `workers` local processes, or to a Dask `scheduler`: an address or a client. The
    folder `out` keeps each run as it ends, and a later call does only what is missing there.
    `progress` is told the stage ("runs" or "scores"), how many are done, and how many there are.
    """
    labelled = plan.labelled_networks(networks)
    if time_limit is not None:
        time_limit = read_option("time limit", time_limit, Number(positive=True))
    design = plan.Design(
        optimisers=plan.labelled("optimisers", optimisers),
        surrogates=plan.labelled("surrogates", surrogates),
        evaluator=evaluator,
        starts=int(read_option("starts", starts, Number(least=1, most=plan.MOST_RUNS, whole=True))),
        seed=read_seed(seed),
        time_limit=time_limit,
        threads=read_count("threads", threads),
    )
    planned, known = design.runs(labelled), plan.known_best(best, labelled)
    blanks = {
        label: _blank_scoring(network, scorer, customers, design)
        for label, network in labelled.items()
    }
    trials = [run.trial for run in planned if not run.refusal]
    if workers is None and scheduler is None:
        workers = max(min(executors.all_cores() // design.threads, len(trials)), 1)
    with choosing.for_studies(workers, scheduler) as executor:
        crew = _TaskRunner(executor, None if out is None else Store(out), progress)
        searched = iter(crew.finish(trials))
        resumed = crew.resumed
        outcomes = [Failure(r.refusal, True) if r.refusal else next(searched) for r in planned]
        yardsticks = _score(crew, blanks, planned, outcomes, known)
    nothing = Failure("")
    return Comparison(
        runs=tuple(
            judge(run, outcome, yardsticks.get(run.network, nothing))
            for run, outcome in zip(planned, outcomes, strict=True)
        ),
        references=FrozenDict(
            (label, each.reference())
            for label, each in yardsticks.items()
            if isinstance(each, RegretBaseline)
        ),
        seed=design.seed,
        resumed=resumed,
    )


def _blank_scoring(network: Network, scorer: Any, customers: Any, design: plan.Design) -> Scoring:
    chosen = plan.evaluator_for(network, scorer)
    if customers is not None:
        customers = structure(customers, Count, place="customers")
    elif chosen.batch_for(network) > 1 and not getattr(chosen, "customers", None):
        customers = _LONGER_SCORING * chosen.customers_for(network)
    return Scoring(
        network=network,
        evaluator=chosen,
        customers=customers,
        seed=design.seed,
        allocations=(),
        threads=design.threads,
    )


@attrs.define
class _TaskRunner:
    """Gets tasks done: from the store where it can, and otherwise by the executor."""

    executor: StudyExecutor
    store: Store | None
    progress: Callable[[str, int, int], None] | None
    resumed: int = 0

    def finish(self, tasks: Sequence[Task]) -> list[Any]:
        slots = [self.store.slot(task) for task in tasks] if self.store else []
        outcomes = [slot.read() for slot in slots] or [None] * len(tasks)
        missing = [number for number, outcome in enumerate(outcomes) if outcome is None]
        done = len(tasks) - len(missing)
        self.resumed += done
        self._tell(tasks, done)
        for position, ended in self.executor.as_finished(perform, [tasks[n] for n in missing]):
            number = missing[position]
            if isinstance(ended, TaskFailed):
                ended = Failure.of(ended.error), versions()
            outcomes[number], ran_with = ended
            if slots:
                slots[number].write(outcomes[number], ran_with)
            self._tell(tasks, done := done + 1)
        return outcomes

    def _tell(self, tasks: Sequence[Task], done: int) -> None:
        if self.progress and tasks:
            self.progress(tasks[0].folder, done, len(tasks))


def _score(
    crew: _TaskRunner,
    blanks: Mapping[str, Scoring],
    planned: Sequence[plan.Planned],
    outcomes: Sequence[Searched | Failure],
    known: Mapping[str, Capacity],
) -> dict[str, RegretBaseline | Failure]:
    searches: dict[str, list[Searched]] = {}
    for run, outcome in zip(planned, outcomes, strict=True):
        if isinstance(outcome, Searched):
            searches.setdefault(run.network, []).append(outcome)
    scorings = {}
    for label, found in searches.items():
        steps = (step for each in found for step in steps_to_score(each, blanks[label]))
        wanted = {step.capacity for step in steps} | ({known[label]} if label in known else set())
        scorings[label] = attrs.evolve(blanks[label], allocations=tuple(sorted(wanted)))
    yardsticks: dict[str, RegretBaseline | Failure] = {}
    for label, scored in zip(scorings, crew.finish(list(scorings.values())), strict=True):
        answers = [each.history[-1].capacity for each in searches[label]]
        yardsticks[label] = (
            scored
            if isinstance(scored, Failure)
            else RegretBaseline.of(scorings[label], scored, answers, known.get(label))
        )
    return yardsticks
