"""The answer of `crosscheck`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs

from lossnet.core.errors import some_of
from lossnet.core.rounding import significant
from lossnet.core.statistics import Estimate
from lossnet.render.numbers import Cell, show
from lossnet.render.output import Output
from lossnet.render.table import KeyFigure, Table
from lossnet.render.vocabulary import capitalised
from lossnet.tasks.crosscheck.agreement import strain
from lossnet.tasks.evaluate.result import Evaluation

_MOST_ROWS = 40  # on a terminal


@attrs.frozen(kw_only=True)
class Check:
    """One measure under every evaluator.

    `verdict` is "agree", "disagree" or "not tested". `between` names the two evaluators that come
    nearest to disagreeing, and `allowed` is the largest `difference` that chance explains for them.
    `errors` holds each approximation's value less the reference's.
    """

    measure: str
    values: Mapping[str, Estimate | None]
    verdict: str
    between: tuple[str, str] | None
    difference: float | None
    allowed: float | None
    errors: Mapping[str, float | None]


@attrs.frozen(kw_only=True, repr=False)
class Crosscheck(Output):
    """Whether evaluators agree. Sound ones disagree with a chance of at most `significance`."""

    evaluations: Mapping[str, Evaluation]
    left_out: Mapping[str, str]  # by evaluator, why
    reference: str  # what approximations are measured against
    checks: tuple[Check, ...]
    comparisons: int
    significance: float
    seconds: float

    @property
    def disagreements(self) -> tuple[Check, ...]:
        return tuple(check for check in self.checks if check.verdict == "disagree")

    @property
    def agree(self) -> bool:
        return not self.disagreements

    def _names(self, approximate: bool) -> list[str]:
        evaluations = self.evaluations.items()
        return [name for name, each in evaluations if (each.nature == "approximate") == approximate]

    def headline(self) -> str:
        *others, last = self._names(approximate=False)
        subject = self.evaluations[last].headline()
        if not others:
            return f"Approximations against {last} on {subject}"
        return (
            f"{', '.join(others)} and {last} {'agree' if self.agree else 'DISAGREE'} on {subject}"
        )

    def tables(self) -> list[Table]:
        tested, approximations = self._names(approximate=False), self._names(approximate=True)
        tables = [self._measures(tested)] if len(tested) > 1 else []
        return [*tables, self._errors(approximations)] if approximations else tables

    def _measures(self, tested: Sequence[str]) -> Table:
        rows = []
        for check in self.checks:
            row: dict[str, Cell] = {"measure": check.measure}
            row |= {name: check.values[name] for name in tested}
            if len(tested) > 2:
                row["worst pair"] = ", ".join(check.between or "–")
            row |= {"difference": _rounded(check.difference), "allowed": _rounded(check.allowed)}
            rows.append(row | {"verdict": check.verdict})
        strains = [strain(check.difference, check.allowed) for check in self.checks]
        return _table("Measures", rows, strains, "nearest to disagreeing")

    def _errors(self, approximations: Sequence[str]) -> Table:
        rows: list[dict[str, Cell]] = [
            {"measure": check.measure, self.reference: check.values[self.reference]}
            | {f"error of {name}": _rounded(check.errors[name]) for name in approximations}
            for check in self.checks
        ]
        sizes = [max(abs(error or 0) for error in c.errors.values()) for c in self.checks]
        return _table("Approximations", rows, sizes, "with the largest errors")

    def key_figures(self) -> list[KeyFigure]:
        return [
            KeyFigure("Comparisons", self.comparisons),
            KeyFigure("Measures that disagree", len(self.disagreements)),
        ]

    def _subject_and_versions(self) -> tuple[str | None, Mapping[str, str]]:
        return self.evaluations[self.reference]._subject_and_versions()

    def remarks(self) -> list[str]:
        return [*self._findings(), *self._caveats(), *self._methods()]

    def caveats(self) -> Sequence[str]:
        return self.evaluations[self.reference].network.notes

    def workings(self) -> list[str]:
        return list(self._methods())

    def _findings(self) -> Iterator[str]:
        by_pair: dict[tuple[str, str] | None, list[str]] = {}
        for check in self.disagreements:
            by_pair.setdefault(check.between, []).append(check.measure)
        for pair, measures in by_pair.items():
            yield f"{' and '.join(pair or ())} differ on {some_of(measures, most=4)}."
        if self.comparisons:
            yield (
                f"{self.comparisons:,} comparisons, corrected for their number: sound evaluators "
                f"fail any of them with a chance of at most {show(self.significance, True)}."
            )
        if any(each.nature == "simulated" for each in self.evaluations.values()):
            if not self.agree:
                yield "A real fault shows again with another --seed and more --customers."
            elif self.comparisons:
                yield "An error below 'allowed' would pass unseen. More --customers narrow it."

    def _caveats(self) -> Iterator[str]:
        if approximations := self._names(approximate=True):
            yield f"Approximations only have their errors shown: {some_of(approximations)}."
        if self.comparisons and (count := sum(c.verdict == "not tested" for c in self.checks)):
            yield f"Not tested: {count:,} measures of places that too few customers reach."
        by_reason: dict[str, list[str]] = {}
        for name, reason in self.left_out.items():
            by_reason.setdefault(reason, []).append(name)
        for reason, names in by_reason.items():
            link = ", each because" if len(names) > 1 else ":"
            yield f"Left out {some_of(names)}{link} {reason.rstrip('.')}."
        for name, each in self.evaluations.items():
            yield from (f"{name}: {note}" for note in self._without_caveats(each.notes))

    def _methods(self) -> Iterator[str]:
        simulated = {n: e for n, e in self.evaluations.items() if e.nature == "simulated"}
        if runs := [f"{each.customers:,} by {name}" for name, each in simulated.items()]:
            seed = self.evaluations[self.reference].seed
            who = capitalised(self.evaluations[self.reference].network.customer.many)
            yield f"{who} simulated: {some_of(runs)}; seed {seed}. Brackets hold 95% intervals."

    def _data(self) -> dict[str, Any]:
        first = self.evaluations[self.reference]
        return {
            "network": first.network.name,
            "model": first.network.model,
            "seed": first.seed,
            "capacity": first.capacity,
            "agree": self.agree,
            "significance": self.significance,
            "comparisons": self.comparisons,
            "evaluators": {
                name: {
                    key: getattr(each, key) for key in ("nature", "customers", "seconds", "notes")
                }
                for name, each in self.evaluations.items()
            },
            "left_out": self.left_out,
            "reference": self.reference,
            "checks": [attrs.asdict(check, recurse=False) for check in self.checks],
            "seconds": self.seconds,
        }


def _rounded(number: float | None) -> float | None:
    return None if number is None or math.isinf(number) else significant(number, 2)


def _table(
    title: str, rows: Sequence[Mapping[str, Cell]], weights: Sequence[float], highlighted: str
) -> Table:
    heaviest = sorted(range(len(rows)), key=lambda row: -weights[row])[: _MOST_ROWS // 2]
    highlights = tuple(sorted(heaviest)) if len(rows) > _MOST_ROWS else ()
    return Table.of(title, rows, highlights=highlights, highlighted=highlighted)
