"""Where a rota gains from free overtime, by staffing different stations on different shifts."""

import itertools
from collections.abc import Iterator

import numpy as np

from lossnet.components.loss.cover import pools_of
from lossnet.core.errors import some_of
from lossnet.render import vocabulary
from lossnet.tasks.evaluate import duty
from lossnet.tasks.evaluate.performance import Performance

_MOST_NAMED = 3
_TELLING = 0.01  # of the time on duty, that one more stay for each server moved would come to


def findings(answer: Performance) -> Iterator[str]:
    network = answer.network
    if not (rota := duty.rota_of(network)):
        return
    layout = network.layout
    on_duty = rota.on_duty(duty.allocation(answer.capacity)) * (rota.fixed == 0)
    change = (on_duty - np.roll(on_duty, 1, axis=0))[0 if rota.repeats else 1 :]
    # [change of shift, station]: whether it loses servers as an alternative gains, or the reverse.
    is_swapped, stay = np.zeros(change.shape, bool), np.zeros(layout.stations)
    for visits, *_ in pools_of(network):
        if len(visits) > 1:
            own = change[:, stations := layout.station[visits]]
            is_swapped[:, stations] |= ((own > 0).any(axis=1) & (own < 0).any(axis=1))[:, None]
            stay[stations] = np.maximum(stay[stations], layout.mean[visits])
    off, on = (np.maximum(sign * change, 0) * is_swapped for sign in (-1, 1))
    overtime = np.minimum(off @ stay, on @ stay).sum()
    if overtime > _TELLING * (np.diff(rota.edges) @ on_duty).sum():
        many = vocabulary.capacity_noun(network).many
        names = itertools.compress(network.stations, off.any(axis=0))
        yield (
            f"At {some_of(names, _MOST_NAMED)}, {many} go off duty as others come on elsewhere "
            f"for the same {network.customer.many}. The new shift starts free, while the old one "
            f"finishes its work at no cost. If the same {many} would have to move, service will be "
            f"worse than shown. To keep a {network.station.one} staffed, give it a min."
        )
