"""Pathways that are just `series` or `overflow` networks, on the engines of those models."""

import numpy as np

from lossnet import Network
from lossnet.plugin import Floats
from lossnet_plugins.loss.replay.detailed import DetailedReplay
from lossnet_plugins.loss.replay.engine import FirstFree, InTurn, Replay
from lossnet_plugins.loss.replay.lanes import BatchReplay
from lossnet_plugins.loss.replay.tallies import Tallies, TallyBuilder
from lossnet_plugins.pathway.steps import DEPARTS, steps_of


def path_engine(network: Network) -> type[Replay] | None:
    """The engine for a pathway in which nobody waits, if it has no delay and no chance in it."""
    steps = steps_of(network)
    firsts = np.searchsorted(steps.owner, np.arange(len(steps.start))).tolist()
    onward = np.arange(1, len(steps.owner) + 1)
    onward[np.array(firsts) - 1] = DEPARTS
    in_turn = [(step,) for step in (*firsts, *onward.tolist())]
    if any(steps.delay) or [each.steps for each in (*steps.start, *steps.next)] != in_turn:
        return None
    if len(steps.step) == len(steps.owner):
        return _InTurn
    return _FirstFree if len(steps.owner) == len(firsts) else None


class _Builder(TallyBuilder):
    """Adds `late`, `travel`, `served` and `entered`."""

    def of_detailed(self, replays: list[DetailedReplay], time: float) -> tuple[Tallies, Floats]:
        tallies, served = super().of_detailed(replays, time)
        return self._with_steps(tallies, served, tallies["offered"] - tallies["refused"]), served

    def of_batch(self, replay: BatchReplay, time: float, stations: bool) -> tuple[Tallies, Floats]:
        tallies, served = super().of_batch(replay, time, stations)
        if self.rule == "first free":
            return self._with_steps(tallies, served, served.copy()), served
        begun = self.by_visit(replay.served.totals(len(served)))
        return self._with_steps(tallies, served, begun), served

    def _with_steps(self, tallies: Tallies, served: Floats, begun: Floats) -> Tallies:
        arrived, by_class = tallies["arrived"], self.layout.by_class
        if self.rule == "first free":
            entered = arrived
        elif "offered" in tallies:
            entered = tallies["offered"]
        else:
            entered = np.roll(begun, 1, axis=1)
            entered[:, self.first] = arrived
        if "late" not in tallies:
            tallies["late"] = arrived - by_class(served * self.is_in_time)
        travel = by_class(served * self.travel) if self.is_timed else np.zeros_like(arrived)
        return tallies | {"travel": travel, "served": begun, "entered": entered}


class _InTurn(InTurn):
    builder_type = _Builder


class _FirstFree(FirstFree):
    builder_type = _Builder
