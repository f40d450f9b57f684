"""How long to simulate a slotted network."""

import math

import attrs

from lossnet import Unsupported
from lossnet.plugin import Floats, Run
from lossnet_plugins.slotted.arrays import SlottedLayout

MOST_WARMUP = 1_000_000  # slots. A network that needs more gets a note, and not a far slower run
MOST_SLOTS = 10**9  # times the arrival streams, in one replication, so that a queue fits 32 bits


@attrs.frozen
class Schedule:
    """A replication is so many `episodes`, each from empty: `warmup` slots, then `length`."""

    episodes: int
    warmup: int
    length: int

    @property
    def slots(self) -> int:
        return self.episodes * (self.warmup + self.length)


def usual_warmup(arrays: SlottedLayout, design: Floats) -> int:
    return 0 if arrays.horizon else math.ceil(min(arrays.settling_time(design), MOST_WARMUP))


def schedule(arrays: SlottedLayout, warmup: int, run: Run) -> Schedule:
    """The slots of one replication. `warmup` applies unless the run has its own."""
    rate = float(arrays.arrivals.sum())
    wanted = math.ceil(run.duration or (run.customers / rate if rate else 1))
    if horizon := arrays.horizon:
        if run.warmup:
            raise Unsupported(
                f"This network is about its first {horizon:,} slots from empty, so it takes no "
                "warmup. Leave that out, or ask for the long run with --set slots=none."
            )
        planned = Schedule(max(round(wanted / horizon), 1), 0, horizon)
    else:
        planned = Schedule(1, warmup if run.warmup is None else math.ceil(run.warmup), wanted)
    most = MOST_SLOTS // max(int((arrays.arrivals > 0).sum()), 1)
    if planned.slots > most:
        raise Unsupported(
            f"A replication would take {planned.slots:.3g} slots, and the limit is "
            f"{most:.3g}. Ask for fewer --customers, or describe the network in longer slots."
        )
    return planned
