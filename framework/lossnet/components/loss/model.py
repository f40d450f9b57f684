"""What all loss models share: the goals, the tallies and the measures."""

import math
from collections.abc import Generator, Iterator
from typing import Any, ClassVar, Protocol

import attrs
import numpy as np

from lossnet.components.loss import checks
from lossnet.components.loss.calibration import calibrated_form
from lossnet.components.loss.measures import measures
from lossnet.components.loss.obstacles import require_possible
from lossnet.components.loss.rotas import shift_decisions, shift_groups
from lossnet.components.loss.run_notes import run_notes
from lossnet.components.loss.service import Access, Counts, Failure, paths_of
from lossnet.components.loss.starts import overflow_starts, series_starts, shift_starts
from lossnet.components.loss.targets import attained, targets_of
from lossnet.components.model import Decision, Form, Measured, Model, Tallies, Target
from lossnet.components.stepwise import stepwise
from lossnet.components.surrogate import Surrogate
from lossnet.core.errors import InputError, Unsupported, some_of
from lossnet.core.fields import MOST_SERVERS, Floats
from lossnet.core.statistics import UNSEEN_EVENTS, Ratio
from lossnet.network import plugged
from lossnet.network.arrivals import Poisson, Profile
from lossnet.network.elements import SHARED_KEYS, of_shift, shared_key
from lossnet.network.flows import Flow, along_paths
from lossnet.network.network import Network
from lossnet.network.timing import timing_mistakes

Journey = Generator[Any, Any, float | None]
GOALS = {
    "reward": "reward less cost",
    "cost": "minus the cost",
    "loss": "minus the fraction of customers lost",
}


class Customer(Protocol):
    """What a journey can do. Positions count along the class's path from 0."""

    table: Any  # its class as the network gives it, with any keys that the model adds
    positions: range
    routes: list[range]  # the positions of each route, in order. A path is one route
    rng: np.random.Generator

    def reward(self, position: int) -> float:
        """What the class earns at this position."""

    def ask(self, position: int) -> bool:
        """Whether the station has room. This counts towards its blocking."""

    def stay(self, *positions: int) -> Journey:
        """`yield from` this to hold servers at these positions for one service time."""

    def wait(self, duration: float) -> Journey:
        """`yield from` this to let time pass."""


@attrs.frozen(getstate_setstate=False)
class LossModel(Model):
    """A model in which customers follow paths and may be refused. A subclass writes `journey`.

    One that sets `overflows`, and `fitted_quantity = "blocking"`, inherits the functional form.

    Its tallies, after the axes [replication, allocation], are totals over the measured `time`:

    - `earned`; and `arrived` and `lost`, by class
    - with detail: `offered` and `refused`, by visit; and `busy`, server-time by station
    - with detail and a period: `part_arrived` and `part_lost`, by the part of the period in which
      they arrived; and `part_busy`, by part and station
    - with `each_part`: `KEY_by_part`, with an axis for the part before its last, for `arrived`,
      `lost` and every other tally that a target needs, those of probes too. A class's go by the
      part in which its customer arrived, and `offered`, `refused` and `busy` by the clock
    - with detail and a run with an end: `busy_at`, the servers busy, by watched repeat, instant and
      station (see `runs`). `time` and every total are then over all the repeats. Nobody moves on
      after the end, and who is not lost by then is served. Occupants count in `offered`, `refused`
      and `busy`, and those lost on their way in `occupants_lost`
    - with detail and a choice of routes: `routed`, those served, by route

    Those count real customers. Without detail, `offered`, `refused` and `busy` are still needed if
    a station has a target. These, all by class, are optional:

    - `late`, which includes the lost; and `travel`, the total time taken to reach those served.
      Without them the host goes by `overflows`, and in overflow by `offered` and `refused`.
      With detail, a period and a standard, `part_late` too
    - `probes` and `probes_lost`: trial customers who take nothing, and those who would be lost.
      With a standard or travel, `probes_late` too, and with detail `probes_travel`. Each class's
      own measures and targets then come from these. The objective and the rest never do
    """

    honours = frozenset(
        f"{group}.{key}"
        for group, keys in SHARED_KEYS.items()
        for key in keys
        if key not in ("max_wait", "routes")
    )
    percentages = Model.percentages | {"in_time"}
    # True if any one station of the path serves a customer, False if all must, None if neither.
    # A subclass that replaces a journey must say it again, or the host takes it as None.
    overflows: ClassVar[bool | None] = None
    takes_units: ClassVar[bool] = False
    takes_reward_lists: ClassVar[bool] = False
    # Whether a customer takes its whole path at once for one stay, or is lost.
    holds_whole_path: ClassVar[bool] = False

    def journey(self, customer: Customer) -> Journey:
        """One customer's life, as a generator. Return the reward earned, or None if lost."""
        raise NotImplementedError

    def check(self, network: Network) -> Iterator[str]:
        mistakes = list(checks.check(network))
        yield from mistakes or timing_mistakes(network)
        for name, each in network.classes.items():
            if isinstance(each.reward, tuple) and not self.takes_reward_lists:
                yield f"classes.{name}.reward: '{self.name}' takes no list. Give one number."
            if each.units != 1 and not self.takes_units:
                yield (
                    f"classes.{name}.units: a customer of '{self.name}' takes one server. "
                    'Remove the key, or use model = "circuit".'
                )

    @classmethod
    def misspelt_names(cls, stations: Any, sources: Any, classes: Any) -> Iterator[str]:
        return checks.misspelt_names(stations, sources, classes, "classes.routes" in cls.honours)

    def aim(self, network: Network) -> str:
        """Which goal the network sets: "reward", "cost" or "loss"."""
        return network.derived(_aim)

    def counts_late(self, network: Network) -> bool:
        """Whether the goal is "loss", and counts all who are late rather than only the lost."""
        return self.aim(network) == "loss" and paths_of(network).has_standard

    def goal(self, network: Network) -> str:
        if counts_wait(self, network):
            return "minus the mean wait"
        if self.counts_late(network):
            return "minus the fraction of customers late"
        return GOALS[self.aim(network)]

    def require_goal(self, network: Network) -> None:
        require_possible(network, targets := self.targets(network))
        if not targets:
            require_service(network)
        is_limited = network.limits.budget is not None or network.limits.servers is not None
        is_bounded = all(d.max < np.inf or not d.ample for d in network.decisions)
        if self.aim(network) == "loss" and not is_limited and not is_bounded:
            raise InputError(
                f"'{network.name}' sets no goal: more servers would always be better. Give a class "
                "a reward or a max_loss, set another target such as min_in_time, or add a budget "
                "or a number of servers under [limits]."
            )

    def typical_load(self, network: Network) -> Floats:
        """By visit, the servers that it keeps busy when few customers are refused."""
        layout = network.layout
        passes = stepwise(self).passes(network)
        load = layout.rate[layout.owner] * passes * layout.mean * layout.units
        is_first = np.arange(len(load)) == layout.first[layout.owner]
        return np.asarray(load * is_first if self.overflows else load)

    def decisions(self, network: Network) -> tuple[Decision, ...]:
        layout = network.layout
        peak, spread = np.zeros(len(layout.rate)), np.ones(len(layout.rate))
        for stream in layout.streams:
            arrivals, classes = stream.arrivals, list(stream.classes)
            peak[classes] = arrivals.peak_rate * np.array(stream.chances)
            spread[classes] = plugged.spread(stream, layout)
        passes = stepwise(self).passes(network)
        most = peak[layout.owner] * passes * layout.mean * layout.units
        deviation = np.sqrt(layout.by_station(most * spread[layout.owner] * layout.units))
        headroom = np.zeros(layout.stations)
        np.maximum.at(headroom, layout.station, (most > 0) * (4 * layout.units + layout.reserve))
        ample = np.ceil(layout.by_station(most) + 6 * deviation + headroom + layout.occupied)
        load = layout.by_station(self.typical_load(network))
        # A target on utilisation can call for more servers than any customer needs.
        fullest = [shared_key(s, "max_utilisation") or np.inf for s in network.stations.values()]
        ample = np.maximum(ample, np.ceil(layout.by_station(most) / fullest))
        typical = np.ceil(np.maximum(load + np.sqrt(load), load / fullest))
        # Such a target gives a search no slope to follow until the station can admit somebody.
        is_watched = np.isfinite(fullest)[layout.station] & (most > 0)
        np.maximum.at(typical, layout.station, is_watched * (layout.units + layout.reserve))
        visitors = layout.by_station(layout.rate[layout.owner] * passes)
        work = layout.by_station(layout.rate[layout.owner] * passes * layout.mean * layout.units)
        by_station = tuple(
            Decision(
                name=name,
                cost=station.cost,
                min=of_shift(station.min) or 0,
                max=np.inf if (bound := of_shift(station.max)) is None else bound,
                today=of_shift(station.capacity),
                typical=min(int(typical[s]), MOST_SERVERS),
                ample=min(float(ample[s]), MOST_SERVERS),
                pace=float(visitors[s] / work[s]) if work[s] else 1.0,
            )
            for s, (name, station) in enumerate(network.stations.items())
        )
        return shift_decisions(network, by_station) if layout.rota else by_station

    def groups(self, network: Network) -> tuple[tuple[int, ...], ...]:
        layout = network.layout
        paths = (layout.station[layout.visits(int(k))] for k in np.flatnonzero(layout.rate))
        groups = tuple(dict.fromkeys(tuple(path.tolist()) for path in paths))
        return shift_groups(layout.rota, groups) if layout.rota else groups

    def starts(self, network: Network) -> Iterator[Floats]:
        if network.layout.rota:
            return shift_starts(network, self.typical_load(network))
        is_by_station = len(network.decisions) == network.layout.stations
        if self.overflows is None or self.holds_whole_path or not is_by_station:
            return iter(())
        return overflow_starts(network) if self.overflows else series_starts(network)

    def fit(
        self,
        network: Network,
        surrogate: Surrogate,
        allocation: Floats,
        tallies: Tallies,
        previous: Form | None = None,
    ) -> Form:
        if self.overflows is None and not self.holds_whole_path:
            raise Unsupported(
                f"The model '{self.name}' asks for the functional form, but not which. Set "
                "overflows = True if any one station of a path serves a customer, or False if "
                "all must. Otherwise write its own fit."
            )
        return calibrated_form(network, surrogate, allocation, tallies, bool(self.overflows))

    def top_rewards(self, network: Network) -> Floats:
        """By class, the most that one customer can earn."""
        return np.maximum.reduceat(network.layout.reward, network.layout.first[:-1])

    def ideal(self, network: Network) -> float:
        return float(network.layout.rate @ self.top_rewards(network))

    def objective(self, network: Network, allocations: Floats, tallies: Tallies) -> Floats:
        values = self._objective_if_stable(network, allocations, tallies)
        return np.where(stepwise(self).is_endless(network, allocations, tallies), -np.inf, values)

    def _objective_if_stable(
        self, network: Network, allocations: Floats, tallies: Tallies
    ) -> Floats:
        arrived, aim = tallies["arrived"], self.aim(network)
        if counts_wait(self, network):
            return 0.0 - Ratio(tallies["wait"].sum(axis=-1), arrived.sum(axis=-1)).replicates()
        if aim == "loss":
            failure: Failure = "late" if self.counts_late(network) else "lost"
            failed = Counts(network, allocations, tallies).real(failure)
            return 0.0 - Ratio(failed.sum(axis=-1), arrived.sum(axis=-1)).replicates()
        if aim == "cost":
            return np.zeros(arrived.shape[:2]) - self.cost(network, allocations)
        # Arrival rates are known, so only the share of the reward that is won needs estimating.
        share = Ratio(tallies["earned"], arrived @ self.top_rewards(network)).replicates()
        return self.ideal(network) * share - self.cost(network, allocations)

    def unseen(
        self, network: Network, allocations: Floats, tallies: Tallies, base: int | None = None
    ) -> Floats:
        aim, rate = self.aim(network), network.layout.rate
        is_own_objective = type(self).objective is not LossModel.objective
        if aim == "cost" or is_own_objective or not rate.any():
            return np.zeros(len(allocations))
        if counts_wait(self, network):
            return _unseen_wait(network, allocations, tallies, base)
        failure: Failure = "late" if self.counts_late(network) else "lost"
        counts = Counts(network, allocations, tallies)
        failed = counts.real(failure)
        is_sure = getattr(counts.access, failure) | (rate == 0)
        if failure == "lost" and not stepwise(self).can_lose(network):
            is_sure = np.ones_like(is_sure)
        if base is not None:
            failed = failed - failed[:, base, None]
            is_same = (allocations == allocations[base]).all(axis=1, keepdims=True)
            is_sure = (is_sure & is_sure[base]) | is_same
        # The more replications show a class's failures, the better their spread speaks for it.
        worth = self.top_rewards(network) if aim == "reward" else 1 / rate.sum()
        at_stake = (failed == 0).mean(axis=0) * ~is_sure * worth
        followers = (network.derived(_burst) - 1) * (at_stake @ rate) / rate.sum()
        time = np.maximum(tallies["arrived"].sum(axis=(0, 2)), 1) / rate.sum()
        return np.asarray(UNSEEN_EVENTS * (at_stake.max(axis=1) + followers) / time)

    def targets(self, network: Network) -> tuple[Target, ...]:
        return targets_of(network).each

    def attained(self, network: Network, allocations: Floats, tallies: Tallies) -> Ratio:
        shares = attained(Counts(network, allocations, tallies), network.derived(_burst))
        if not (is_endless := stepwise(self).is_endless(network, allocations, tallies)).any():
            return shares
        return attrs.evolve(
            shares, numerator=np.where(is_endless[:, None], np.inf, shares.numerator)
        )

    def measures(self, network: Network, allocation: Floats, tallies: Tallies) -> Measured:
        return measures(Counts(network, allocation, tallies), network.derived(_burst))

    def notes(self, network: Network, allocation: Floats, tallies: Tallies) -> tuple[str, ...]:
        notes = self._unreached_note(network, allocation)
        if network.layout.run_length:
            notes += tuple(run_notes(network, self.lead_times(network), tallies))
        is_prompt = not (network.layout.travel.any() or stepwise(self).can_wait(network))
        if paths_of(network).has_standard and is_prompt:
            notes += ("No class has a travel time, so all who are served count as in time.",)
        layout = network.layout
        profiles = (s.arrivals for s in layout.streams if isinstance(s.arrivals, Profile))
        if layout.each_part and not layout.run_length and any(p._key("year") for p in profiles):
            notes += (
                "With seasons, the parts are the seasons: each_part holds the targets over each "
                "season, and not at its busiest hours. To plan for those, give the busiest "
                "season's rates alone.",
            )
        return notes

    def lead_times(self, network: Network) -> Floats:
        """By class, the mean time from arrival to its last step, if it never waits or is lost."""
        layout, paths = network.layout, paths_of(network)
        before_last = layout.by_class(layout.mean) - layout.mean[layout.first[1:] - 1]
        return np.asarray(before_last * (not (paths.overflows or paths.is_at_once)))

    def _unreached_note(self, network: Network, allocation: Floats) -> tuple[str, ...]:
        watched = {target.row for target in self.targets(network) if target.group == "stations"}
        if not watched or paths_of(network).overflows is None:
            return ()
        reached = zip(network.stations, Access(network, allocation).reached, strict=True)
        if not (spared := [name for name, is_it in reached if name in watched and not is_it]):
            return ()
        return (
            f"Nobody reaches {some_of(spared)}, since an earlier station is closed, so the targets "
            "there say nothing of the service. Give the classes a max_loss too.",
        )

    def flows(self, network: Network, allocation: Floats, tallies: Tallies) -> tuple[Flow, ...]:
        return along_paths(network, tallies)

    def is_erlang(self, network: Network) -> bool:
        """Whether the network is so many separate Erlang loss systems."""
        layout = network.layout
        return (
            layout.period is None
            and all(type(stream.arrivals) is Poisson for stream in layout.streams)
            and len(layout.station) == len(layout.rate)
            and bool(np.all(layout.units == 1) and not layout.reserve.any())
        )


def counts_wait(model: LossModel, network: Network) -> bool:
    """Whether the goal is "loss", but nobody can be lost or late, so that it counts waits."""
    if not stepwise(model).can_wait(network) or stepwise(model).can_lose(network):
        return False
    return model.aim(network) == "loss" and not model.counts_late(network)


def has_service(network: Network) -> bool:
    """Whether servers buy anything but stations' targets. Not if all overflow to unlimited ones."""
    if not isinstance(model := network.rules, LossModel) or model.aim(network) == "reward":
        return True
    can_be_late = not network.layout.in_time.all()
    return stepwise(model).can_lose(network) or stepwise(model).can_wait(network) or can_be_late


def require_service(network: Network) -> None:
    if not has_service(network):
        raise InputError(
            f"No {network.customer.one} is lost or waits in '{network.name}', however few "
            f"{network.server.many} there are, so a budget buys nothing. Find the best for a "
            f"target on each {network.station.one}, such as max_blocking, or see what each level "
            "of it costs with `lossnet frontier --targets`."
        )


def _aim(network: Network) -> str:
    if any(each.reward is not None for each in network.classes.values()):
        return "reward"
    return "cost" if targets_of(network).are_set else "loss"


def _unseen_wait(
    network: Network, allocations: Floats, tallies: Tallies, base: int | None
) -> Floats:
    """What bursts of waiting that no replication saw may add, if each wait lasts a whole stay."""
    waits, is_open = tallies["wait"].sum(axis=-1), np.full(len(allocations), allocations.size > 0)
    if base is not None:
        with np.errstate(invalid="ignore"):  # both may be endless
            waits = waits - waits[:, base, None]
        is_open = (allocations != allocations[base]).any(axis=1)
    at_stake = (waits == 0).mean(axis=0) * is_open * network.layout.mean.max(initial=0)
    arrived = np.maximum(tallies["arrived"].sum(axis=(0, 2)), 1)
    return np.asarray(UNSEEN_EVENTS * network.derived(_burst) * at_stake / arrived)


def _burst(network: Network) -> float:
    """A generous count of those refused while a rarely full station stays full."""
    return 1 + math.sqrt(max((decision.ample for decision in network.decisions), default=0)) / 2
