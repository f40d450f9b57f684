"""An answer's targets as readers get them."""

from lossnet.tasks.evaluate.performance import Performance, Verdict
from lossnet.tasks.evaluate.traits import lower_end, times_of


def subject_of(name: str, verdict: Verdict) -> str:
    """What a target is about, as in "north blocking". A class's loss goes by the class alone."""
    if verdict.group is None or verdict.row == name:
        return name
    return f"{verdict.row or 'overall'} {verdict.measure.replace('_', ' ')}"


def share_of_limit(verdict: Verdict) -> float:
    """For ranking targets: the share of its allowance that a measure has surely used."""
    found, limit = verdict.attained, verdict.limit
    if found is None:
        return -1.0
    if not verdict.at_least:
        return lower_end(found) / max(limit, 1e-30)
    return (1 - (found.value if found.high is None else found.high)) / max(1 - limit, 1e-30)


def other_targets(answer: Performance) -> dict[str, Verdict]:
    """Those on a station, on everybody, or on time. A class's loss target is in its own row."""
    return {name: each for name, each in answer.targets.items() if each.group and each.row != name}


def share_targets(answer: Performance) -> dict[str, Verdict]:
    """The other targets, less those on waits, which are times."""
    times = times_of(answer)
    return {name: each for name, each in other_targets(answer).items() if each.measure not in times}
