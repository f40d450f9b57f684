"""The answer of `control`."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from lossnet.components.policies.policy import Policy
from lossnet.components.policies.traffic import routes_by_class
from lossnet.core.errors import InputError, some_of
from lossnet.core.fields import FrozenDict
from lossnet.core.rounding import significant
from lossnet.core.statistics import Estimate, Ratio
from lossnet.network.elements import routes_of
from lossnet.network.network import Network
from lossnet.render import vocabulary
from lossnet.render.numbers import Cell, roughly, show
from lossnet.render.output import Output
from lossnet.render.table import KeyFigure, Table
from lossnet.tasks.control.judge import Losses, with_reserves
from lossnet.tasks.control.summary import PolicySummary
from lossnet.tasks.evaluate.performance import Measures
from lossnet.tasks.evaluate.wording import MAY_CONGEST

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Larger tables say more, and stop fitting a terminal. JSON has every class and level.
MOST_ROWS = 20
MOST_PRICED_CLASSES = 10
PRICED_LEVELS = 10
_ROUTES = (
    "Under complete sharing or reserves, a call takes the first route that has room (first-fit). "
    "Units free are those of a call's freest route, and its price is that of the cheapest."
)
_POLICIES = {"policy": "this policy", "sharing": "complete sharing", "today": "today's reserves"}
_SHARES = frozenset({"loss", "loss if all admitted", "loss today"})


@attrs.frozen(kw_only=True, repr=False, eq=False)
class Control(Output):
    """An admission policy, and what it loses beside complete sharing, per unit of time.

    `saving` is the difference, on the same customers if it is simulated. `saving_today` is that
    from the network's own reserves. With `routes`, both of those take the first route that fits.
    """

    network: Network
    method: str
    seed: int
    policy: Policy
    saving: Estimate
    saving_today: Estimate | None = None
    seconds: float
    complete: bool = True  # False if a time limit stopped the controller
    _losses: Losses
    _sharing: Losses
    _today: Losses | None  # under the reserves that the network came with, if it had any
    _summary: PolicySummary
    _may_congest: tuple[str, ...] = ()  # of "policy", "sharing" and "today"

    @property
    def lost_reward(self) -> Estimate:
        return self._losses.lost_reward

    @property
    def lost_reward_complete_sharing(self) -> Estimate:
        return self._sharing.lost_reward

    @property
    def lost_reward_today(self) -> Estimate | None:
        return self._today.lost_reward if self._today else None

    @property
    def nature(self) -> str:
        """How `lost_reward` was found: "exact" or "simulated"."""
        return self._losses.nature

    @property
    def capacity(self) -> Mapping[str, int]:
        traffic = self.policy.traffic
        return FrozenDict(zip(traffic.stations, traffic.capacity.tolist(), strict=True))

    @property
    def reserves(self) -> Mapping[str, Any] | None:
        """Each class's `reserve`, by route if it has several. None if the policy needs more."""
        return self._by_class(self._summary.reserves)

    @property
    def classes(self) -> Mapping[str, Measures]:
        shares = self._route_shares(self._losses)
        return FrozenDict(
            (
                name,
                Measures(
                    loss=self._losses.loss(k),
                    loss_complete_sharing=self._sharing.loss(k),
                    loss_today=self._today.loss(k) if self._today else None,
                    mean_price=self._summary.mean_price(k),
                    admitted=self._summary.words[k],
                    **({"by_route": shares[k]} if shares and len(shares[k]) > 1 else {}),
                ),
            )
            for k, name in enumerate(self.policy.traffic.classes)
        )

    def _route_shares(self, losses: Losses) -> list[tuple[Estimate | None, ...]]:
        """By class and route, the share of its calls carried there. Empty without a choice."""
        if losses.routed is None:
            return []
        return [
            tuple(Ratio(losses.routed[:, r], losses.arrived[:, k], most=1).estimate() for r in own)
            for k, own in enumerate(routes_by_class(losses.traffic))
        ]

    def applied(self, network: Network | None = None) -> Network:
        """The network, or another with the same names, with this capacity and these reserves."""
        if self._summary.reserves is None:
            raise InputError(
                f"The policy of '{self.method}' needs more than a reserve for each class, so a "
                "network cannot hold it. Use the method trunk-reservation."
            )
        network = with_reserves(network or self.network, self._summary.reserves)
        stations = {
            name: attrs.evolve(station, capacity=self.capacity[name])
            for name, station in network.stations.items()
        }
        return attrs.evolve(network, stations=stations)

    @property
    def _lost_noun(self) -> str:
        is_rewarded = any(each.reward is not None for each in self.network.classes.values())
        return "reward" if is_rewarded else self.network.customer.many

    def headline(self) -> str:
        line = self._outcome()
        return f"{line}. {MAY_CONGEST}" if "policy" in self._may_congest else line

    def _outcome(self) -> str:
        lead = f"Admission control for {self.network.name}, by '{self.method}'"
        if not self.complete:
            lead += " (cut short)"
        saving, whole = self.saving, self.lost_reward_complete_sharing.value
        has_routes, reserves = self.policy.traffic.has_routes, self._summary.reserves
        base = "first-fit" if has_routes else "admitting all who fit"
        if has_routes and self._today and self.saving_today:
            saving, whole = self.saving_today, self._today.lost_reward.value
            base = "first-fit with today's reserves"
        assert saving.low is not None and saving.high is not None
        if reserves is not None and not reserves.any():
            where = ", on the first route with room" if has_routes else ""
            return f"{lead}: admit every {self.network.customer.one} who fits{where}"
        if saving.low <= 0 <= saving.high or abs(saving.value) < 1e-5 * whole or not whole:
            return f"{lead}: no clear change from {base}"
        change = f"{'falls' if saving.value > 0 else 'RISES'} by"
        share = roughly(abs(saving.value) / whole, percent=True)
        text = f"{lead}: the loss of {self._lost_noun} {change} {share}"
        return f"{text} from {base}" if has_routes else text

    def key_figures(self) -> list[KeyFigure]:
        return [
            KeyFigure(f"Lost {self._lost_noun}", self.lost_reward, self.lost_reward_today),
            KeyFigure("If all are admitted", self.lost_reward_complete_sharing),
            KeyFigure("Saving on complete sharing" if self.saving_today else "Saving", self.saving),
        ]

    def tables(self) -> list[Table]:
        traffic, classes = self.policy.traffic, self.classes
        rows = classes.values()
        losses: dict[str, list[Cell]] = {
            "loss": [row.loss for row in rows],
            "loss if all admitted": [row.loss_complete_sharing for row in rows],
            "loss today": [row.loss_today for row in rows],
        }
        rules: dict[str, list[Cell]] = {
            "reward": traffic.reward.tolist(),
            "mean shadow price": [_rounded(row.mean_price) for row in rows],
            "reserve": [_listed(each) for each in (self.reserves or {}).values()],
            "admitted": [row.admitted for row in rows],
        }
        tables = [self._class_table("Policy", rules), self._class_table("Classes", losses)]
        return [*tables, *self._route_table(), *self._price_table()]

    def _route_table(self) -> Iterator[Table]:
        shares = self._route_shares(self._losses)
        rows: list[tuple[Cell, ...]] = [
            (name, " + ".join(route), share)
            for (name, each), own in zip(self.network.classes.items(), shares, strict=False)
            for route, share in zip(routes_of(each), own, strict=True)
        ]
        if rows:
            owner = self.policy.traffic.owner
            shown = np.argsort(np.argsort(self._ranking())[owner], kind="stable")[:MOST_ROWS]
            yield Table(
                "Routes",
                ("class", "route", "carried"),
                tuple(rows),
                frozenset({"carried"}),
                highlights=tuple(sorted(shown.tolist())) if len(rows) > MOST_ROWS else (),
                highlighted="whose classes the policy affects most",
            )

    def _class_table(self, title: str, columns: dict[str, list[Cell]]) -> Table:
        names = self.policy.traffic.classes
        columns = {key: cells for key, cells in columns.items() if set(cells) - {None}}
        return Table(
            title,
            ("class", *columns),
            tuple(zip(names, *columns.values(), strict=True)),
            _SHARES,
            highlights=tuple(self.most_affected(MOST_ROWS)) if len(names) > MOST_ROWS else (),
            highlighted="that the policy affects most",
            headings=vocabulary.headings(self.network),
        )

    def most_affected(self, count: int) -> list[int]:
        """The numbers of the classes whose lost reward the policy changes most, in order."""
        return sorted(self._ranking()[:count])

    def _ranking(self) -> list[int]:
        traffic = self.policy.traffic
        ours, theirs = (
            each.lost.sum(axis=0) / np.maximum(each.arrived.sum(axis=0), 1e-300)
            for each in (self._losses, self._sharing)
        )
        change = abs(ours - theirs) * traffic.rate * traffic.reward
        return list(np.argsort(-change, kind="stable").tolist())

    def _price_table(self) -> Iterator[Table]:
        names, curves = self.policy.traffic.classes, self._summary.curves
        columns = {
            names[k]: dict(zip(curves[k].free.tolist(), prices.tolist(), strict=True))
            for k in self.most_affected(MOST_PRICED_CLASSES)
            if curves and (prices := curves[k].price) is not None
        }
        if levels := sorted({free for column in columns.values() for free in column}):
            shown = np.unique(np.geomspace(1, len(levels), PRICED_LEVELS).round().astype(int)) - 1
            yield Table(
                "Shadow prices",
                ("units free", *columns),
                tuple(
                    (levels[n], *(_rounded(column.get(levels[n])) for column in columns.values()))
                    for n in shown
                ),
                note="What admitting a call costs later ones in reward, on average, by the units "
                "free at the tightest station of its path. It is worth admitting if it earns more.",
            )

    def remarks(self) -> list[str]:
        per = f"per {self.network.time_unit or 'unit of time'}"
        lines = [
            f"Lost {self._lost_noun} {per}: {show(self.lost_reward)}",
            f"If all who fit are admitted (complete sharing): "
            f"{show(self.lost_reward_complete_sharing)}",
        ]
        if self._today:
            lines.append(f"With today's reserves: {show(self.lost_reward_today)}")
        lines.append(f"Saving on complete sharing: {show(self.saving)}")
        if self.saving_today:
            lines.append(f"Saving on today's reserves: {show(self.saving_today)}")
        if self.policy.traffic.has_routes:
            lines.append(_ROUTES)
        return [*lines, *self._warnings(), *self.policy.notes, self._method()]

    def caveats(self) -> list[str]:
        return [*self.network.notes, *self._warnings()]

    def workings(self) -> list[str]:
        return [self._method()]

    def _warnings(self) -> Iterator[str]:
        if not self.complete:
            yield "The time limit cut the search short, so this is the best policy so far."
        if (self.saving.high or 0) < -1e-5 * self.lost_reward_complete_sharing.value:
            yield "This policy is worse than admitting all who fit. Use --method auto."
        today, saving = self.lost_reward_today, self.saving_today
        if today and saving and (saving.high or 0) < -1e-5 * today.value:
            yield "This policy is worse than today's reserves."
        if under := " or ".join(_POLICIES[name] for name in self._may_congest):
            yield (
                f"Under {under}, the network has "
                "a congested regime that a simulation may never reach, so the loss may be far "
                "higher in the long run. Enough reserve on the later routes prevents that."
            )
        rows = self.classes
        limits = {name: each.max_loss for name, each in self.network.classes.items()}
        if missed := [
            name
            for name, limit in limits.items()
            if limit is not None and rows[name].loss and rows[name].loss.value > limit
        ]:
            yield (
                f"Above their max_loss, which control does not enforce: {some_of(missed)}. "
                "A higher reward protects a class."
            )

    def _method(self) -> str:
        def phrase(losses: Losses) -> str:
            if losses.nature == "exact":
                return f"computed exactly, by {losses.method}"
            customers = self.network.customer.many
            return f"simulated on {losses.customers:,} fresh {customers}, seed {self.seed}"

        ours, theirs = phrase(self._losses), phrase(self._sharing)
        text = f"The policy is {ours}. Complete sharing is {theirs}."
        if ours == theirs:
            text = f"Both are {ours}."
        if "simulated" in (self.nature, self._sharing.nature):
            text += " Brackets hold 95% intervals."
        return text

    def figures(self) -> dict[str, "Figure"]:
        from lossnet.tasks.control import figures

        return figures.draw(self.policy.traffic, self.classes, self._summary, self.most_affected)

    def inputs(self) -> list[Table]:
        settings = {"method": self.method, "seed": str(self.seed)}
        return [
            Table("Settings", ("setting", "value"), tuple(settings.items())),
            Table("Capacity", ("station", "capacity"), tuple(self.capacity.items())),
        ]

    def _by_class(self, numbers: Any) -> Mapping[str, Any] | None:
        """From numbers by route: a number for each class, or a tuple if it has several routes."""
        if numbers is None:
            return None
        traffic = self.policy.traffic
        rows = (numbers[own].tolist() for own in routes_by_class(traffic))
        values = (tuple(row) if len(row) > 1 else row[0] for row in rows)
        return FrozenDict(zip(traffic.classes, values, strict=True))

    def _data(self) -> dict[str, Any]:
        curves = zip(self.policy.traffic.classes, self._summary.curves, strict=False)
        return {
            "network": self.network.name,
            "model": self.network.model,
            "time_unit": self.network.time_unit,
            "method": self.method,
            "complete": self.complete,
            "nature": self.nature,
            "seed": self.seed,
            "capacity": self.capacity,
            "lost_reward": self.lost_reward,
            "lost_reward_complete_sharing": self.lost_reward_complete_sharing,
            "lost_reward_today": self.lost_reward_today,
            "saving": self.saving,
            "saving_today": self.saving_today,
            "classes": self.classes,
            "policy": {
                "reserves": self.reserves,
                "thresholds": self._by_class(self.policy.most),
                "by_units_free": {name: attrs.asdict(curve) for name, curve in curves},
                "details": dict(self.policy.details),
            },
            "notes": [*self._warnings(), *self.policy.notes],
            "customers": self._losses.customers,
            "seconds": self.seconds,
        }

    def _figure_data(self) -> dict[str, Any]:
        return {"rewards": self.policy.traffic.reward, "ranking": self._ranking()}


def _listed(reserve: int | tuple[int, ...]) -> Cell:
    return ", ".join(map(str, reserve)) if isinstance(reserve, tuple) else reserve


def _rounded(price: float | None) -> float | None:
    return None if price is None else significant(price, 3)
