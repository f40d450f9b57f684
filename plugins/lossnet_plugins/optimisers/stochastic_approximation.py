"""Kiefer–Wolfowitz ascent: Appendix B of Patch, Squillante and van de Ven (2022), and Section 5.1
of Dieker, Ghosh and Squillante.

Both papers tune the gains for each network. Here each decision's gain comes from the second
difference of the same probes, and the sample grows only when its noise hides the slope.
"""

import functools
from typing import Annotated

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, Number, Optimiser, Outcome, Problem
from lossnet_plugins.optimisers._box import Share, refusal_of_whole_numbers
from lossnet_plugins.optimisers._differences import Scorer, Slopes, Step, outputs
from lossnet_plugins.optimisers._projection import project
from lossnet_plugins.optimisers.search.rounding import round_and_repair

_FIRST_STREAM = 1_000  # clear of any that a first phase has used
_REPLICATIONS = 8  # more judge the noise better, and each pays for a warm-up
_WIDTH, _EXACT_WIDTH = 0.1, 0.001  # of a difference, in natural units
_MOST_PRICE = 1e4  # of a target, in objectives of the typical allocation
_STRIDES = np.array([0.25, 0.5, 1, 2])  # of a step, in the line search. Each costs an evaluation
_STRAY = 0.3  # how much further a step may miss a target, as a logarithm
_CLEAR = 4  # a gain this many times the noise is real


@attrs.frozen
class StochasticApproximation(Optimiser):
    """Follows a gradient estimated by finite differences, projected on the limits.

    It ends when a step would gain less than about `tolerance` of the distance from the ideal
    objective, or after `iterations`. It finds a local optimum near its start.
    """

    name = "stochastic-approximation"
    precedence = 3

    iterations: Annotated[int, Number(least=1, most=100_000, whole=True)] = 60
    tolerance: Share = 0.0003

    def refusal(self, network: Network) -> str | None:
        return refusal_of_whole_numbers(network) or super().refusal(network)

    def search(self, problem: Problem) -> Outcome:
        region = problem.region
        start = problem.typical if problem.start is None else region.shrink(problem.start)
        if not np.any(region.ample > region.low):
            return Outcome(region.round(start), "the bounds leave no choice")
        ascent = _Ascent(problem, start, self.tolerance)
        stopped = f"not converged after {self.iterations} iterations"
        for iteration in range(self.iterations):
            if reason := ascent.iterate(iteration):
                stopped = reason
                break

        customers = ascent.most_customers if problem.targets else ascent.customers
        stream = _FIRST_STREAM - 1
        outcome = round_and_repair(problem, ascent.point, stopped, customers, stream, [start])
        problem.record(outcome.allocation, None, self.name)
        return outcome


class _Ascent:
    """The state of one search."""

    def __init__(self, problem: Problem, start: Floats, tolerance: float) -> None:
        self.problem, self.point, self.tolerance = problem, start, tolerance
        self.ideal = problem.model.ideal(problem.network)
        self.customers = self.sound_customers(problem.typical) / 16
        scores = problem.score(
            np.array([start, problem.typical]), self.customers, _FIRST_STREAM, _REPLICATIONS
        )
        problem.record(problem.region.round(start), scores.mean[0], StochasticApproximation.name)
        self.is_noisy = scores.is_noisy
        usual = abs(self.ideal - scores.mean[1])
        self.most_price = _MOST_PRICE * (usual if 0 < usual < np.inf else 1.0)
        self.prices, self.last_move = np.zeros(len(problem.targets)), np.zeros(len(start))

    def sound_customers(self, point: Floats) -> float:
        """The run that the evaluator would choose for one estimate."""
        problem, evaluator = self.problem, self.problem.evaluator
        if getattr(evaluator, "customers", None):
            return problem.customers
        least = 16 * problem.model.least_customers(problem.network, point[None])
        return max(problem.customers, min(least, getattr(evaluator, "most_usual_customers", 0)))

    @property
    def most_customers(self) -> float:
        """Several sound runs, where the evaluator is quick enough to afford them."""
        sound = self.sound_customers(self.point)
        affordable = getattr(self.problem.evaluator, "most_usual_customers", 0) / 5
        return max(sound, min(8 * sound, affordable))

    def iterate(self, iteration: int) -> str | None:
        """Take one step on random numbers of its own. Return the reason to stop, if any."""
        problem, region = self.problem, self.problem.region
        score = functools.partial(
            problem.score,
            customers=self.customers,
            stream=_FIRST_STREAM + iteration,
            replications=_REPLICATIONS,
        )
        width = _WIDTH if self.is_noisy or region.integer.any() else _EXACT_WIDTH
        slopes = Slopes.at(self.point, problem, score, width / (1 + iteration) ** (1 / 6))
        if slopes.has_no_direction:
            fallback = region.ample if np.isfinite(slopes.value[0]) else problem.typical
            self.point, before = (self.point + region.shrink(fallback)) / 2, self.point
            return "no slope to follow" if np.allclose(self.point, before, 1e-3, 0) else None

        step = Step.along(slopes, region, self.prices, self.most_price)
        self.prices = step.prices
        enough = self.tolerance * abs(self.ideal - slopes.value[0])
        if not self.is_noisy:
            enough /= 100  # where steps are cheap and sure, take a few more
        is_clear = step.gain > _CLEAR * max(step.noise, enough)
        point, objective = self.line_search(slopes, step, score, is_clear)
        self.last_move, self.point = point - self.point, point
        problem.record(region.round(point), objective, StochasticApproximation.name)

        if is_clear and self.last_move.any():
            return None
        if step.noise <= enough:
            return "the steps became small"
        if self.customers >= self.most_customers:
            return "the steps were lost in the noise of the longest run"
        growth = np.clip(1.5 * step.noise / enough, 2, 6) if enough else 6
        self.customers = min(self.customers * growth, self.most_customers)
        return None

    def line_search(
        self, slopes: Slopes, step: Step, score: Scorer, is_clear: bool
    ) -> tuple[Floats, float]:
        """The best of a few strides on the slopes' own random numbers, and its objective."""
        region, penalties = self.problem.region, 2 * step.prices + 1e-6 * self.most_price

        def best_of(moves: Floats, points: Floats, values: Floats) -> tuple[Floats, Floats, int]:
            tried = np.array([project(region, self.point + move, slopes.unit) for move in moves])
            points = np.vstack([points, tried])
            values = np.vstack([values, outputs(score(tried)).mean(axis=0)])
            merit = values[:, 0] - values[:, 1:].clip(min=0) @ penalties
            # A price holds only near its target. Far from it, building nothing would seem to pay.
            merit[(values[:, 1:] > np.maximum(values[0, 1:], 0) + _STRAY).any(axis=1)] = -np.inf
            return points, values, int(np.argmax(np.nan_to_num(merit, nan=-np.inf)))

        moves = _STRIDES[:, None] * step.move
        if is_clear:  # repeating the last move follows a ridge, which the slopes only cross
            moves = np.vstack([moves, step.move + _STRIDES[1:, None] * self.last_move])
        points, values, best = best_of(moves, self.point[None], slopes.value[None])
        if is_clear and best in (0, len(_STRIDES)):
            further = moves[: len(_STRIDES)] * (16 if best else 1 / 16)
            points, values, best = best_of(further, points, values)
        return points[best], float(values[best, 0])
