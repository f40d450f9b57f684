"""Targets of a loss network that no allocation can meet, as can be seen without a search."""

import warnings
from collections.abc import Iterator

import numpy as np

from lossnet.components.loss.cover import Cover, pools_of, uncovered
from lossnet.components.loss.service import Access, paths_of
from lossnet.components.model import Target
from lossnet.core.errors import Infeasible, LossnetWarning, some_of
from lossnet.core.fields import MOST_SERVERS, Bools
from lossnet.core.units import spoken
from lossnet.network.arrivals import MAP, MMPP, Poisson, Profile
from lossnet.network.elements import NOWHERE
from lossnet.network.network import Network

_ROUNDING = 1e-12
_MOST_SENTENCES = 5
_KEYS = {"loss": "max_loss", "late": "min_in_time"}


def require_possible(network: Network, targets: tuple[Target, ...]) -> None:
    """Raise `Infeasible`, naming the targets that are out of reach and what stands in the way.

    Demand that no shift covers brings a warning, if it rules out no target.
    """
    targets = tuple(target for target in targets if not target.part)  # a part's are the same
    found = list(_Obstacles(network).sentences(targets)) if targets else []
    if network.layout.rota and not found:
        found = list(network.derived(Cover).obstacles(targets))
    if hidden := found[_MOST_SENTENCES:]:
        found[_MOST_SENTENCES:] = [f"{len(hidden)} more targets cannot be met either."]
    if found:
        raise Infeasible("\n".join(found))
    for note in uncovered(network):
        warnings.warn(note, LossnetWarning, stacklevel=2)


class _Obstacles:
    """What stands in the way of targets, with every station at its max."""

    def __init__(self, network: Network) -> None:
        layout = self.layout = network.layout
        self.network, self.paths = network, paths_of(network)
        self.classes, self.stations = list(network.classes), list(network.stations)
        # Of a model with a journey of its own, only the distances are known to stand in the way.
        is_known = self.paths.overflows is not None
        most = [decision.max if is_known else np.inf for decision in network.decisions]
        self.best = Access(
            network, np.minimum(most, MOST_SERVERS) if layout.rota else np.array(most, float)
        )
        # By class: whether all its customers are lost, and whether none is in time.
        self.lost, self.late = self.best.lost, self.best.late
        if layout.run_length and not self.paths.is_at_once:
            self.lost, self.late = self._on_arrival()
        # By class: whether any number of its customers may come during one stay.
        self.is_unbounded = np.zeros(len(layout.rate), bool)
        for stream in layout.streams:
            is_random = type(stream.arrivals) in (Poisson, Profile, MMPP, MAP)
            self.is_unbounded[list(stream.classes)] = is_random and is_known
        self.is_unbounded &= np.minimum.reduceat(layout.mean, layout.first[:-1]) > 0
        self.is_unbounded &= layout.rate > 0  # a run may be over before any come

    def _on_arrival(self) -> tuple[Bools, Bools]:
        """The same by first steps alone: a run may end before a customer takes another."""
        layout, admits = self.layout, self.best.admits
        lost, late = np.zeros((2, len(layout.rate)))
        for visits, starting, *_ in pools_of(self.network):
            k = layout.owner[visits[0]]
            lost[k] += starting * (not admits[visits].any())
            late[k] += starting * (not (admits[visits] & layout.in_time[visits]).any())
        return lost > 1 - _ROUNDING, late > 1 - _ROUNDING

    def sentences(self, targets: tuple[Target, ...]) -> Iterator[str]:
        for measure in _KEYS:
            ours = [target for target in targets if target.measure == measure]
            all_fail = self.late if measure == "late" else self.lost
            hopeless = all_fail & (self.layout.rate > 0)
            for target in ours:
                if target.group == "overall":
                    yield from self._overall(target, hopeless)
            limits = {t.row or t.name: t.limit for t in ours if t.group in ("classes", None)}
            limit = np.array([limits.get(name, 1.0) for name in self.classes])
            yield from self._of_classes(measure, hopeless & (limit < 1), hopeless)
            if (perfect := (limit == 0) & self.is_unbounded & ~hopeless).any():
                yield _never_perfect(f"The {_KEYS[measure]} of {self._named(perfect)}", measure)
        for target in targets:
            if target.group == "stations" and self.paths.overflows is not None:
                yield from self._of_station(target)

    def _overall(self, target: Target, hopeless: Bools) -> Iterator[str]:
        share, key = self._share(hopeless), f"limits.{_KEYS[target.measure]}"
        may_fail = (self.is_unbounded & ~hopeless).any()
        if share < target.limit - _ROUNDING * target.limit:
            return
        if not hopeless.any():
            if may_fail:
                yield _never_perfect(key, target.measure)
        elif may_fail or share > target.limit + _ROUNDING:
            asked, best = _percentages(target.shown(target.limit), target.shown(share))
            if target.opposite:
                bound, remedy = f"reach more than {best} of customers in time", "Lower the target"
            else:
                bound, remedy = f"lose less than {best} of customers", "Raise the limit"
            yield (
                f"{key} = {asked} cannot be met: no allocation can {bound}, however large it is. "
                f"{self._why(hopeless)} {remedy}, or {self._remedy(hopeless)}."
            )

    def _of_classes(self, measure: str, missed: Bools, hopeless: Bools) -> Iterator[str]:
        if not missed.any():
            return
        key, count = _KEYS[measure], int(missed.sum())
        whose = self._named(missed) if count == 1 else f"{count} classes"
        sentence = f"The {key} of {whose} cannot be met. {self._why(missed)} "
        sentence += f"Drop that target, or {self._remedy(missed)}."
        if (share := self._share(hopeless)) < 1:
            best = f"at most {1 - share:.1%}" if measure == "late" else f"at least {share:.1%}"
            sentence += (
                f" A class's {key}, like that of [zones], holds for each one by itself. For a share"
                f" of all customers, which will be {best}, put {key} under [limits] instead."
            )
        yield sentence

    def _of_station(self, target: Target) -> Iterator[str]:
        layout, name = self.layout, str(target.row)
        s, key = self.stations.index(name), f"stations.{name}.max_{target.measure}"
        is_alone = np.diff(layout.first)[layout.owner] == 1
        # Elsewhere a station can be spared its customers by the size of another.
        is_asked = self.paths.may_be_first & self.paths.is_live & (layout.station == s)
        if target.measure == "utilisation":
            if self.best.strands[s]:
                yield (
                    f"{key} cannot be met: its max keeps it closed, which leaves a class with "
                    "nowhere to go. Raise its max, or drop the target."
                )
            elif target.limit == 0 and (is_asked & is_alone & (layout.mean > 0)).any():
                yield f"{key} = 0 cannot be met by a station that has work to do. Raise it."
        elif self.best.shut[s] and (self.paths.is_at_once or is_asked.any()):
            if self.is_unbounded[layout.owner[layout.station == s]].any():
                yield (
                    f"{key} cannot be met: its max keeps it closed, so it refuses all who ask. "
                    "Raise its max, or drop the target."
                )
        elif target.limit == 0:
            is_exposed = is_asked & (is_alone | (not self.paths.is_at_once))
            if self.is_unbounded[layout.owner[is_exposed]].any():
                yield _never_perfect(key, "loss")

    def _why(self, hopeless: Bools) -> str:
        """Which classes are too far and which have no station, the busiest first."""
        layout, sentences = self.layout, []
        if (far := hopeless & ~self.lost).any():
            trips = np.where(self.best.admits & self.paths.may_be_first, layout.travel, np.inf)
            nearest = np.minimum.reduceat(trips, layout.first[:-1])
            unit = self.network.time_unit
            listed = some_of(
                f"{self.classes[k]} ({spoken(nearest[k], unit)})" for k in self._busiest(far)
            )
            standards = set(layout.standard[far].tolist())
            standard = spoken(min(standards), unit) if len(standards) == 1 else "their standard"
            sentences.append(
                f"Too far to be reached within {standard} from any station that may open "
                f"({self._counted(far)}): {listed}."
            )
        if (shut_out := hopeless & self.lost).any():
            closed = layout.station[shut_out[layout.owner] & ~self.best.admits]
            sentences.append(
                f"Never served, for want of a station that may open ({self._counted(shut_out)}): "
                f"{self._named(shut_out)}."
            )
            names = [self.stations[s] for s in np.unique(closed) if self.stations[s] != NOWHERE]
            if names:
                sentences.append(f"The max of {some_of(names)} leaves them no room.")
        return " ".join(sentences)

    def _remedy(self, hopeless: Bools) -> str:
        if (hopeless & ~self.lost).any():
            return "lengthen the standard, or allow a nearer station"
        return "give those customers a station that may open"

    def _busiest(self, chosen: Bools) -> list[int]:
        return sorted(np.flatnonzero(chosen).tolist(), key=lambda k: -self.layout.rate[k])

    def _named(self, chosen: Bools) -> str:
        return some_of(self.classes[k] for k in self._busiest(chosen))

    def _share(self, chosen: Bools) -> float:
        return float(self.layout.rate[chosen].sum() / (self.layout.rate.sum() or 1))

    def _counted(self, chosen: Bools) -> str:
        classes = "1 class" if chosen.sum() == 1 else f"{chosen.sum()} classes"
        return f"{classes}, with {100 * self._share(chosen):.3g}% of the customers"


def _never_perfect(subject: str, measure: str) -> str:
    asked, example = ("100%", "99.9%") if measure == "late" else ("0", "0.1%")
    return (
        f"{subject} is {asked}, which cannot be met: with random arrivals, any number of servers "
        f'will sometimes all be busy. Give a share such as "{example}".'
    )


def _percentages(asked: float, best: float) -> tuple[str, str]:
    """With enough decimals that the best does not round to the target, or to its other side."""
    for decimals in range(1, 9):
        rounded = round(100 * best, decimals)
        if (rounded - 100 * asked) * np.sign(best - asked) > 1e-9:
            break
    return f"{100 * asked:.10g}%", f"{rounded:.10g}%"
