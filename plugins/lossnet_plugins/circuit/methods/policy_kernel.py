"""Replays drawn calls under one policy. `PolicyReplay` lays out the arrays."""

from lossnet.plugin import Bools, Floats, Ints, kernel
from lossnet_plugins.loss.replay.drawing import SLOT_SHIFT, STEP_MASK

# The columns of a class's row, and of a part's. A part is one of the policy's values.
FIRST_VISIT, FIRST_SHARE, RESERVE, MOST, CALLS, LOST = range(6)
KINDS, COUNTS, INTEGERS, REALS, TERMS, FACTORS, DIVISOR = range(7)
UNASKED, REFUSE, ADMIT, NO_RULE = range(4)


@kernel
def _value(parts: Ints, p: int, counts: Ints, integers: Ints, reals: Floats) -> float:
    """The relative value of part `p` in the present state, as its `Values.of` gives it."""
    kinds, x = parts[p, KINDS], parts[p, COUNTS]
    at, terms, factors = parts[p, INTEGERS], parts[p, TERMS], parts[p, FACTORS]
    position = 0
    if terms == 0:  # a table, whose branches follow the places at which they start
        for kind in range(kinds):
            position = integers[at + integers[at + kind] + position] + counts[x + 1 + kind]
        return float(reals[parts[p, REALS] + position])
    for kind in range(kinds):
        position += integers[at + kind] * counts[x + 1 + kind]
    row, value = parts[p, REALS] + position * (terms + parts[p, DIVISOR]), 0.0
    for term in range(terms):
        product = reals[row + term]
        for factor in range(factors):
            product *= counts[x + integers[at + kinds + term * factors + factor]]
        value += product
    divisor = 0.0 if parts[p, DIVISOR] else 1.0
    for term in range(parts[p, DIVISOR]):
        divisor += reals[row + terms + term] * counts[x + term]
    return value / divisor


@kernel
def replay(
    start: int,
    stop: int,
    verdict: int,
    events: Ints,
    step_class: Ints,  # by step: the class that arrives, or ~class where a call would end
    is_counted: bool,
    admitted: Bools,  # by slot
    classes: Ints,
    ceiling: Floats,  # by class
    visits: Ints,  # rows of station, units
    free: Ints,  # by station
    shares: Ints,  # rows of part, the place in `counts` that the class adds to
    parts: Ints,
    counts: Ints,  # for each part, 1 and then its calls by kind
    integers: Ints,
    reals: Floats,
) -> int:
    """Replay from event `start`, and return `stop`; or sooner, the event that awaits the rule.

    Then call again from there, with the rule's verdict.
    """
    for event in range(start, stop):
        slot, k = events[event] >> SLOT_SHIFT, step_class[events[event] & STEP_MASK]
        change, k = (1, k) if k >= 0 else (-1, ~k)
        first_visit, last_visit = classes[k, FIRST_VISIT], classes[k + 1, FIRST_VISIT]
        first_share, last_share = classes[k, FIRST_SHARE], classes[k + 1, FIRST_SHARE]
        if change > 0:
            admits = classes[k, CALLS] < classes[k, MOST]
            for visit in range(first_visit, last_visit):
                admits &= free[visits[visit, 0]] - visits[visit, 1] >= classes[k, RESERVE]
            if admits and first_share < last_share:
                price = 0.0
                for share in range(first_share, last_share):
                    part, place = shares[share, 0], shares[share, 1]
                    now = _value(parts, part, counts, integers, reals)
                    counts[place] += 1
                    price += _value(parts, part, counts, integers, reals) - now
                    counts[place] -= 1
                admits = price <= ceiling[k]
            if admits and verdict != NO_RULE:
                if verdict == UNASKED:
                    return event
                admits, verdict = verdict == ADMIT, UNASKED
            admitted[slot] = admits
            classes[k, LOST] += is_counted and not admits
        if admitted[slot]:
            classes[k, CALLS] += change
            for visit in range(first_visit, last_visit):
                free[visits[visit, 0]] -= change * visits[visit, 1]
            for share in range(first_share, last_share):
                counts[shares[share, 1]] += change
    return stop
