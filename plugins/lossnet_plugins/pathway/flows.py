"""Where a pathway's customers go, for the diagram."""

import collections
import itertools
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Bools, Floats, Flow, Tallies
from lossnet_plugins.pathway import stability
from lossnet_plugins.pathway.queues import queues_of
from lossnet_plugins.pathway.steps import DEPARTS, UNLIMITED, Choice, steps_of

_COUNTED = ("arrived", "entered", "served", "refused", "queued", "deadlocked", "time", "busy")


def flows(network: Network, tallies: Tallies, allocation: Floats) -> tuple[Flow, ...]:
    """The flows of one allocation, summed over the classes, from its detailed tallies."""
    totals: dict[Flow, list[float]] = collections.defaultdict(lambda: [0.0, 0.0])
    leaving: dict[str | None, float] = collections.defaultdict(float)
    endless = stability.endless(network, allocation, tallies)
    counts = {key: tallies[key].sum(axis=0) for key in _COUNTED}
    # Those who wait at a closed station never move either, but that is no deadlock.
    in_circle = queues_of(network).may_deadlock(steps_of(network).servers(allocation))
    counts["deadlocked"] = counts["deadlocked"] * in_circle
    for flow in _Traffic(network, counts, endless).flows():
        total = totals[Flow(flow.source, flow.target, 0, flow.kind)]
        total[:] = total[0] + flow.rate, total[1] + flow.waiting
        leaving[flow.source] += flow.rate if flow.kind == "moved" else 0
    found = []
    for flow, (rate, waiting) in totals.items():
        is_routed = flow.kind == "moved" and flow.source and 0 < rate < leaving[flow.source]
        share = rate / leaving[flow.source] if is_routed else None
        is_only_exit = flow.kind == "moved" and flow.target is None and not is_routed
        if (rate > 0 or waiting) and not is_only_exit:
            found.append(attrs.evolve(flow, rate=rate, share=share, waiting=waiting))
    return tuple(found)


class _Traffic:
    """The flows step by step. Every step's customers come in at the first station that serves."""

    def __init__(self, network: Network, counts: Mapping[str, Floats], endless: Bools) -> None:
        layout = self.layout = network.layout
        self.steps, self.counts, self.endless = steps_of(network), counts, endless
        names = list(network.stations)
        self.station: list[str] = [names[station] for station in layout.station]
        self.is_used = (layout.by_station(counts["served"]) > 0)[layout.station]
        # By visit, those who finish; and by step, a factor on those whom they would send there.
        self.finished, self.through = counts["served"], np.ones(len(self.steps.owner))
        if layout.run_length:
            self._within_run()

    def _within_run(self) -> None:
        """Stays straddle both ends of a run, so those who begin them are not those who go on.

        All who entered a step are shared among the stations before it, by how fast they finish.
        """
        layout, steps, counts = self.layout, self.steps, self.counts
        # The last term gives a share to visits that only occupants were on.
        work = (counts["served"] + 1e-9) * layout.mean
        busy = counts["busy"] / np.maximum(layout.by_station(work), 1e-300)
        finished = (counts["served"] + 1e-9) * busy[layout.station]
        self.finished, self.is_used = finished, self.is_used | (finished > 1e-6)
        sent, moved = np.zeros(len(steps.owner) + 1), counts["entered"].copy()
        for step, choice in enumerate(steps.next):
            visits = self.visits(step)
            left = finished[visits].sum() if visits else counts["entered"][step]
            sent[list(choice.steps)] += left * np.array(choice.probabilities)
        for arrived, choice in zip(counts["arrived"], steps.start, strict=True):
            moved[list(choice.steps)] -= arrived * np.array(choice.probabilities)
        self.through = np.maximum(moved, 0) / np.maximum(sent[:-1], 1e-300)

    def visits(self, step: int) -> list[int]:
        """Those at stations that serve anybody, or else the first."""
        visits = self.steps.visits(step)
        return [visit for visit in visits if self.is_used[visit]] or list(visits[:1])

    def entrance(self, step: int) -> str | None:
        if step == DEPARTS:
            return None
        if visits := self.visits(step):
            return self.station[visits[0]]
        name = self.steps.names[step]
        return f"step {name} (delay)" if name.isdecimal() else f"{name} (delay)"

    def flows(self) -> Iterator[Flow]:
        for k, rate in enumerate(self.layout.rate.tolist()):
            yield from self.onward(None, rate, self.steps.start[k])
        for step, k in enumerate(self.steps.owner.tolist()):
            arrived = self.counts["arrived"][k]
            yield from self.at(step, float(self.layout.rate[k] / arrived) if arrived else 0.0)

    def onward(self, source: str | None, rate: float, choice: Choice) -> Iterator[Flow]:
        for step, probability in zip(*choice, strict=True):
            factor = self.through[step] if source and step != DEPARTS else 1
            yield Flow(source, self.entrance(step), float(rate * probability * factor))

    def at(self, step: int, scale: float) -> Iterator[Flow]:
        """`scale` turns the counts of its class into rates."""
        steps, visits, entrance = self.steps, self.visits(step), self.entrance(step)
        entered = float(self.counts["entered"][step]) * scale
        if not visits:
            yield from self.onward(entrance, entered, steps.next[step])
            return
        served = (self.counts["served"][visits] * scale).tolist()
        for visit in visits:
            rate = float(self.finished[visit] * scale)
            yield from self.onward(self.station[visit], rate, steps.next[step])
        lost = 0.0
        if not steps.waits[step]:
            lost = float(self.counts["refused"][steps.visits(step)[-1]]) * scale
            yield Flow(self.station[visits[-1]], None, lost, "refused")
        elif self.endless[step]:
            is_stuck = self.counts["deadlocked"][step] > 0
            yield Flow(None, entrance, entered, "stuck" if is_stuck else "queued", waiting=np.inf)
        else:
            waiting = float(self.counts["queued"][step] / self.counts["time"])
            yield Flow(None, entrance, entered, "queued", waiting=waiting)
            if steps.patience[step] or steps.room[step] < UNLIMITED or self.layout.run_length:
                gone = entered - sum(served)
                yield Flow(entrance, None, gone if gone > 1e-9 * entered else 0.0, "refused")
        for n, (here, there) in enumerate(itertools.pairwise(visits), start=1):
            yield Flow(self.station[here], self.station[there], lost + sum(served[n:]), "refused")
