"""From where a continuous search ends to an answer: whole where it must be, and within targets."""

import itertools
from collections.abc import Sequence

import numpy as np

from lossnet.plugin import Floats, Problem, Scores
from lossnet_plugins.optimisers._slopes import Scorer

_EVIDENCE = 0.995
# A continuous answer sits right on its bound, and must then pass the same test on fresh numbers.
_EVIDENCE_TWICE = 0.9998
_MOST_SWAPS = 128
_MOST_ROUNDS = 40
_RUNGS = 7


def made_whole(problem: Problem, point: Floats, others: Sequence[Floats], score: Scorer) -> Floats:
    """The best way found to round each decision up or down, unless one of `others` is better.

    It goes above the next whole number only while a target is missed.
    """
    region = problem.region
    shifts = np.linspace(-0.5, 0.5, 9)[1:, None] * region.integer
    batch = [region.round(each) for each in (point, *others, *(point + shifts * 0.999))]
    for round_number in range(_MOST_ROUNDS):
        allowed = np.array(list({each.tobytes(): each for each in batch}.values()))
        allowed = allowed[region.contains(allowed)]
        scores = score(allowed)
        missed = _missed(scores, _EVIDENCE).clip(min=0).sum(axis=1)
        best = int(np.lexsort((-scores.mean, missed))[0])
        held = allowed[best]
        if best == 0 and round_number:
            break
        batch = [held, *_corners(problem, held, point, is_missing=missed[best] > 0)]
    return np.asarray(held)


def _corners(problem: Problem, held: Floats, point: Floats, is_missing: bool) -> list[Floats]:
    axes, whole = np.eye(len(point)), problem.region.integer
    ups = axes[whole & ((held < point + 0.5) | is_missing)]
    downs = axes[whole & ((held > point - 0.5) | is_missing)]
    swaps = itertools.islice(itertools.product(ups, downs), _MOST_SWAPS)
    return [*(held + ups), *(held - downs), *(held + up - down for up, down in swaps)]


def trimmed(problem: Problem, point: Floats, score: Scorer) -> Floats:
    """The point with its continuous decisions scaled until the targets are only just met."""
    region = problem.region

    def scaled(log_factor: float) -> Floats:
        wanted = region.low + np.exp(log_factor) * (point - region.low)
        return region.shrink(np.where(region.integer, point, wanted))

    low, high = -0.06, 0.12
    for _ in range(_MOST_ROUNDS):
        rungs = np.linspace(low, high, _RUNGS)
        ladder = np.array([scaled(rung) for rung in rungs])
        scores = score(ladder)
        missed = _missed(scores, _EVIDENCE_TWICE).max(axis=1)
        best = int(np.lexsort((-scores.mean, missed.clip(min=0)))[0])
        if missed[best] > 0 and best == _RUNGS - 1 and high < 10:
            low, high = high, high + 3 * (high - low)
        elif missed[best] <= 0 and best == 0 and low > -10 and np.any(ladder[0] != ladder[1]):
            low, high = low - 3 * (high - low), low
        elif missed[best] > 0 or best == 0 or missed[best - 1] <= 0 or high - low < 1e-9:
            break
        elif scores.is_noisy:
            return scaled(np.interp(0, missed[[best, best - 1]], rungs[[best, best - 1]]))
        else:
            low, high = rungs[best - 1], rungs[best]
    return np.asarray(ladder[best])


def _missed(scores: Scores, evidence: float) -> Floats:
    """[allocation, target]: above 0 unless the evidence shows that the target is met."""
    with np.errstate(invalid="ignore"):
        excess = scores.excess(evidence)
    return np.where(np.isfinite(scores.mean)[:, None], excess, 1e30)
