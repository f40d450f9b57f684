"""The answer of `compare`."""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from lossnet.core.errors import some_of
from lossnet.core.rounding import significant
from lossnet.render.numbers import Cell
from lossnet.render.output import Output
from lossnet.render.table import Table
from lossnet.tasks.compare.records import Reference, Run, run_name
from lossnet.tasks.evaluate.wording import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CLOSE = 0.01  # the regret that counts as "within 1%"
# Longer lists say more, and crowd the terminal. JSON has them whole.
_MOST_ERRORS_SHOWN = 5
_MOST_NUMBERS_SHOWN = 10
_PROBLEMS = ("missed", "failed", "refused")


@attrs.frozen(kw_only=True, repr=False)
class Comparison(Output):
    """Every run of a study. `resumed` counts those that an earlier call had stored."""

    runs: tuple[Run, ...]
    references: Mapping[str, Reference]
    seed: int
    resumed: int
    notes: tuple[str, ...] = ()  # those of the networks

    def by_method(self) -> dict[str, list[Run]]:
        methods: dict[str, list[Run]] = {}
        for run in self.runs:
            methods.setdefault(run.method, []).append(run)
        return methods

    @property
    def _has_distances(self) -> bool:
        """Results of the first release have none, and are shown as they were."""
        return any(run.distance is not None for run in self.runs)

    def headline(self) -> str:
        networks = list(dict.fromkeys(run.network for run in self.runs))
        where = networks[0] if len(networks) == 1 else f"{len(networks)} networks"
        methods, runs = counted(len(self.by_method()), "methods"), counted(len(self.runs), "runs")
        return f"{methods} on {where}: {runs}"

    def tables(self) -> list[Table]:
        summaries = {method: _summary(runs) for method, runs in self.by_method().items()}
        keys = ["runs", "median_regret", "worst_regret", "within_1_percent"]
        keys += ["median_distance"] if self._has_distances else []
        keys += [key for key in _PROBLEMS if any(each[key] for each in summaries.values())]
        keys += ["median_customers", "median_seconds"]
        heads = [key.replace("_percent", "%").replace("_", " ") for key in keys]
        rows = ((name, *(_rounded(each[key]) for key in keys)) for name, each in summaries.items())
        runs = [_row(run, self._has_distances) for run in self.runs]
        return [
            Table.of("Runs", runs, percentages=frozenset({"regret"})),
            Table("Methods", ("method", *heads), tuple(rows), frozenset(heads[1:4])),
        ]

    def remarks(self) -> list[str]:
        return [*self._errors(), *self._method()]

    def workings(self) -> list[str]:
        return list(self._method())

    def _errors(self) -> Iterator[str]:
        by_error: dict[tuple[str, str, str], list[Run]] = {}
        for run in self.runs:
            if run.error:
                by_error.setdefault((run.method, run.status, run.error), []).append(run)
        for (method, status, error), runs in list(by_error.items())[:_MOST_ERRORS_SHOWN]:
            where = some_of(dict.fromkeys(run.network for run in runs), most=3)
            yield f"{method} {status} on {where}: {error}"
        if len(by_error) > _MOST_ERRORS_SHOWN:
            yield f"{len(by_error) - _MOST_ERRORS_SHOWN} more errors are in --json."
        if any(run.status not in ("done", "refused", "not scored") for run in self.runs):
            yield "Runs that missed or failed count against 'within 1%', but not in the regrets."

    def _method(self) -> Iterator[str]:
        references = self.references.values()
        if not references:
            return
        unknown = [name for name, reference in self.references.items() if not reference.known]
        best = "the best answer of this study" if unknown else "the best known allocation"
        if 0 < len(unknown) < len(references):
            best = f"the best known allocation (on {some_of(unknown, most=3)}, {best})"
        yield f"Regret is how much more an answer spends, or forgoes, than {best}."
        if self._has_distances:
            yield "Distance is Euclidean, from the answer to that same allocation."
        scorers = " and ".join(dict.fromkeys(f"'{each.scorer}'" for each in references))
        most = max(reference.customers for reference in references)
        sample = (
            f" on the same {most:,} fresh customers, seed {self.seed}. Brackets hold 95% intervals"
        )
        yield f"Answers were scored by {scorers}{sample if most else ''}."
        stored = f" {counted(self.resumed, 'runs')} came from the folder." if self.resumed else ""
        yield f"Seconds leave out start-up and compilation.{stored}"
        if kept := [run_name(run) for run in self.runs if run.resumed]:
            yield f"Kept from before: {some_of(kept)}."

    def _data(self) -> dict[str, Any]:
        return {
            "seed": self.seed,
            "resumed": self.resumed,
            "references": {name: attrs.asdict(each) for name, each in self.references.items()},
            "methods": {method: _summary(runs) for method, runs in self.by_method().items()},
            "runs": [attrs.asdict(run) for run in self.runs],
        }

    def _view(self, seconds: float) -> dict[str, Any]:
        return {}  # `lossnet show` rebuilds all of a comparison from its data

    def figures(self) -> dict[str, "Figure"]:
        from lossnet.tasks.compare.figures import regret_against_time

        return {"Regret against time": regret_against_time(self.by_method())}


def notes_of(networks: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Each network's notes, once. One that does not hold for them all says whose it is."""
    owners: dict[str, list[str]] = {}
    for label, notes in networks.items():
        for note in dict.fromkeys(notes):
            owners.setdefault(note, []).append(label)
    return tuple(
        note if len(labels) == len(networks) else f"{some_of(labels)}: {note}"
        for note, labels in owners.items()
    )


def _row(run: Run, with_distance: bool) -> dict[str, Cell]:
    capacity = None
    if run.capacity is not None:
        numbers = (
            f"{value:.7g}" if value % 1 == 0 else f"{value:.4g}" for value in run.capacity.values()
        )
        capacity = some_of(numbers, _MOST_NUMBERS_SHOWN)
    status = "time limit" if (run.status, run.stopped) == ("done", "time limit") else run.status
    return {
        "network": run.network,
        "method": run.method,
        "start": run.start,
        "capacity": capacity,
        "regret": run.regret,
        **({"distance": _rounded(run.distance)} if with_distance else {}),
        "status": status,
        "evaluations": run.evaluations,
        "customers": run.customers,
        "seconds": _rounded(run.seconds),
    }


def _summary(runs: Sequence[Run]) -> dict[str, Any]:
    regrets = [run.regret.value for run in runs if run.regret and run.status == "done"]
    statuses = [run.status for run in runs]
    tried = len(runs) - statuses.count("refused") - statuses.count("not scored")
    customers = _median([run.customers for run in runs])
    return {
        "runs": len(runs),
        "median_regret": _median(regrets),
        "worst_regret": max(regrets, default=None),
        "within_1_percent": sum(each <= CLOSE for each in regrets) / tried if tried else None,
        "median_distance": _median([run.distance for run in runs if run.status == "done"]),
        "missed": statuses.count("misses a target") + statuses.count("no objective"),
        "failed": statuses.count("failed"),
        "refused": statuses.count("refused"),
        "median_customers": None if customers is None else math.ceil(customers),
        "median_seconds": _median([run.seconds for run in runs]),
    }


def _median(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None


def _rounded(cell: Any) -> Any:
    return significant(cell, 3) if isinstance(cell, float) else cell
