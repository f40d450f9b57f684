"""Exact Markov chains of the single queues of Karanjkar, Desai and Bhatnagar.

They follow the paper's Definitions 1 to 3 and its equations as printed, and use none of lossnet.
"""

import itertools
import math
from collections import defaultdict

import numpy as np

from embedding_equations import coefficients

# By case of the topology `slotted-queue`: the paper's figures, and the letter and skew it embeds.
QUEUES = {
    "geo-geo-1-c": ({"p": 0.5, "q": 0.51}, "C", -1),
    "geo-d-1-c": ({"p": 0.49, "T": 2}, "C", -2),
    "geo-geo-k": ({"p": 0.5, "q": 0.51}, "K", 1),
    "geo-d-k": ({"p": 0.49, "T": 2}, "K", 1),
    "geo-d-1-t": ({"p": 0.24}, "T", 1),
}


def solve(p, C, K, T, q=None):
    """The blocking and the mean jobs at the end of a slot. C, K and T map values to chances."""
    states, moves = {(0, ()): 0}, defaultdict(float)
    unexplored = list(states)
    while unexplored:
        state = unexplored.pop()
        for following, chance in _slot(state, p, C, K, T, q):
            if following not in states:
                states[following] = len(states)
                unexplored.append(following)
            moves[states[following], states[state]] += chance
    balance = -np.eye(len(states))
    for place, chance in moves.items():
        balance[place] += chance
    balance[0] = 1
    law = np.linalg.solve(balance, np.eye(len(states))[0])
    jobs = np.array([waiting + len(ages) for waiting, ages in states])
    return sum(chance * law[jobs >= c].sum() for c, chance in C.items()), law @ jobs


def _slot(state, p, C, K, T, q):
    waiting, ages = state
    arrivals = {1: p, 0: 1 - p}
    for draws in itertools.product(arrivals.items(), C.items(), K.items(), T.items()):
        (comes, c, k, t), chances = zip(*draws, strict=True)
        queue = waiting + (comes and waiting + len(ages) < c)
        starting = max(min(queue, k - len(ages)), 0)
        served = [age + 1 for age in (*ages, *[0] * starting)]
        if q is None:
            yield (queue - starting, tuple(age for age in served if age < t)), math.prod(chances)
            continue
        for left in range(len(served) + 1):
            binomial = math.comb(len(served), left) * (1 - q) ** left * q ** (len(served) - left)
            yield (queue - starting, (0,) * left), math.prod(chances) * binomial


def exact(queue, value, room=400):
    """What the paper plots for the queue: its name in lossnet's results, and its value."""
    given, letter, skew = QUEUES[queue]
    settings = {"C": {room: 1}, "K": {1: 1}, "T": {given.get("T", 1): 1}}
    settings[letter] = coefficients(value, s=skew)
    blocking, jobs = solve(given["p"], q=given.get("q"), **settings)
    return ("blocking", blocking) if letter == "C" else ("jobs", jobs)
