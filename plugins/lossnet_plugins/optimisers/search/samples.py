"""How many customers it takes to see a network's targets, and to judge them."""

import attrs
import numpy as np

from lossnet.plugin import Bools, Floats, LossModel, Problem

GROWTH = 4
# Episodes of loss that the strictest target must allow in a sample. With n of them, its measure
# has a relative error of about 0.8 / √n: a fifth to be seen, and 3% to be judged.
_TO_SEE, _TO_JUDGE = 15, 600
# In usual runs, for a customer with `_USUAL_EVENTS`. More would settle closer calls, and be slower.
_MOST_KEPT, _MOST_RACED, _MOST_TO_SEE = 13, 42, 100
_UNBATCHED = 4, 8, 8  # the same, where each allocation takes a run of its own
_LEAN = 1.5, 8, 80  # and where the usual run has been shortened, for many decisions
_USUAL_EVENTS = 6
_FEW = 10  # customers, too few to tell a rate by
_PILOT = 1 / 16  # of a usual run


def cheapness_of(problem: Problem) -> float:
    """How many of its customers take as long to simulate as a usual one."""
    lengths = [len(group) for group in problem.model.groups(problem.network)]
    return _USUAL_EVENTS / (1 + float(np.mean(lengths))) if lengths else 1.0


@attrs.frozen(eq=False)
class Samples:
    """Numbers of customers. A target that no affordable run could show counts for none."""

    to_see: float
    to_judge: float
    largest: float  # that is worth keeping, to score many allocations on
    longest: float  # that a few finalists may race over
    is_too_rare: Bools  # by target

    @classmethod
    def of(
        cls, problem: Problem, allocation: Floats, effort: float = 1.0, is_lean: bool = False
    ) -> "Samples":
        usual, pilot = problem.customers * effort, problem.customers * _PILOT
        cheapness = float(np.clip(cheapness_of(problem), 0.5, 2))
        runs = _MOST_KEPT * cheapness, _MOST_RACED * cheapness**2, _MOST_TO_SEE
        kept, raced, to_see = runs if problem.batch > 1 else _LEAN if is_lean else _UNBATCHED
        largest, longest = usual * kept, usual * raced
        most_to_see = max(usual, problem.customers) * to_see
        scores = problem.score(allocation, pilot, 0, 2)
        attained, per_episode = scores.attained, np.zeros(len(scores.limits))
        if attained.burst and scores.is_noisy:
            asked = _asked(problem, attained.denominator.sum(axis=0)[0], pilot)
            allowed = scores.limits * asked / attained.burst
            per_episode = attained.is_count * pilot / np.maximum(allowed, 1e-30)
        is_too_rare = _TO_SEE * per_episode > most_to_see
        rarest = per_episode[~is_too_rare].max(initial=0)
        largest = max(largest, _TO_SEE * rarest)
        to_judge = np.clip(_TO_JUDGE * rarest * effort, usual, largest)
        return cls(_TO_SEE * rarest, to_judge, largest, max(longest, 2 * largest), is_too_rare)

    def shortened(self, share: float) -> "Samples":
        """Cut to this share, but the sample that judges still sees every target."""
        largest = max(self.largest * share, self.to_see)
        return attrs.evolve(
            self,
            to_see=self.to_see * share,
            to_judge=min(self.to_judge, largest),
            largest=largest,
            longest=max(self.longest * share, 2 * largest),
        )


def _asked(problem: Problem, counted: Floats, customers: float) -> Floats:
    """By target, the requests that it is measured on in a run of so many customers."""
    if not isinstance(problem.model, LossModel):
        return counted + 1
    rate = problem.network.layout.rate
    expected = dict(zip(problem.network.classes, customers * rate / rate.sum(), strict=True))
    return np.array(
        [
            expected[str(target.row)] if target.group == "classes" and count < _FEW else count + 1
            for target, count in zip(problem.targets, counted, strict=True)
        ]
    )
