"""The times at which an allocation has nobody on duty for customers who arrive."""

from collections.abc import Iterator

import numpy as np

from lossnet.components.loss.cover import pools_of
from lossnet.components.loss.service import paths_of
from lossnet.components.loss.stretches import Spell, spells_of, stretches_of
from lossnet.core.errors import some_of
from lossnet.core.fields import Bools, Floats
from lossnet.network.arrivals import Arrivals, Profile, Recorded
from lossnet.network.clock_words import start_hint
from lossnet.network.periods import expected_arrivals
from lossnet.render import clocks
from lossnet.tasks.evaluate import duty
from lossnet.tasks.evaluate.performance import Performance

_MOST_NAMED = 3
_GRAIN = 1e-9  # of the period. An arrival so close before a change comes after it


def findings(answer: Performance) -> Iterator[str]:
    network = answer.network
    if not (rota := duty.rota_of(network)) or not (gaps := _gaps(answer)):
        return
    ends = clocks.clock_times([time for gap in gaps for time in gap], network)
    clock = [clocks.in_words(time, network) for time in ends]
    word, every = (
        ("for", network.classes) if paths_of(network).overflows else ("at", network.stations)
    )
    spells = [
        (f"{word} {some_of(names, _MOST_NAMED)} " if len(every) > 1 else "")
        + f"from {start} to {end}"
        for names, start, end in zip(gaps.values(), clock[::2], clock[1::2], strict=True)
    ]
    yield (
        f"Nobody is on duty {some_of(spells, _MOST_NAMED)}, though "
        f"{network.customer.many} arrive then."
    )
    if network.run and not np.bincount(rota.station, rota.share)[rota.station].all():
        yield start_hint(network)


def _gaps(answer: Performance) -> dict[Spell, list[str]]:
    """The stations of each step that has nobody at any of them; in overflow, its class."""
    network, layout = answer.network, answer.network.layout
    stretches, is_by_class = stretches_of(network), paths_of(network).overflows
    is_empty = stretches.on_duty(duty.allocation(answer.capacity)) == 0
    names = list(network.classes if is_by_class else network.stations)
    stream_of = {k: stream for stream in layout.streams for k in stream.classes}
    is_gap: dict[int, Bools] = {}
    for visits, *_ in pools_of(network):
        k, stations = int(layout.owner[visits[0]]), layout.station[visits]
        if k in stream_of and (is_off := is_empty[:, stations].all(axis=1)).any():
            is_met = is_off[stretches.pattern] & _any_come(stream_of[k].arrivals, stretches.edges)
            for n in [k] if is_by_class else stations.tolist():
                is_gap[n] = is_met | is_gap.get(n, False)
    found: dict[Spell, list[str]] = {}
    for n in sorted(is_gap):
        for spell in spells_of(network, is_gap[n]):
            found.setdefault(spell, []).append(names[n])
    return dict(sorted(found.items()))


def _any_come(arrivals: Arrivals, edges: Floats) -> Bools | bool:
    if isinstance(arrivals, Profile):
        return expected_arrivals(arrivals, edges) > 0
    if isinstance(arrivals, Recorded):
        times = (np.array(arrivals.times) + _GRAIN * edges[-1]) % edges[-1]
        return np.asarray(np.histogram(times, edges)[0] > 0)
    return True
