"""The loop's tape, thinned from a demand that scenarios share."""

import copy
from collections.abc import Iterator

import numpy as np

from lossnet.plugin import Run, horizon
from lossnet_plugins.loss.replay.thinning import Thinning
from lossnet_plugins.pathway.engines.loop.drawing import Demand, Window
from lossnet_plugins.pathway.engines.loop.records import Records


def windows(demand: Demand, records: Records, plan: horizon.Horizon, run: Run) -> Iterator[Window]:
    """`Demand.windows`, by way of the run's `drawn_rates` if it has any."""
    if run.drawn_rates is None:
        yield from demand.windows(plan, run.seed, run.periods)
        return
    thinning, busier = Thinning(records.layout, run), copy.copy(records)
    busier.layout = thinning.layout
    for times, starts, words in Demand(busier).windows(plan, run.seed, run.periods):
        kept = thinning.keeps(records.source.owner[words[starts].astype(np.int64)])
        yield Window(times[np.append(kept, True)], starts[kept], words)
