"""The answer of `compare`."""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from lossnet.core.errors import some_of
from lossnet.render.numbers import Cell, plain
from lossnet.render.output import RESULT_FORMAT, Output
from lossnet.render.table import Table
from lossnet.tasks.compare.records import Reference, Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CLOSE = 0.01
_MOST_ERRORS_SHOWN = 5
_MOST_NUMBERS_SHOWN = 10


@attrs.frozen(kw_only=True, repr=False)
class Comparison(Output):
    """Every run of a study. `resumed` counts those that an earlier call had stored."""

    runs: tuple[Run, ...]
    references: Mapping[str, Reference]
    seed: int
    resumed: int

    def __repr__(self) -> str:
        return f"<Comparison: {self.headline()}>"

    def by_method(self) -> dict[str, list[Run]]:
        methods: dict[str, list[Run]] = {}
        for run in self.runs:
            methods.setdefault(run.method, []).append(run)
        return methods

    def headline(self) -> str:
        networks = list(dict.fromkeys(run.network for run in self.runs))
        where = networks[0] if len(networks) == 1 else f"{len(networks)} networks"
        methods, runs = _count(len(self.by_method()), "method"), _count(len(self.runs), "run")
        return f"{methods} on {where}: {runs}"

    def tables(self) -> list[Table]:
        methods = [
            {"method": method, **{key.replace("_", " "): value for key, value in row.items()}}
            for method, runs in self.by_method().items()
            for row in [_summary(runs)]
        ]
        for row in methods:
            row["within 1%"] = row.pop("within 1 percent")
        order = ("method", "runs", "median regret", "worst regret", "within 1%")
        troubles = [key for key in ("missed", "failed", "refused") if any(m[key] for m in methods)]
        columns = (*order, *troubles, "median customers", "median seconds")
        return [
            Table("Runs", _RUN_COLUMNS, tuple(map(_run_cells, self.runs)), frozenset({"regret"})),
            Table(
                "Methods",
                columns,
                tuple(tuple(_rounded(row[key]) for key in columns) for row in methods),
                frozenset(order[2:]),
            ),
        ]

    def remarks(self) -> list[str]:
        return [*self._troubles(), *self._method()]

    def _troubles(self) -> Iterator[str]:
        by_error: dict[tuple[str, str, str], list[Run]] = {}
        for run in self.runs:
            if run.error:
                by_error.setdefault((run.method, run.status, run.error), []).append(run)
        for (method, status, error), runs in list(by_error.items())[:_MOST_ERRORS_SHOWN]:
            where = some_of(dict.fromkeys(run.network for run in runs), most=3)
            yield f"{method} {status} on {where}: {error}"
        if len(by_error) > _MOST_ERRORS_SHOWN:
            yield f"{len(by_error) - _MOST_ERRORS_SHOWN} more errors are in --json."
        if any(run.status not in ("done", "refused") for run in self.runs):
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
        scorers = " and ".join(dict.fromkeys(f"'{each.scorer}'" for each in references))
        most = max(reference.customers for reference in references)
        sample = (
            f" on the same {most:,} fresh customers, seed {self.seed}. Brackets hold 95% intervals"
        )
        yield f"Answers were scored by {scorers}{sample if most else ''}."
        stored = f" {_count(self.resumed, 'run')} came from the folder." if self.resumed else ""
        yield f"Seconds leave out start-up and compilation.{stored}"

    def to_dict(self) -> dict[str, Any]:
        data = {
            "format": RESULT_FORMAT,
            "seed": self.seed,
            "resumed": self.resumed,
            "references": {name: attrs.asdict(each) for name, each in self.references.items()},
            "methods": {method: _summary(runs) for method, runs in self.by_method().items()},
            "runs": [attrs.asdict(run) for run in self.runs],
        }
        return dict(plain(data))

    def figures(self) -> dict[str, "Figure"]:
        from lossnet.tasks.compare.figures import regret_against_time

        return {"Regret against time": regret_against_time(self.by_method())}


_RUN_COLUMNS = (
    *("network", "method", "start", "capacity", "regret"),
    *("status", "evaluations", "customers", "seconds"),
)


def _run_cells(run: Run) -> tuple[Cell, ...]:
    capacity = None
    if run.capacity is not None:
        numbers = (
            f"{value:.7g}" if value % 1 == 0 else f"{value:.4g}" for value in run.capacity.values()
        )
        capacity = some_of(numbers, _MOST_NUMBERS_SHOWN)
    status = "time limit" if (run.status, run.stopped) == ("done", "time limit") else run.status
    return (
        *(run.network, run.method, run.start, capacity, run.regret),
        *(status, run.evaluations, run.customers, _rounded(run.seconds)),
    )


def _summary(runs: Sequence[Run]) -> dict[str, Any]:
    regrets = [run.regret.value for run in runs if run.regret and run.status == "done"]
    statuses = [run.status for run in runs]
    tried = len(runs) - statuses.count("refused")
    customers = _median([run.customers for run in runs])
    return {
        "runs": len(runs),
        "median_regret": _median(regrets),
        "worst_regret": max(regrets, default=None),
        "within_1_percent": sum(each <= CLOSE for each in regrets) / tried if tried else None,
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
    return float(f"{cell:.3g}") if isinstance(cell, float) else cell


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
