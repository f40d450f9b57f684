"""How long to simulate a slotted network."""

import math
from typing import Any

import attrs

from lossnet import Network, Unsupported
from lossnet.plugin import Floats, Run
from lossnet_plugins.slotted.plant import Plant

MOST_WARMUP = 1_000_000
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


def horizon_of(network: Network) -> int | None:
    """The slots from empty that the objective is about, or None for the long run."""
    rules: Any = network.rules
    slots: int | None = rules.slots
    return slots


def usual_warmup(plant: Plant, horizon: int | None, design: Floats) -> int:
    return 0 if horizon else math.ceil(min(plant.settling_time(design), MOST_WARMUP))


def schedule(plant: Plant, horizon: int | None, warmup: int, run: Run) -> Schedule:
    """`warmup` applies unless the run has its own."""
    rate = float(plant.arrivals.sum())
    wanted = math.ceil(run.duration or (run.customers / rate if rate else 1))
    if horizon:
        if run.warmup:
            raise Unsupported(
                f"This network is about its first {horizon:,} slots from empty, so it takes no "
                "warmup. Leave that out, or ask for the long run with --set slots=none."
            )
        planned = Schedule(max(round(wanted / horizon), 1), 0, horizon)
    else:
        planned = Schedule(1, warmup if run.warmup is None else math.ceil(run.warmup), wanted)
    most = MOST_SLOTS // max(int((plant.arrivals > 0).sum()), 1)
    if planned.slots > most:
        raise Unsupported(
            f"A replication would take {planned.slots:.3g} slots, and the limit is "
            f"{most:.3g}. Ask for fewer --customers, or describe the network in longer slots."
        )
    return planned
