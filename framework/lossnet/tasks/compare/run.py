"""Runs a study: every search, and then one scoring for each network."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs

from lossnet.components.evaluator import Evaluator
from lossnet.components.optimiser import Optimiser
from lossnet.components.surrogate import Surrogate
from lossnet.core.deadline import read_time_limit
from lossnet.core.errors import LossnetWarning
from lossnet.core.fields import FrozenDict, Number
from lossnet.core.schema import read_option
from lossnet.core.versions import versions
from lossnet.execution import choosing, executors
from lossnet.execution.executors import StudyExecutor, TaskFailed, read_count
from lossnet.network.allocations import Allocation
from lossnet.network.network import Network
from lossnet.tasks.compare import plan
from lossnet.tasks.compare.jobs import Capacity, Failure, Scoring, SearchOutcome, Task, perform
from lossnet.tasks.compare.records import Run, run_name
from lossnet.tasks.compare.regret import RegretBaseline, assess, namer, shortened
from lossnet.tasks.compare.result import Comparison, notes_of
from lossnet.tasks.compare.resuming import warn_of_redone
from lossnet.tasks.compare.store import Store
from lossnet.tasks.evaluate.run import DEFAULT_SEED, read_customers, read_seed

# Differences between good answers are small, and a batched evaluator scores them all in one pass.
_LONGER_SCORING = 4


def compare(
    networks: Network | Iterable[Network],
    *,
    optimisers: Iterable[str | Optimiser] | Mapping[str, str | Optimiser] | None = None,
    surrogates: Iterable[str | Surrogate] | Mapping[str, str | Surrogate] | None = None,
    evaluator: str | Evaluator | None = None,
    starts: int = 1,
    start_range: tuple[float, float] | str | None = None,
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
    optimiser's own, and the others are random. With `start_range`, as in (1, 100), all are drawn
    evenly from that. `time_limit` and `threads` are for each run.

    Regret and distance are measured from `best`, allocations by network name, or else from the best
    answer. The evaluator `scorer` measures regret, on so many `customers`.

    Runs go to `workers` local processes, or to a Dask `scheduler`: an address or a client. The
    folder `out` keeps each run as it ends, and a later call does only what is missing there.
    `progress` is told the stage ("runs" or "scores"), how many are done, and how many there are.
    """
    labelled = plan.labelled_networks(networks)
    time_limit = read_time_limit(time_limit)
    design = plan.Design(
        optimisers=plan.labelled("optimisers", optimisers),
        surrogates=plan.labelled("surrogates", surrogates),
        evaluator=evaluator,
        starts=int(read_option("starts", starts, Number(least=1, most=plan.MOST_RUNS, whole=True))),
        start_range=plan.read_start_range(start_range),
        seed=read_seed(seed),
        time_limit=time_limit,
        threads=read_count("threads", threads),
    )
    planned, known = design.runs(labelled), plan.known_best(best, labelled)
    scorings = {
        label: _scoring(network, scorer, customers, design) for label, network in labelled.items()
    }
    allowed = [(run, search) for run, search in planned if not run.error]
    searches = [search for _, search in allowed]
    if workers is None and scheduler is None:
        workers = max(min(executors.all_cores() // design.threads, len(searches)), 1)
    with choosing.for_studies(workers, scheduler) as executor:
        store = None if out is None else Store(out)
        runner = TaskRunner(executor, store, progress)
        searched = iter(runner.finish(searches, [run_name(run) for run, _ in allowed]))
        ended = []
        for run, _ in planned:
            outcome, resumed = (Failure(run.error, True), False) if run.error else next(searched)
            if isinstance(outcome, SearchOutcome):
                outcome = shortened(outcome, scorings[run.network])
            ended.append((attrs.evolve(run, resumed=resumed), outcome))
        baselines = _score(runner, scorings, ended, known)
    names = {label: namer(network) for label, network in labelled.items()}
    comparison = Comparison(
        runs=tuple(
            assess(run, outcome, baselines.get(run.network), names[run.network])
            for run, outcome in ended
        ),
        references=FrozenDict(
            (label, each.reference(names[label]))
            for label, each in baselines.items()
            if isinstance(each, RegretBaseline)
        ),
        seed=design.seed,
        resumed=sum(run.resumed for run, _ in ended),
        notes=notes_of({label: network.notes for label, network in labelled.items()}),
    )
    if store:
        store.save_result(comparison.to_json())
    return comparison


def _scoring(network: Network, scorer: Any, customers: Any, design: plan.Design) -> Scoring:
    """How a network's answers will be scored. Its allocations are known only after the runs."""
    chosen = plan.evaluator_for(network, scorer)
    customers = read_customers(customers)
    is_long_run_cheap = chosen.batch_for(network) > 1
    if customers is None and is_long_run_cheap and not getattr(chosen, "customers", None):
        customers = _LONGER_SCORING * chosen.customers_for(network)
    return Scoring(
        network=network,
        evaluator=chosen,
        customers=customers,
        seed=design.seed,
        allocations=(),
        threads=design.threads,
    )


@attrs.frozen
class TaskRunner:
    """Gets tasks done: from the store where it can, and otherwise by the executor."""

    executor: StudyExecutor
    store: Store | None
    progress: Callable[[str, int, int], None] | None

    def finish(self, tasks: Sequence[Task], names: Sequence[str] = ()) -> list[tuple[Any, bool]]:
        """Each task's outcome, and whether it was stored. Warn of those that are redone."""
        slots = [self.store.slot(task) for task in tasks] if self.store else []
        if self.store and names:
            warn_of_redone(slots, names)
        else:
            again = "Scoring" if tasks and isinstance(tasks[0], Scoring) else "Running one"
            for reason in filter(None, (slot.redo_reason for slot in slots)):
                warnings.warn(f"{again} again, because {reason}.", LossnetWarning, stacklevel=4)
        stored = [slot.outcome for slot in slots] or [None] * len(tasks)
        results = [(outcome, True) for outcome in stored]
        missing = [number for number, outcome in enumerate(stored) if outcome is None]
        self._tell(tasks, done := len(tasks) - len(missing))
        for position, ended in self.executor.as_finished(perform, [tasks[n] for n in missing]):
            if isinstance(ended, TaskFailed):
                ended = Failure.of(ended.error), versions()
            results[missing[position]] = ended[0], False
            if slots:
                slots[missing[position]].write(*ended)
            self._tell(tasks, done := done + 1)
        return results

    def _tell(self, tasks: Sequence[Task], done: int) -> None:
        if self.progress and tasks:
            self.progress(tasks[0].folder, done, len(tasks))


def _score(
    runner: TaskRunner,
    scorings: Mapping[str, Scoring],
    ended: Sequence[tuple[Run, SearchOutcome | Failure]],
    known: Mapping[str, Capacity],
) -> dict[str, RegretBaseline | Failure]:
    """Score every allocation that a search held, with one task for each network."""
    searches: dict[str, list[SearchOutcome]] = {}
    for run, outcome in ended:
        if isinstance(outcome, SearchOutcome):
            searches.setdefault(run.network, []).append(outcome)
    tasks = {}
    for label, found in searches.items():
        wanted = {step.capacity for each in found for step in each.history}
        if label in known:
            wanted.add(known[label])
        tasks[label] = attrs.evolve(scorings[label], allocations=tuple(sorted(wanted)))
    baselines: dict[str, RegretBaseline | Failure] = {}
    outcomes = runner.finish(list(tasks.values()))
    for (label, task), (scored, _) in zip(tasks.items(), outcomes, strict=True):
        if isinstance(scored, Failure):
            baselines[label] = scored
            continue
        baselines[label] = RegretBaseline(
            scores=dict(zip(task.allocations, scored.marks, strict=True)),
            answers=[each.history[-1].capacity for each in searches[label]],
            known=known.get(label),
            ideal=float(task.network.rules.ideal(task.network)),
            scorer=task.evaluator.name,
            customers=scored.customers,
        )
    return baselines
