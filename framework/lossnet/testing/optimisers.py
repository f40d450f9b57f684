"""Checks for optimisers. They search tiny networks with closed forms, to be quick and sure."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from lossnet.components.optimiser import Optimiser, Outcome, Problem
from lossnet.core.deadline import OutOfTime
from lossnet.core.errors import Unsupported
from lossnet.core.fields import Floats
from lossnet.network.network import Network
from lossnet.tasks.optimise.run import build_problem
from lossnet.testing import samples
from lossnet.testing.verdicts import NotApplicable, require

_MOST_SECONDS = 20  # for one search: fewer slow optimisers skipped, against slower checks
_MOST_TIMEOUTS = 50  # that it may catch while it tidies up, before it counts as ignoring them


def _pools(limits: Any = None, **goal: float) -> Network:
    """Three separate pools: two would grow beyond their max, and one would shrink below its min."""
    stations = {"a": {"max": 4, "min": 2}, "b": {"cost": 2, "min": 1, "max": 3}}
    stations["fixed"] = {"min": 4, "max": 4}
    classes = {
        name: {"arrivals": {"rate": load}, "service": {"mean": 1}, "path": [name], **goal}
        for name, load in (("a", 2), ("b", 1.5), ("fixed", 0.1))
    }
    return Network(name="pools", stations=stations, classes=classes, limits=limits)


def _problems(optimiser: Optimiser, *networks: Network) -> Iterator[Problem]:
    for network in networks:
        if not optimiser.refusal(network):
            yield build_problem(network, threads=1, time_limit=_MOST_SECONDS)


def _any_problem(optimiser: Optimiser) -> Problem:
    """The pools, or for an optimiser that refuses them, a network of a model that it takes."""
    plain = next(_problems(optimiser, _pools(reward=50)), None)
    return plain or next(_problems(optimiser, *samples.networks_for(optimiser)))


def _answer(optimiser: Optimiser, problem: Problem) -> Floats:
    try:
        outcome: Any = optimiser.search(problem)
    except OutOfTime:
        raise NotApplicable(f"it had not finished after {_MOST_SECONDS} s") from None
    require(isinstance(outcome, Outcome), "search must return an Outcome.")
    return np.asarray(outcome.allocation, float)


def check_respects_limits(optimiser: Optimiser) -> None:
    """Its answer is whole, and within bounds, a budget and a number of servers; or it refuses."""
    limited = (_pools(limits, reward=50) for limits in ({"budget": 11.5}, {"servers": 8}))
    for problem in (_any_problem(optimiser), *_problems(optimiser, *limited)):
        with contextlib.suppress(Unsupported):
            answer, region = _answer(optimiser, problem), problem.region
            require(
                answer.shape == region.low.shape
                and region.contains(answer)
                and np.all((answer % 1 == 0) | ~region.integer),
                f"It answered {answer} for bounds {region.low} to {region.high} and "
                f"{problem.network.limits}. Return problem.region.round(allocation).",
            )


def check_meets_targets(optimiser: Optimiser) -> None:
    """Its answer meets a loss target that can be met; or it refuses networks that set one."""
    for problem in _problems(optimiser, _pools(max_loss=0.25)):
        with contextlib.suppress(Unsupported):
            answer = _answer(optimiser, problem)
            require(
                np.all(problem.score(answer).excess() <= 0),
                f"Its answer {answer} misses max_loss. Heed scores.excess(), or refuse targets.",
            )
            return
    raise NotApplicable("it refuses targets")


def check_repeats_under_a_seed(optimiser: Optimiser) -> None:
    """One seed gives the same search, step for step."""

    def trace() -> tuple[Any, ...]:
        problem, asked = _any_problem(optimiser), []
        meter = problem.meter

        def spy(allocations: Floats, effort: Any) -> Any:
            asked.append((allocations.tolist(), effort.stream))
            return meter(allocations, effort)

        problem.meter = spy
        return _answer(optimiser, problem).tolist(), asked

    require(trace() == trace(), "Two searches with one seed differ. Draw only from problem.rng.")


def check_records_its_progress(optimiser: Optimiser) -> None:
    """It records what it holds best, for time limits and plots, and says if it uses a surrogate."""
    problem, fitted = _any_problem(optimiser), []
    fit = problem.fit

    def spy(*arguments: Any, **options: Any) -> Any:
        fitted.append(True)
        return fit(*arguments, **options)

    vars(problem)["fit"] = spy
    _answer(optimiser, problem)
    require(problem.history, "It never called problem.record, so Ctrl-C would lose its work.")
    require(
        optimiser.uses_surrogate or not fitted,
        "It calls problem.fit. Set uses_surrogate = True, so that compare tries each surrogate.",
    )


class _IgnoredTimeLimit(BaseException):
    """Gets through the `except Exception` that has been swallowing `OutOfTime`."""


def check_stops_when_time_is_up(optimiser: Optimiser) -> None:
    """It does not carry on after `OutOfTime`."""
    problem, timeouts = _any_problem(optimiser), iter(range(_MOST_TIMEOUTS))

    def time_is_up(done: float = 0.0) -> None:
        raise _IgnoredTimeLimit if next(timeouts, None) is None else OutOfTime

    vars(problem)["check_time"] = time_is_up
    try:
        with contextlib.suppress(OutOfTime):
            optimiser.search(problem)
    except _IgnoredTimeLimit:
        raise AssertionError("It carries on after OutOfTime. Let that exception pass.") from None
