"""The classes that a search gives up, because nothing in its goal speaks for them."""

from collections.abc import Iterator

import numpy as np

from lossnet.components.loss.model import LossModel
from lossnet.components.stepwise import Stepwise
from lossnet.tasks.evaluate.performance import Performance
from lossnet.tasks.evaluate.traits import lower_end

_NOTABLE_LOSS = 0.05


def neglected(answer: Performance) -> Iterator[str]:
    """Those that lose a notable share, with no reward and no target that counts the lost."""
    network, model = answer.network, answer.network.rules
    if not (isinstance(model, LossModel) and isinstance(model, Stepwise)):
        return
    verdicts, layout, stations = answer.targets.values(), network.layout, list(network.stations)
    protected = {each.row for each in verdicts if each.measure in ("loss", "in_time")}
    watched = {each.row for each in verdicts if each.measure == "blocking"}
    if model.aim(network) == "loss" or None in protected:
        return
    for k, (name, table) in enumerate(network.classes.items()):
        is_watched = {stations[s] for s in layout.station[layout.visits(k)]} <= watched
        is_free = not (np.any(table.reward or 0) or name in protected or is_watched)
        if is_free and lower_end(answer.classes[name]["loss"]) > _NOTABLE_LOSS:
            yield name
