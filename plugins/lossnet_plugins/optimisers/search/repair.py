"""Brings an allocation that just misses its targets within them."""

import numpy as np

from lossnet.plugin import Floats, Problem
from lossnet_plugins.optimisers.search.moves import Moves
from lossnet_plugins.optimisers.search.sizing import Sizing
from lossnet_plugins.optimisers.search.table import EVIDENCE, Table

_STREAM = 1
_CONTINUOUS_STEPS = 0.002 * 2.0 ** np.arange(10)


def repair(problem: Problem, allocation: Floats) -> Floats:
    """The first allocation on the way up that meets every target, or else the nearest to that."""
    if not problem.targets:
        return allocation
    table, region = Table(problem, "repair", stream=_STREAM, evidence=EVIDENCE), problem.region
    if region.integer.all():
        return table.run([Sizing(Moves(problem), table, until_met=True).climb(allocation)])[0]
    for growth in (0, *_CONTINUOUS_STEPS):
        table.load([grown := region.round(allocation + growth * (allocation - region.low))])
        if not table.rank(grown).violation:
            break
    return table.everything()[0]
