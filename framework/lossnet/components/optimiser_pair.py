"""FIRST+SECOND: one optimiser started from another's answer.

Patch, Squillante and van de Ven (2022) advise this at the end of their Section 3.1.
"""

from collections.abc import Callable, Mapping
from typing import Any, Self

import attrs
import numpy as np

from lossnet.components.optimiser import (
    Optimiser,
    Outcome,
    Problem,
    checked_search,
    level_for_misses,
)
from lossnet.core.deadline import OutOfTime
from lossnet.core.errors import InputError, echo, suggest
from lossnet.core.fields import Floats
from lossnet.core.statistics import ONE_SIDED, half_width
from lossnet.network.network import Network

_RUN_OFF_STREAM = 10**8  # beyond any that a search has chosen its answer on
_SHORT_RUN = 0.1  # of the usual one, once time is up. More would choose better, and end later
# An answer that scrapes past a target by luck must not replace one that a search has confirmed.
_SURELY_MET = 0.999


@attrs.frozen
class OptimiserPair(Optimiser):
    """Runs one optimiser, then another from its answer. It keeps the first answer if that wins."""

    first: Optimiser
    second: Optimiser

    @classmethod
    def named(cls, text: str, create: Callable[[str], Optimiser]) -> Self:
        names = [name.strip() for name in text.split("+")]
        if len(names) != 2 or not all(names):
            raise InputError(f"{echo(text)} does not name two optimisers. Write FIRST+SECOND.")
        return cls(*map(create, names))

    @property
    def parts(self) -> dict[str, Optimiser]:
        return {"first": self.first, "second": self.second}

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.first.name}+{self.second.name}"

    @property
    def uses_surrogate(self) -> bool:  # type: ignore[override]
        return self.first.uses_surrogate or self.second.uses_surrogate

    def supports(self, model: Any) -> bool:
        return self.first.supports(model) and self.second.supports(model)

    def refusal(self, network: Network) -> str | None:
        reasons = ((part.name, part.refusal(network)) for part in self.parts.values())
        return next((f"for '{name}', {reason}" for name, reason in reasons if reason), None)

    def with_options(self, options: Mapping[str, Any], time_unit: str | None = None) -> Self:
        """An option goes to each that has it. `first` and `second` take a table for that one."""
        fields = {role: attrs.fields_dict(type(part)) for role, part in self.parts.items()}
        known = [*self.parts, *(key for own in fields.values() for key in own)]
        for key, value in options.items():
            if key.replace("-", "_") not in known:
                raise InputError(f"{self.name}.{key}: unknown key. {suggest(key, known)}")
            if key in self.parts and not isinstance(value, Mapping):
                raise InputError(f"{self.name}.{key}: {echo(value)} is no table. Give its options.")
        shared = {key.replace("-", "_"): options[key] for key in options if key not in self.parts}
        configured = {
            role: part.with_options(
                {key: shared[key] for key in shared if key in fields[role]}
                | dict(options.get(role, {})),
                time_unit,
            )
            for role, part in self.parts.items()
        }
        return attrs.evolve(self, **configured)

    def search(self, problem: Problem) -> Outcome:
        first = checked_search(self.first, problem)
        problem.record(first.allocation, None, self.first.name)
        stopped = f"{self.first.name}: {first.stopped}; {self.second.name}: "
        if first.proved:
            return attrs.evolve(first, stopped=stopped + "not needed after a proof")
        given, problem.start = problem.start, first.allocation.copy()
        try:
            second = checked_search(self.second, problem)
            problem.record(second.allocation, None, self.second.name)
            customers = max(problem.customers, first.customers or 0, second.customers or 0)
            is_worse = _beats(problem, first.allocation, second.allocation, customers)
        except (OutOfTime, KeyboardInterrupt):
            self._record_the_better(problem, first.allocation)
            raise
        finally:
            problem.start = given
        kept, other, stopped = second, first, stopped + second.stopped
        if is_worse:
            kept, other = first, second
            stopped += f"; its answer was worse, so that of {self.first.name} is kept"
            problem.record(first.allocation, None, self.first.name)
        # As a rival, the other answer is measured once more beside the one that is reported.
        return attrs.evolve(kept, stopped=stopped, rivals=(other.allocation, *kept.rivals))

    def _record_the_better(self, problem: Problem, answer: Floats) -> None:
        """A search cut short ends at its last record, which must not be a stray iterate."""
        last = problem.history[-1]
        held, limit = problem.region.round(np.array(last.capacity)), problem.time_limit
        problem.time_limit = None
        try:
            if not _beats(problem, held, answer, _SHORT_RUN * problem.customers):
                problem.record(answer, None, self.first.name)
        finally:
            problem.time_limit = limit


def _beats(problem: Problem, challenger: Floats, holder: Floats, customers: float) -> bool:
    """Whether fresh random numbers show the challenger to be the better allocation."""
    if np.array_equal(challenger, holder):
        return False
    scores = problem.score(np.array([challenger, holder]), customers, _RUN_OFF_STREAM, reuse=False)
    has_value = np.isfinite(scores.mean)
    if not has_value.all():
        return bool(has_value[0])
    if scores.misses(level_for_misses(problem.targets))[1]:
        return not scores.misses(0.5)[0]
    gains = scores.objective[:, 0] - scores.objective[:, 1]
    return bool(scores.meets(_SURELY_MET)[0] and gains.mean() > half_width(gains, ONE_SIDED))
