"""From what a replay counted, to the tallies that a loss model reads."""

import numpy as np

from lossnet.plugin import Bools, Floats, Ints, Layout
from lossnet_plugins.loss.replay.clocked import ClockedReplay
from lossnet_plugins.loss.replay.detailed import DetailedReplay
from lossnet_plugins.loss.replay.events import HOLDING_ROUTES, Rule
from lossnet_plugins.loss.replay.lanes import BatchReplay
from lossnet_plugins.loss.replay.snapshots import SnapshotReplay
from lossnet_plugins.loss.replay.trials import TrialReplay

Tallies = dict[str, Floats]


class TallyBuilder:
    """Tallies are shaped [allocation, ...], and leave out the virtual classes, which come last.

    `onward` is that of `Repeats`, in a run with an end.
    """

    def __init__(self, layout: Layout, rule: Rule, onward: Ints | None = None) -> None:
        self.layout, self.rule = layout, rule
        self.is_cut = onward is not None and rule == "in turn"
        onward = np.empty(0, np.int64) if onward is None else onward
        self._copies, self._copied = (
            len(layout.station) + np.flatnonzero(onward >= 0),
            onward[onward >= 0],
        )
        self.classes, self.visits = len(layout.rate), len(layout.station)
        self.first, self.last = layout.first[:-1], layout.first[1:] - 1
        # By visit, the journey to a customer who is served there.
        reached_from = np.arange(self.visits) if rule == "first free" else self.first[layout.owner]
        self.travel = layout.travel[reached_from]
        self.is_in_time = layout.in_time[reached_from]
        self.has_standard = bool(np.isfinite(layout.standard).any())
        self.is_timed = bool(self.has_standard or layout.travel.any())

    def of_detailed(self, replays: list[DetailedReplay], time: float) -> tuple[Tallies, Floats]:
        """The tallies of detailed replays, and the customers served by visit."""
        totals = [replay.totals() for replay in replays]
        counts = {key: np.array([each[key] for each in totals], float) for key in totals[0]}
        served, busy = counts["served"][:, : self.visits], counts["part_busy"]
        arrived = counts["arrived"][:, : self.classes]
        if self.is_cut:
            served = self._never_refused(arrived, counts["refused"])
        tallies = self._totals(time, served, arrived)
        tallies |= {key: self.by_visit(counts[key]) for key in ("offered", "refused")}
        if self.layout.occupied.any():
            tallies["occupants_lost"] = counts["refused"][:, self._copies].sum(axis=1)
        tallies["busy"] = busy[..., : self.layout.stations].sum(axis=1)
        if self.layout.has_routes:
            tallies["routed"] = served[:, self.layout.route_first[:-1]]
        if self.layout.period is not None:
            late = tallies["arrived"] - self.layout.by_class(served * self.is_in_time)
            for key in ("arrived", "lost", "late")[: 2 + self.has_standard]:
                total = tallies.get(key, late).sum(axis=1, keepdims=True)
                tallies[f"part_{key}"] = counts[f"part_{key}"] if self.layout.parts > 1 else total
            tallies["part_busy"] = busy[..., : self.layout.stations]
        if self.layout.each_part:
            tallies["busy_by_part"] = tallies["part_busy"]
        if "busy_at" in counts:
            tallies["busy_at"] = counts["busy_at"][..., : self.layout.stations]
        return tallies, served

    def of_batch(self, replay: BatchReplay, time: float, stations: bool) -> tuple[Tallies, Floats]:
        """The tallies of a batch, those of the `stations` if asked for; and the served by visit."""
        count, layout = replay.batch.count, self.layout
        served = admitted = self.by_visit(replay.served.totals(count))
        arrived = np.tile(replay.arrived[: self.classes], (count, 1))
        if self.is_cut:
            served = self._never_refused(arrived, replay.refused.totals(count))
        elif self.rule == "in turn":
            served = np.zeros_like(admitted)
            served[:, self.last] = admitted[:, self.last]
        tallies = self._totals(time, served, arrived)
        if self.is_timed:
            tallies["late"] = tallies["arrived"] - layout.by_class(served * self.is_in_time)
        if stations:
            tallies |= self._at_stations(replay, admitted, tallies["arrived"])
        return tallies, served

    def by_visit(self, counts: Floats) -> Floats:
        """Counts by the network's own visits, with those of the occupants who go on to them."""
        own = counts[..., : self.visits]
        if len(self._copies):
            own = own.copy()
            np.add.at(own.T, self._copied, counts.T[self._copies])
        return own

    def _never_refused(self, arrived: Floats, refused: Floats) -> Floats:
        """By visit, the served of a run with an end. All count at their last, reached or not."""
        served = np.zeros((len(arrived), self.visits))
        served[:, self.last] = arrived - self.layout.by_class(refused[:, : self.visits])
        return served

    def _totals(self, time: float, served: Floats, arrived: Floats) -> Tallies:
        return {
            "time": np.full(len(served), time),
            "customers": arrived.sum(axis=1),
            "earned": np.einsum("av,v->a", served, self.layout.reward),
            "arrived": arrived,
            "lost": arrived - self.layout.by_class(served),
        }

    def _at_stations(self, replay: BatchReplay, admitted: Floats, arrived: Floats) -> Tallies:
        """Lanes keep no clock, so busy time is admissions times the mean stay: Little's law."""
        layout = self.layout
        if self.rule == "first free":
            refused = self._unserved(admitted, arrived)
        else:
            refused = self.by_visit(replay.refused.totals(len(admitted)))
        offered = admitted + refused
        if self.rule in HOLDING_ROUTES:
            passed_on = self._unserved(admitted, arrived)
            admitted = admitted[:, layout.route_first[layout.route]]  # counted at its first visit
            offered = admitted + passed_on
        if layout.run_length:  # stays run over both its ends, so that law fails
            return {"offered": offered, "refused": refused}
        busy = layout.by_station(admitted * layout.mean * layout.units)
        return {"offered": offered, "refused": refused, "busy": busy}

    def _unserved(self, served: Floats, arrived: Floats) -> Floats:
        """By visit, those of its class who are served neither there nor at an earlier visit."""
        so_far = served.cumsum(axis=1)
        before_class = (so_far - served)[:, self.first]
        return np.asarray((arrived + before_class)[:, self.layout.owner] - so_far)

    def counted_visits(self, with_travel: bool) -> Bools:
        """By visit, whether snapshots must count those refused up to there."""
        is_counted = np.zeros(self.visits, bool)
        if self.rule == "first free":
            for outcome in (self.is_in_time, self.travel) if with_travel else (self.is_in_time,):
                is_counted[:-1] |= outcome[:-1] != outcome[1:]
        is_counted[self.last] = True
        return is_counted

    def enter_snapshots(
        self, replay: SnapshotReplay | ClockedReplay, probes: Floats, served: Floats
    ) -> None:
        """Put the snapshots in place of their classes' own customers."""
        plan, owners = replay.plan, self.layout.owner[replay.plan.visits]
        taken, refused = replay.seen()
        probes[:, list(plan.group)] = taken[list(plan.group.values())]
        is_first = np.diff(owners, prepend=-1) != 0
        reaching = np.where(is_first, probes[:, owners], np.roll(refused, 1, axis=1))
        served[:, np.isin(self.layout.owner, owners)] = 0
        served[:, plan.visits] = reaching - refused

    def of_probes(self, probes: Floats, served: Floats, with_travel: bool) -> Tallies:
        by_class = self.layout.by_class
        tallies = {"probes": probes, "probes_lost": probes - by_class(served)}
        if self.is_timed:
            tallies["probes_late"] = probes - by_class(served * self.is_in_time)
            if with_travel:
                tallies["probes_travel"] = by_class(served * self.travel)
        return tallies

    def of_parts(self, replay: ClockedReplay, tried: TrialReplay | None) -> Tallies:
        """The tallies of `each_part`. They go by class, since one by visit would be too large."""
        tallies = {
            key: self.by_visit(counts)
            if key in ("offered", "refused")
            else counts[..., : self.classes]
            for key, counts in replay.counts_by_part().items()
        }
        if replay.plan.group or tried:
            names = {"arrived": "probes", "lost": "probes_lost", "late": "probes_late"}
            probed = {key: tallies[key].copy() for key in names if key in tallies}
            found = [self._snapshots_by_part(replay)] if replay.plan.group else []
            if tried:
                classes, (trials, passed) = tried.plan.classes, tried.finish()
                found.append(
                    (classes, trials, passed, passed * self.is_in_time[self.last[classes]])
                )
            for classes, probes, served, in_time in found:
                probed["arrived"][..., classes] = probes
                probed["lost"][..., classes] = probes - served
                if "late" in probed:
                    probed["late"][..., classes] = probes - in_time
            tallies |= {names[key]: values for key, values in probed.items()}
        return {f"{key}_by_part": values for key, values in tallies.items()}

    def _snapshots_by_part(self, replay: ClockedReplay) -> tuple[Ints, Floats, Floats, Floats]:
        """The classes; and by part and class, their snapshots, those served, and those in time."""
        plan, (taken, refused) = replay.plan, replay.seen_by_part()
        firsts = np.flatnonzero(np.diff(self.layout.owner[plan.visits], prepend=-1))
        classes = self.layout.owner[plan.visits[firsts]]
        probes = taken[:, [plan.group[k] for k in classes.tolist()]]
        served = probes - refused[..., np.append(firsts[1:], 0) - 1]
        if not self.has_standard:
            return classes, probes, served, served
        reaching = np.roll(refused, 1, axis=-1)
        reaching[..., firsts] = probes
        in_time = (reaching - refused) * self.is_in_time[plan.visits]
        return classes, probes, served, np.add.reduceat(in_time, firsts, axis=-1)
