"""The classes that an allocation gives up, because nothing in the goal speaks for them."""

from collections.abc import Iterator

import numpy as np

from lossnet.components.loss.model import LossModel, counts_wait
from lossnet.components.stepwise import Stepwise
from lossnet.core.errors import some_of
from lossnet.render import vocabulary
from lossnet.render.numbers import roughly
from lossnet.tasks.evaluate.performance import Performance
from lossnet.tasks.evaluate.traits import lower_end

_NOTABLE_LOSS = 0.05


def neglect(answer: Performance) -> Iterator[str]:
    """A caveat for the headline, if there are such classes."""
    if shares := [f"{roughly(answer.classes[x]['loss'], True)} of {x}" for x in _neglected(answer)]:
        fate = vocabulary.lost(answer.network)
        yield f"But {some_of(shares)} are {fate}, which no target limits: set a max_loss"


def _neglected(answer: Performance) -> Iterator[str]:
    """Those that lose a notable share, with no reward and no target that counts the lost."""
    network, model = answer.network, answer.network.rules
    if not (isinstance(model, LossModel) and isinstance(model, Stepwise)):
        return
    verdicts, layout, stations = answer.targets.values(), network.layout, list(network.stations)
    protected = {each.row for each in verdicts if each.measure in ("loss", "in_time")}
    watched = {each.row for each in verdicts if each.measure == "blocking"}
    if (model.aim(network) == "loss" and not counts_wait(model, network)) or None in protected:
        return
    for k, (name, table) in enumerate(network.classes.items()):
        is_watched = {stations[s] for s in layout.station[layout.visits(k)]} <= watched
        is_free = not (np.any(table.reward or 0) or name in protected or is_watched)
        if is_free and lower_end(answer.classes[name]["loss"]) > _NOTABLE_LOSS:
            yield name
