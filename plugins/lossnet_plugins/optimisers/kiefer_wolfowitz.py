"""Algorithm 2 of Patch, Squillante and van de Ven (2022), with the line search of Appendix B."""

import functools
from collections.abc import Callable
from typing import Annotated

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Count, Floats, Number, Optimiser, Outcome, Positive, Problem, Scores
from lossnet_plugins.optimisers._box import Share, refusal_of_targets, refusal_of_whole_numbers
from lossnet_plugins.optimisers._projection import project

_FIRST_STREAM = 1_000  # clear of any that an earlier optimiser has used


@attrs.frozen
class KieferWolfowitz(Optimiser):
    """The paper's stochastic approximation as published: central differences and backtracking.

    Iteration n probes `delta` / n^(1/6) servers to either side. Its gain starts at `beta` / n^(1/3)
    and shrinks by the factor `rho1`, until the objective rises by `rho2` of what the gradient
    promises or `trials` gains (the paper's D) have been tried. It stops after a move of at most
    `tolerance` servers, or after `iterations`: the paper gives no value for these two.
    """

    name = "kiefer-wolfowitz"
    precedence = 101

    beta: Positive = 150.0
    delta: Positive = 5.0
    rho1: Share = 0.8
    rho2: Share = 0.5
    trials: Annotated[int, Number(least=1, most=1_000, whole=True)] = 20
    iterations: Count = 20
    tolerance: Positive = 0.01

    def refusal(self, network: Network) -> str | None:
        if not all(decision.integer for decision in network.decisions):
            return "its steps are in servers, and these decisions are continuous"
        reason = refusal_of_targets(network) or refusal_of_whole_numbers(network)
        return reason or super().refusal(network)

    def search(self, problem: Problem) -> Outcome:
        region = problem.region
        point = project(region, problem.typical if problem.start is None else problem.start)
        problem.record(region.round(point), None, self.name)
        for n in range(1, self.iterations + 1):
            score = functools.partial(problem.score, stream=_FIRST_STREAM + n)
            delta = self.delta * n ** (-1 / 6)
            # As in the authors' code, a probe stops at a bound and the divisor stays the same.
            offsets = delta * np.eye(len(point))
            probes = np.clip(
                [point, *(point + offsets), *(point - offsets)], region.low, region.high
            )
            if not np.isfinite(values := score(probes).mean).all():
                return Outcome(region.round(point), "a probe had no objective")
            above, below = np.split(values[1:], 2)
            gradient, before = (above - below) / (2 * delta), point
            point, objective = self._backtrack(problem, score, n, point, values[0], gradient)
            problem.record(region.round(point), objective, self.name)
            if np.linalg.norm(point - before) <= self.tolerance:
                return Outcome(region.round(point), "the steps became small")
        return Outcome(region.round(point), f"not converged after {self.iterations} iterations")

    def _backtrack(
        self,
        problem: Problem,
        score: Callable[[Floats], Scores],
        n: int,
        point: Floats,
        objective: float,
        gradient: Floats,
    ) -> tuple[Floats, float]:
        """The first trial that rises enough, or else the last one; and its objective."""
        gains = self.beta * n ** (-1 / 3) * self.rho1 ** np.arange(self.trials)
        for at in range(0, self.trials, problem.batch):  # a batch costs no more than one trial
            batch = gains[at : at + problem.batch]
            tried = np.array([project(problem.region, point + gain * gradient) for gain in batch])
            values = score(tried).mean
            is_enough = values >= objective + self.rho2 * batch * (gradient @ gradient)
            if is_enough.any():
                return tried[is_enough.argmax()], values[is_enough.argmax()]
        return tried[-1], values[-1]
