"""Replays drawn calls under one policy. `PolicyReplay` lays out the arrays."""

from lossnet.plugin import Bools, Floats, Ints, kernel
from lossnet_plugins.loss.replay.drawing import SLOT_SHIFT, STEP_MASK

# The columns of a class's row, and of the row of one of the policy's value functions.
FIRST_VISIT, FIRST_COUNTER, RESERVE, MOST, CALLS, LOST = range(6)
KINDS, COUNTS, INDICES, ENTRIES, TERMS, FACTORS, DIVISOR = range(7)
UNASKED, REFUSE, ADMIT, NO_RULE = range(4)


@kernel
def _value(functions: Ints, f: int, counts: Ints, indices: Ints, entries: Floats) -> float:
    """Value function `f` at the present state, as its `Values.of` gives it."""
    kinds, x = functions[f, KINDS], functions[f, COUNTS]
    at, terms, factors = functions[f, INDICES], functions[f, TERMS], functions[f, FACTORS]
    position = 0
    if terms == 0:  # a table, whose branches follow the places at which they start
        for kind in range(kinds):
            position = indices[at + indices[at + kind] + position] + counts[x + 1 + kind]
        return float(entries[functions[f, ENTRIES] + position])
    for kind in range(kinds):
        position += indices[at + kind] * counts[x + 1 + kind]
    row, value = functions[f, ENTRIES] + position * (terms + functions[f, DIVISOR]), 0.0
    for term in range(terms):
        product = entries[row + term]
        for factor in range(factors):
            product *= counts[x + indices[at + kinds + term * factors + factor]]
        value += product
    divisor = 0.0 if functions[f, DIVISOR] else 1.0
    for term in range(functions[f, DIVISOR]):
        divisor += entries[row + terms + term] * counts[x + term]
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
    counters: Ints,  # rows of function, the place in `counts` that the class adds to
    functions: Ints,
    counts: Ints,  # for each function, 1 and then its calls by kind
    indices: Ints,  # for each function, its branches, or its units and terms
    entries: Floats,  # for each function, its table or its coefficients
) -> int:
    """Replay from event `start`, and return `stop`; or sooner, the event that awaits the rule.

    Then call again from there, with the rule's verdict.
    """
    for event in range(start, stop):
        slot, k = events[event] >> SLOT_SHIFT, step_class[events[event] & STEP_MASK]
        change, k = (1, k) if k >= 0 else (-1, ~k)
        first_visit, last_visit = classes[k, FIRST_VISIT], classes[k + 1, FIRST_VISIT]
        first_counter, last_counter = classes[k, FIRST_COUNTER], classes[k + 1, FIRST_COUNTER]
        if change > 0:
            admits = classes[k, CALLS] < classes[k, MOST]
            for visit in range(first_visit, last_visit):
                admits &= free[visits[visit, 0]] - visits[visit, 1] >= classes[k, RESERVE]
            if admits and first_counter < last_counter:
                price = 0.0
                for counter in range(first_counter, last_counter):
                    function, place = counters[counter, 0], counters[counter, 1]
                    now = _value(functions, function, counts, indices, entries)
                    counts[place] += 1
                    price += _value(functions, function, counts, indices, entries) - now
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
            for counter in range(first_counter, last_counter):
                counts[counters[counter, 1]] += change
    return stop
