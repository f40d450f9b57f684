"""The model: what is decided, and how tallies become an objective."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Protocol

import attrs
import numpy as np

from lossnet.components.base import Component
from lossnet.components.region import Region
from lossnet.components.surrogate import Surrogate
from lossnet.core.fields import Floats
from lossnet.core.rounding import complement
from lossnet.core.statistics import Ratio
from lossnet.network.elements import CustomerClass, Limits, Station
from lossnet.network.flows import Flow
from lossnet.network.network import Network

Tallies = Mapping[str, Floats]
Measure = Ratio | tuple[Ratio, ...] | float | tuple[float | None, ...] | None
Measured = dict[str, dict[str, dict[str, Measure]]]


@attrs.frozen(kw_only=True)
class Decision:
    """One number of an allocation, such as the servers of a station."""

    name: str
    cost: float = 0.0
    min: float = 0.0
    max: float = np.inf
    today: float | None = None
    integer: bool = True
    typical: float = 1.0  # a sensible value to start a search from
    ample: float = 100.0  # a value beyond which more is useless
    pace: float = 1.0  # the customers that one unit serves per unit of time


@attrs.frozen
class Target:
    """A measure that must not exceed `limit`, such as a class's loss.

    `group` and `row` say whose it is, as in `Model.measures`: "classes" or "stations" with a name,
    or "overall" with none. A loss model's measures are "loss", "late", "blocking" and
    "utilisation". Where users set and read one less the measure, `opposite` names that: "in_time".
    A target on one `part` of the period has its number, from 1.
    """

    name: str
    limit: float
    measure: str = "loss"
    group: str | None = attrs.field(default=None, kw_only=True)
    row: str | None = attrs.field(default=None, kw_only=True)
    opposite: str | None = attrs.field(default=None, kw_only=True)
    part: int | None = attrs.field(default=None, kw_only=True)

    def shown(self, value: float) -> float:
        """A value of the measure, or its limit, as users read it."""
        return complement(value) if self.opposite else value


class Form(Protocol):
    """A closed-form stand-in for the objective, fitted at one allocation.

    It may have an attribute `warning`, such as `Surrogate.misfit` gives. The result of a search
    repeats that of its last form.
    """

    def best(self, region: Region, start: Floats) -> Floats:
        """The allocation, not rounded, that the form holds best within the region and targets."""


@attrs.frozen(getstate_setstate=False)
class Model(Component):
    """Everything that the host and the optimisers know about a kind of network.

    Tallies are arrays shaped [replication, allocation, ...]. Their names are the business of the
    model and its engines. The model's fields are set by `[options]` in a network file.
    """

    kind = "models"
    aliases: ClassVar[tuple[str, ...]] = ()
    station_type: ClassVar[type[Any]] = Station
    class_type: ClassVar[type[Any]] = CustomerClass
    limits_type: ClassVar[type[Limits]] = Limits
    # Which of the keys for targets and travel it acts on, such as "stations.max_blocking".
    honours: ClassVar[frozenset[str]] = frozenset()
    # By evaluator, "module:Class" of the engine that does its work for this model. The key
    # "control" names what simulates admission policies, where a call holds its whole path.
    engines: ClassVar[Mapping[str, str]] = {}
    # The `Surrogate.quantity` that `fit` takes, or None if there is no functional form.
    fitted_quantity: ClassVar[str | None] = None
    capacity_word: ClassVar[str] = "servers"
    percentages: ClassVar[frozenset[str]] = frozenset({"blocking", "utilisation", "loss"})

    def check(self, network: Network) -> Iterator[str]:
        """Mistakes that no single table shows, each as "place: problem. Remedy."."""
        return iter(())

    @classmethod
    def misspelt_names(cls, stations: Any, sources: Any, classes: Any) -> Iterator[str]:
        """Mistakes in cross-references, found in raw tables that have other mistakes too."""
        return iter(())

    def decisions(self, network: Network) -> tuple[Decision, ...]:
        raise NotImplementedError

    def can_evaluate(self, network: Network, allocation: Floats) -> bool:
        """Whether an allocation, within the bounds or not, has a meaning."""
        return True

    def goal(self, network: Network) -> str:
        """What the objective is, in a few words."""
        return "objective"

    def require_goal(self, network: Network) -> None:
        """Raise `InputError` if there is nothing to optimise, or `Infeasible` if plainly so."""

    def costs(self, network: Network, allocations: Floats) -> Floats:
        """[allocation, decision]: what each decision costs."""
        return np.asarray(allocations * [decision.cost for decision in network.decisions], float)

    def cost(self, network: Network, allocations: Floats) -> Floats:
        return np.asarray(self.costs(network, allocations).sum(axis=-1))

    def least_customers(self, network: Network, allocations: Floats) -> float:
        """The customers that one replication needs, where that depends on the allocations."""
        return 0.0

    def objective(self, network: Network, allocations: Floats, tallies: Tallies) -> Floats:
        """[replication, allocation], to be maximised. Minus infinity where there is no value."""
        raise NotImplementedError

    def unseen(
        self, network: Network, allocations: Floats, tallies: Tallies, base: int | None = None
    ) -> Floats:
        """By allocation, what events too rare to show in a simulation may take off the objective.

        With `base`, the number of one allocation, it is what they may do to the difference from it.
        """
        return np.zeros(len(allocations))

    def congested(self, network: Network, allocation: Floats) -> Mapping[str, Any] | None:
        """Approximate tallies of a lasting, worse regime that a run from empty may never reach.

        They are one allocation's, over one unit of time. None if no such regime is known.
        """
        return None

    def ideal(self, network: Network) -> float:
        """An objective that no allocation beats. Regret is measured from it."""
        return 0.0

    def targets(self, network: Network) -> tuple[Target, ...]:
        return ()

    def attained(self, network: Network, allocations: Floats, tallies: Tallies) -> Ratio:
        """What the targets limit, from tallies shaped [replication, allocation, target]."""
        raise NotImplementedError

    def measures(self, network: Network, allocation: Floats, tallies: Tallies) -> Measured:
        """The results of one allocation, whose tallies have lost their allocation axis.

        The answer is {group: {row: {measure: value}}}, such as {"stations": {"s1": {...}}}.
        The group "overall" has one row, whose measures describe the whole network.
        """
        raise NotImplementedError

    def notes(self, network: Network, allocation: Floats, tallies: Tallies) -> tuple[str, ...]:
        """What a reader of these results must be told: that a queue is unstable, say."""
        return ()

    def flows(self, network: Network, allocation: Floats, tallies: Tallies) -> tuple[Flow, ...]:
        """Where customers go under one allocation. Without it, a diagram has no arrows."""
        return ()

    def has_closed_form(self, network: Network) -> bool:
        """Whether an evaluator that `is_exact` answers at once for any allocation."""
        return False

    def groups(self, network: Network) -> tuple[tuple[int, ...], ...]:
        """Decisions that serve the same customers, in the order they meet them."""
        return ()

    def starts(self, network: Network) -> Iterator[Floats]:
        """Structurally different allocations that are worth searching from."""
        return iter(())

    def fit(
        self,
        network: Network,
        surrogate: Surrogate,
        allocation: Floats,
        tallies: Tallies,
        previous: Form | None = None,
    ) -> Form:
        """Calibrate the surrogate to one allocation's detailed tallies, after `previous`."""
        raise NotImplementedError
