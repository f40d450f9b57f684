"""A local search that picks one choice from each group, under many linear constraints."""

import numpy as np

from lossnet.plugin import Floats, Ints, kernel

_LEAST_GAIN = 1e-3  # of the largest single harm
_ROUNDING = 1e-9


@kernel
def walk(
    rows: Floats, most: Floats, prices: Floats, group: Ints, staying: Ints, steps: int
) -> Ints:
    """Change one group's choice at a time. A row that stays broken weighs more and more.

    `rows` is [choice, row], and is 0 for the choices `staying`. Row 0 is the harm, which must beat
    the least so far. Any other may pass its `most` at its price, or not at all if it has none.
    """
    chosen, best, least = staying.copy(), staying.copy(), np.inf
    totals, weights = np.zeros(len(most)), np.ones(len(most))
    frozen_until = np.zeros(len(staying))
    for step in range(steps):
        harm = _priced(totals, most, prices)
        if harm < least:
            best, least = chosen.copy(), harm
        if (totals <= most + _ROUNDING).all():
            most[0] = totals[0] - _LEAST_GAIN
        breached = _breach(totals, most, weights, rows[0], rows[0])
        move, lowest = -1, np.inf
        for choice in range(len(group)):
            held = chosen[group[choice]]
            if choice != held and frozen_until[group[choice]] <= step:
                breach = _breach(totals, most, weights, rows[choice], rows[held])
                if breach < lowest:
                    move, lowest = choice, breach
        if move < 0:
            continue
        if lowest >= breached:
            weights += totals > most
        totals += rows[move] - rows[chosen[group[move]]]
        chosen[group[move]], frozen_until[group[move]] = move, step + 2 + step % 3
    return best


@kernel
def _priced(totals: Floats, most: Floats, prices: Floats) -> float:
    harm: float = totals[0]
    for row in range(1, len(most)):
        if totals[row] > most[row] + _ROUNDING:
            harm += prices[row] * (totals[row] - most[row]) if prices[row] else np.inf
    return harm


@kernel
def _breach(totals: Floats, most: Floats, weights: Floats, added: Floats, dropped: Floats) -> float:
    """How far the rows are broken, by weight, once one choice replaces another."""
    breach = 0.0
    for row in range(len(most)):
        breach += weights[row] * max(totals[row] + added[row] - dropped[row] - most[row], 0.0)
    return breach
