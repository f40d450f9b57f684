"""The servers that a network needs: by formula, and then measured on 64 allocations at a time."""

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lossnet.components.evaluator import Effort, Evaluator
from lossnet.components.optimiser import score
from lossnet.core.erlang import erlang_b
from lossnet.core.fields import Floats
from lossnet.hooks import registry
from lossnet.network.network import Network
from lossnet.tasks.optimise.run import default_evaluator

_LANES = 64
_MOST_ROUNDS = 8  # each cuts the gap 63-fold, or looks 4 times as far
_HALVINGS = 24  # of a bracket about as wide as the load
# Customers to simulate if a call is not clear at this level. More settle closer calls, slowly.
_LONGER_RUNS = ((400_000, 0.99), (2_000_000, 0.9))


def hayward(load: ArrayLike, peakedness: ArrayLike, target: float) -> Floats:
    """The real number of servers c at which Hayward's B(c/z, load/z) is the target."""
    offered = np.asarray(load) / peakedness
    low, high = np.zeros_like(offered), offered + 10 * np.sqrt(offered) + 20
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_enough = erlang_b(middle, offered) <= target
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return np.asarray(high * peakedness)


def crossing(servers: ArrayLike, losses: ArrayLike, target: float) -> float | None:
    """The real number of servers at which the loss first falls to the target, if it does."""
    counts, lost = np.asarray(servers, float), np.asarray(losses, float)
    if not (lost <= target).any():
        return None
    if not (at := int(np.argmax(lost <= target))):
        return float(counts[0])
    above, below = lost[at - 1], lost[at]
    share = math.log(above / target) / math.log(above / below) if below else 1 - target / above
    return float(counts[at - 1] + share * (counts[at] - counts[at - 1]))


def measured_need(
    network: Network, guess: Floats, spread: Floats, effort: Effort
) -> tuple[Floats, float] | None:
    """The least allocation guess + x × spread that meets every target, and its total unrounded."""
    is_alone = len(guess) == 1
    name = default_evaluator(network) if is_alone else None
    evaluator: Evaluator = registry.choose("evaluators", name, network)
    meter = evaluator.bind(network)
    low, high = -float((guess / spread).max()), 2.0
    # Most lanes go near the guess, so that one round is usually enough.
    wanted = np.append(low, np.linspace(max(low, -2), high, _LANES - 1))
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        allocations = np.ceil(guess + wanted[:, None] * spread - 1e-9).clip(0)
        totals, rows = np.unique(allocations.sum(axis=1), return_index=True)
        allocations, wanted = allocations[rows], wanted[rows]
        scores = score(network, allocations, meter(allocations, effort))
        worst = scores.excess().max(axis=1)
        at = int(np.argmax(worst <= 0))
        step = 1 if is_alone else 1 + totals[at] / 100  # finer would be false precision
        if worst[at] > 0:
            wanted = np.linspace(wanted[-1], high := 4 * high, _LANES)
        elif at and rounds_left and len(totals) > 2 and totals[at] - totals[at - 1] > step:
            wanted = np.linspace(wanted[at - 1], wanted[at], _LANES)
        else:
            break
    else:
        return None
    for customers, level in _LONGER_RUNS if is_alone and scores.is_noisy else ():
        is_clear = (scores.meets(level) | scores.misses(level)).all()
        if is_clear or customers < evaluator.customers_for(network):
            continue
        totals = np.unique((totals[at] + np.arange(-_LANES // 2, _LANES // 2)).clip(0))
        allocations, longer = (
            totals[:, None],
            attrs.evolve(effort, customers=customers, reuse=False),
        )
        scores = score(network, allocations, meter(allocations, longer))
        worst = scores.excess().max(axis=1)
        at = int(np.argmax(worst <= 0))
    total = crossing(totals, (1 + worst).clip(0), 1)
    return None if total is None else (allocations[at], total)
