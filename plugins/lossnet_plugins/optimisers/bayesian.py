"""Bayesian optimisation, a rival in Patch, Squillante and van de Ven (2022)."""

import importlib
import warnings
from typing import Annotated, Any

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, Number, Optimiser, Outcome, Problem
from lossnet_plugins.optimisers._box import Share
from lossnet_plugins.optimisers._trials import Trials

_RADII = (0.25, 0.08, 0.02)  # of the clouds of candidates around the best point
_CANDIDATES = 400  # in each cloud, and over the whole box
_RETUNE = 1.25  # the kernel is tuned anew when the trials have grown by this factor


@attrs.frozen
class Bayesian(Optimiser):
    """A Gaussian process from scikit-optimize picks allocations by expected improvement.

    By default it makes 60 `evaluations` for each decision and at most 400, each on the share
    `effort` of the customers.
    """

    name = "bayesian"
    evaluations: Annotated[int, Number(least=1, most=2_000, whole=True)] | None = None
    effort: Share = 0.2

    def refusal(self, network: Network) -> str | None:
        try:
            importlib.import_module("skopt.acquisition")
        except Exception as error:  # a mismatch with scikit-learn can raise anything
            return (
                f"scikit-optimize failed to import ({type(error).__name__}: {error}). "
                "Reinstall it with `pip install --upgrade scikit-optimize`"
            )
        return None

    def search(self, problem: Problem) -> Outcome:
        from threadpoolctl import threadpool_limits

        budget = self.evaluations or min(60 * len(problem.region.low), 400)
        trials = Trials(problem, self.name, budget, self.effort)
        with threadpool_limits(1):
            first = min(max(2 * len(trials.span), 10), budget // 2)
            return trials.run(first, _Search(trials).step)


class _Search:
    """scikit-optimize's own loop refuses equal bounds, repeats points and knows no limits.

    So this one uses its process and its criterion, on candidates that are allowed and untried.
    """

    def __init__(self, trials: Trials) -> None:
        self.trials = trials
        self.tuned: Any = None
        self.tuned_at = 0

    def step(self) -> bool:
        from skopt.acquisition import gaussian_ei

        trials, values = self.trials, self.trials.values()
        process, centre = self._fit(values), trials.points[values.argmin()]
        share = min(3 / len(centre), 1)
        clouds = [trials.around(centre, _CANDIDATES, radius, share) for radius in _RADII]
        chosen = []
        for cloud in (trials.design(_CANDIDATES), *clouds):
            if len(candidates := trials.fresh(cloud)):
                with warnings.catch_warnings(action="ignore"):  # of variances rounded below 0
                    gains = gaussian_ei(candidates, process, values.min(), xi=0)
                chosen.append(candidates[gains.argmax()])
        if chosen:
            trials.score(trials.fresh(np.array(chosen)))
        return bool(chosen)

    def _fit(self, values: Floats) -> Any:
        from skopt.learning import GaussianProcessRegressor
        from skopt.utils import cook_estimator

        points = self.trials.points
        with warnings.catch_warnings(action="ignore"):  # of length scales that reach their bounds
            if len(points) >= _RETUNE * self.tuned_at:
                box = [(0.0, 1.0)] * points.shape[1]
                process = cook_estimator("GP", box, n_restarts_optimizer=0, alpha=1e-8)
                if self.tuned is not None:
                    process.set_params(kernel=self.tuned.kernel_.k1)
                self.tuned, self.tuned_at = process.fit(points, values), len(points)
            kernel, noise = self.tuned.kernel_.k1, self.tuned.noise_ + 1e-8
            fixed = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None, normalize_y=True)
            return fixed.fit(points, values)
