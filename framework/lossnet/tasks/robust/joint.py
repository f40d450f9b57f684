"""Several scenarios as one problem, which any optimiser can search."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from lossnet.components.model import Form, Target
from lossnet.components.optimiser import Problem, Scores
from lossnet.components.region import Region
from lossnet.core.errors import Infeasible, InputError, some_of
from lossnet.core.fields import MOST_SERVERS, Floats


@attrs.define(eq=False, kw_only=True, slots=False)
class Joint(Problem):
    """The objective is the mean over the scenarios, and each target attains its worst.

    The network is one of them, the lead, and scores have the shape of its targets. So a search
    still uses all that it knows of the model, and corrects that by what it measures in them all.
    """

    others: Sequence[Problem]
    shared: Region

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        self.region = self.shared
        self._slots = [_slots(self.targets, other.targets) for other in self.others]
        ideals = [each.model.ideal(each.network) for each in (self, *self.others)]
        # Searches measure from the lead's ideal, which no score may exceed.
        self._shift = ideals[0] - float(np.mean(ideals))

    def score(
        self,
        allocations: Floats,
        customers: float | None = None,
        stream: int = 0,
        replications: int | None = None,
        reuse: bool = True,
    ) -> Scores:
        sample = (customers, stream, replications, reuse)
        own = super().score(allocations, *sample)
        return self._with_others(own, allocations, sample)

    def fit(
        self,
        allocation: Floats,
        customers: float | None = None,
        stream: int = 0,
        replications: int | None = None,
        previous: Form | None = None,
    ) -> tuple[Form, Scores]:
        form, own = super().fit(allocation, customers, stream, replications, previous)
        return form, self._with_others(own, allocation, (customers, stream, replications, False))

    def _with_others(
        self, own: Scores, allocations: Floats, sample: tuple[float | None, int, int | None, bool]
    ) -> Scores:
        if not self.others:
            return own
        scored = []
        for other in self.others:
            self.check_time()
            scored.append(other.score(allocations, *sample))
        objective = np.mean(np.broadcast_arrays(*(x.objective for x in (own, *scored))), axis=0)
        shape = (*objective.shape, len(own.limits))
        part, whole = (
            np.broadcast_to(x, shape).copy()
            for x in (own.attained.numerator, own.attained.denominator)
        )
        worst, episodes = own.excess(), None if own.episodes is None else own.episodes.copy()
        for scores, slots in zip(scored, self._slots, strict=True):
            excess, theirs = scores.excess(), scores.attained
            for targets, places in slots:
                rows, at = np.nonzero(excess[:, targets] > worst[:, places])
                t, slot = targets[at], places[at]
                scale = np.maximum(own.limits[slot], 1e-30) / np.maximum(scores.limits[t], 1e-30)
                worst[rows, slot] = excess[rows, t]
                part[:, rows, slot] = theirs.numerator[:, rows, t] * scale
                whole[:, rows, slot] = theirs.denominator[:, rows, t]
                if episodes is not None and scores.episodes is not None:
                    episodes[rows, slot] = scores.episodes[rows, t] * scale
        attained = attrs.evolve(own.attained, numerator=part, denominator=whole, episode=episodes)
        return Scores(objective + self._shift, attained, own.limits)


def _slots(lead: Sequence[Target], other: Sequence[Target]) -> list[tuple[np.ndarray, np.ndarray]]:
    """The other's targets and their places among the lead's, in rounds where no place repeats.

    One that the lead lacks shares the place of its likest, where only the worse of them shows.
    """
    by_name = {target.name: number for number, target in enumerate(lead)}
    rounds: list[dict[int, int]] = []
    for number, target in enumerate(other):
        if (place := by_name.get(target.name)) is None:
            likeness = [(x.measure == target.measure, x.row == target.row) for x in lead]
            place = likeness.index(max(likeness))
        if (free := next((each for each in rounds if place not in each), None)) is None:
            rounds.append(free := {})
        free[place] = number
    return [(np.array(list(each.values())), np.array(list(each))) for each in rounds]


def shared_region(problems: Mapping[str, Problem]) -> Region:
    """The allocations that every scenario allows, at their mean cost."""
    base, *_ = problems.values()
    names = [decision.name for decision in base.network.decisions]
    for name, each in problems.items():
        if [decision.name for decision in each.network.decisions] != names:
            raise InputError(
                f"The scenario '{name}' has other stations or shifts to decide than the base, so "
                "no one allocation fits both. Leave it out of --scenarios."
            )
    regions = [each.region for each in problems.values()]
    lows = np.array([each.low for each in regions])
    bounds = np.array([[d.max for d in x.network.decisions] for x in problems.values()], float)
    for number in np.flatnonzero(lows.max(axis=0) > bounds.min(axis=0)):
        least, most = (
            list(problems)[n] for n in (lows[:, number].argmax(), bounds[:, number].argmin())
        )
        raise Infeasible(
            f"The min of {names[number]} in '{least}' is above its max in '{most}'. Change one."
        )
    low, integer = lows.max(axis=0), base.region.integer
    # A station that nobody visits in one scenario is shut there, but may be open for another.
    high = np.minimum(bounds.min(axis=0), np.max([each.high for each in regions], axis=0))
    high = np.maximum(np.where(integer, np.minimum(high, MOST_SERVERS), high), low)
    caps: dict[tuple[float, ...], float] = {}
    for name, each in problems.items():
        for weights, cap in zip(each.region.weights, each.region.caps, strict=True):
            row = tuple(weights)
            caps[row] = min(caps.get(row, cap), cap)
            if weights @ low > cap * (1 + 1e-9):
                raise Infeasible(
                    f"The limits in '{name}' do not allow the stations' min in "
                    f"{some_of(x for x in problems if x != name)}. Raise them, or lower a min."
                )
    return Region(
        low=low,
        high=high,
        ample=np.clip(np.max([each.ample for each in regions], axis=0), low, high),
        integer=integer,
        cost=np.mean([each.cost for each in regions], axis=0),
        weights=np.array(list(caps)).reshape(len(caps), len(low)),
        caps=np.array(list(caps.values()), float),
    )
