"""An answer's targets as readers get them."""

import math
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from lossnet.core.errors import some_of
from lossnet.core.statistics import Estimate
from lossnet.render.clocks import part_names
from lossnet.tasks.evaluate.performance import STATUSES, Performance, Verdict
from lossnet.tasks.evaluate.traits import lower_end, show_measure, times_of

_MEASURES = {"loss": "loss", "wait": "the mean wait", "in_time": "the share in time"}
# A part clearly misses if it does by so many half-widths: one in 168 misses by one through chance.
_CLEARLY = 2
_MOST_NAMED = 3


@attrs.frozen
class Standing:
    """A target's verdict on the whole period, and by name those on its parts."""

    whole: Verdict
    parts: Mapping[str, Verdict]

    @property
    def status(self) -> str:
        return max((self.whole.status, self.worst.status), key=STATUSES.index)

    @property
    def worst(self) -> Verdict:
        """Of the parts with the worst status, that with the worst estimate. Or else the whole."""
        return max(self.parts.values(), key=_badness, default=self.whole)

    def count(self, status: str) -> int:
        return sum(each.status == status for each in self.parts.values())


def _badness(verdict: Verdict) -> tuple[int, float]:
    status = STATUSES.index(verdict.status)
    if (found := verdict.attained) is None:  # a queue is endless, or else nobody came
        return status, math.inf if verdict.status == "missed" else -math.inf
    return status, -found.value if verdict.at_least else found.value


def subject_of(name: str, verdict: Verdict) -> str:
    """What a target is about, as in "north blocking". A class's loss goes by the class alone."""
    if verdict.group is None or verdict.row == name:
        return name
    if verdict.part and verdict.row and (verdict.group, verdict.measure) == ("classes", "loss"):
        return verdict.row
    return f"{verdict.row or 'overall'} {verdict.measure.replace('_', ' ')}"


def share_of_limit(verdict: Verdict) -> float:
    """For ranking targets: the share of its allowance that a measure has surely used."""
    found, limit = verdict.attained, verdict.limit
    if found is None:
        return -1.0
    if not verdict.at_least:
        return lower_end(found) / max(limit, 1e-30)
    return (1 - (found.value if found.high is None else found.high)) / max(1 - limit, 1e-30)


def share_targets(answer: Performance) -> dict[str, Standing]:
    """The other targets, less those on waits, which are times."""
    times = times_of(answer)
    return {n: each for n, each in other_targets(answer).items() if each.whole.measure not in times}


def other_targets(answer: Performance) -> dict[str, Standing]:
    """All but a class's loss target, which is in its own row unless it holds in each part."""
    return {
        name: each
        for name, each in standings(answer).items()
        if each.parts or (each.whole.group and each.whole.row != name)
    }


def standings(answer: Performance) -> dict[str, Standing]:
    """Each target once, however many parts it holds in."""
    wholes = {(v.measure, v.group, v.row) for v in answer.targets.values() if v.part is None}
    parts: dict[tuple[object, ...], dict[str, Verdict]] = {key: {} for key in wholes}
    found = {}
    for name, each in answer.targets.items():
        key = each.measure, each.group, each.row
        if each.part is not None and key in wholes:
            parts[key][name] = each
        else:
            found[name] = Standing(each, parts.get(key, {}))
    return found


def listed(answer: Performance, status: str) -> str:
    """The targets that stand so. Of those on each part, the hardest few, with their worst."""
    chosen = {name: each for name, each in standings(answer).items() if each.status == status}
    if not any(each.parts for each in chosen.values()):
        return some_of(subject_of(name, each.whole) for name, each in chosen.items())
    phrases = []
    for name, each in sorted(chosen.items(), key=lambda pair: -share_of_limit(pair[1].worst)):
        where = "on average"
        if count := each.count(status):
            among = " worst" if status == "missed" else " such as"
            worst = among if count > 1 else ""
            where = f"in {count:,} of {len(each.parts):,} parts,{worst}{when(answer, each.worst)}"
        phrases.append(f"{subject_of(name, each.whole)} ({where})")
    return some_of(phrases, _MOST_NAMED)


def when(answer: Performance, verdict: Verdict) -> str:
    """As " from Tue 08:00", or nothing for a target on the whole period."""
    return f" from {answer.network.derived(part_names)[verdict.part - 1]}" if verdict.part else ""


def limit_on_all(answer: Performance, measure: str) -> float | None:
    """The limit on everybody together: their own, or the loosest if each class has one."""
    own = [v for v in answer.targets.values() if v.measure == measure and v.part is None]
    if overall := [each.limit for each in own if each.group == "overall"]:
        return overall[0]
    of_classes = [each for each in own if each.group == "classes"]
    if not of_classes or len(of_classes) < np.count_nonzero(answer.network.layout.rate):
        return None
    return (min if of_classes[0].at_least else max)(each.limit for each in of_classes)


def missed_at_the_peak(answer: Performance) -> Iterator[str]:
    """Targets that hold on average, but clearly not in some part where nothing asked them to."""
    network, parts = answer.network, list(answer.groups.get("parts", {}).values())
    if not parts or "limits.each_part" not in network.rules.honours or network.layout.each_part:
        return
    for measure, words in _MEASURES.items():
        own = [each for each in answer.targets.values() if each.measure == measure]
        limit = limit_on_all(answer, measure)
        if limit is None or any(each.status == "missed" for each in own):
            continue
        sign = -1 if own[0].at_least else 1
        misses = {
            p: sign * found.value
            for p, part in enumerate(parts)
            if isinstance(found := part.get(measure), Estimate)
            and (near := found.high if own[0].at_least else found.low) is not None
            and sign * (found.value + _CLEARLY * (near - found.value) - limit) > 0
        }
        if misses:
            worst = max(misses, key=misses.__getitem__)
            found, wanted = (
                show_measure(x, answer, measure, briefly=True)
                for x in (parts[worst][measure], limit)
            )
            yield (
                f"The target on {words} is for the average, and {len(misses):,} of the "
                f"{len(parts):,} parts clearly {'misses' if len(misses) == 1 else 'miss'} it: from "
                f"{part_names(network)[worst]} it is {found}, against {wanted}. To hold it in "
                "every part, set each_part = true under [limits]."
            )
