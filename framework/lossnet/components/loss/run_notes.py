"""What the figures by class leave out in a run with an end, and where in a profile it starts."""

import itertools
from collections.abc import Iterator

from lossnet.components.model import Tallies
from lossnet.core.errors import some_of
from lossnet.core.fields import Floats
from lossnet.core.units import SECONDS, spoken
from lossnet.network.network import Network
from lossnet.network.periods import profiles_of

_LONG_LEAD = 0.05  # of the run. About that share of customers is then short of its last step


def run_notes(network: Network, lead_times: Floats, tallies: Tallies) -> Iterator[str]:
    """`lead_times` are those of `LossModel`, and `tallies` those of one allocation."""
    layout, many = network.layout, network.customer.many
    assert layout.run_length
    repeats = tallies["time"].sum() / layout.run_length
    fates = [
        f"{tallies[key].sum() / repeats:,.3g} {fate}"
        for key, fate in (("occupants_lost", "are lost"), ("occupants_waited", "have to wait"))
        if key in tallies and tallies[key].any()
    ]
    if fates:
        yield (
            f"Of the {layout.occupied.sum():,} {many} in service at the start, on average "
            f"{' and '.join(fates)} at a later step. They count in each station's blocking, but "
            "not in the loss or wait of a class or overall. To limit that, give the station a "
            "max_blocking."
        )
    yield from _short_profiles(network)
    is_cut = (lead_times > _LONG_LEAD * layout.run_length) & (layout.rate > 0)
    if names := list(itertools.compress(network.classes, is_cut)):
        yield (
            f"Some stays of {some_of(names)} outlast the run, so the figures by class and overall "
            "cover only the part of the path that is reached by its end. Whoever is not lost by "
            "then counts as served."
        )


def _short_profiles(network: Network) -> Iterator[str]:
    """Whoever gives rates for the opening hours alone expects the run to begin with the first."""
    unit = network.time_unit
    for each in profiles_of(network.layout.streams) if unit else ():
        is_short = round(each.period * SECONDS[unit or ""]) < SECONDS["day"]
        if is_short and (gone := each.parts_gone % len(each.rates)):
            yield (
                f"A profile repeats every {spoken(each.period, unit)} from midnight, so the run "
                f"begins with its rate number {gone + 1}. If the rates are for opening hours, give "
                "them for a whole day, with 0 while closed."
            )
            return
