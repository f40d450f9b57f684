"""The loop's tape, thinned from a demand that scenarios share."""

import copy
from collections.abc import Iterator

import numpy as np

from lossnet.plugin import Floats, Run, horizon
from lossnet_plugins.loss.replay.thinning import Thinning
from lossnet_plugins.pathway.engines.loop.drawing import Demand, Repeats, Window
from lossnet_plugins.pathway.engines.loop.records import Records


def windows(demand: Demand, records: Records, plan: horizon.Horizon, run: Run) -> Iterator[Window]:
    """`Demand.windows`, by way of the run's `drawn_rates` if it has any."""
    if run.drawn_rates is None:
        yield from demand.windows(plan, run.seed, run.periods)
        return
    thinning, busier = _busier(records, run)
    for times, starts, words in busier.windows(plan, run.seed, run.periods):
        kept = thinning.keeps(records.source.owner[words[starts].astype(np.int64)])
        yield Window(times[np.append(kept, True)], starts[kept], words)


def repeats(
    demand: Demand, records: Records, plan: horizon.Horizon, run: Run, load: Floats
) -> Iterator[Repeats]:
    """Likewise, `Demand.repeats`."""
    if run.drawn_rates is None:
        yield from demand.repeats(plan, run.seed, load)
        return
    thinning, busier = _busier(records, run)
    for tape in busier.repeats(plan, run.seed, load):
        kept = thinning.keeps(records.source.owner[tape.words[tape.starts].astype(np.int64)])
        # Each repeat's times close with one that is no customer's.
        stays = np.insert(kept, tape.bounds[1:] - np.arange(1, len(tape.bounds)), True)
        bounds = np.append(0, stays.cumsum())[tape.bounds]
        yield tape._replace(bounds=bounds, times=tape.times[stays], starts=tape.starts[kept])


def _busier(records: Records, run: Run) -> tuple[Thinning, Demand]:
    thinning, busier = Thinning(records.layout, run), copy.copy(records)
    busier.layout = thinning.layout
    return thinning, Demand(busier)
