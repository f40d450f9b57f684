"""Decide whom to admit, with capacity fixed."""

from collections.abc import Callable

import attrs
import numpy as np

from lossnet.components.controller import NO_ROUTES, Controller
from lossnet.components.evaluator import Effort
from lossnet.components.loss.model import LossModel
from lossnet.components.policies.policy import Policy
from lossnet.components.policies.traffic import Traffic
from lossnet.components.stepwise import Stepwise
from lossnet.core import clock
from lossnet.core.deadline import Deadline, OutOfTime, read_time_limit
from lossnet.core.errors import InputError, Unsupported, echo
from lossnet.core.fields import Ints
from lossnet.core.statistics import Estimate
from lossnet.execution.executors import Threads
from lossnet.hooks import registry
from lossnet.network import horizon
from lossnet.network.allocations import Allocation, read_allocation
from lossnet.network.network import Network
from lossnet.network.timing import timing_key
from lossnet.tasks.control.judge import Judge, Losses, with_reserves
from lossnet.tasks.control.result import Control
from lossnet.tasks.control.summary import PolicySummary
from lossnet.tasks.evaluate.run import DEFAULT_SEED, read_customers, read_seed
from lossnet.tasks.optimise.conclusion import HURRIED

_LATE_CUSTOMERS = 100_000  # customers to measure on once time is up; more would end later


def control(
    network: Network,
    capacity: Allocation | None = None,
    *,
    method: str | Controller | None = None,
    customers: int | None = None,
    demand: float = 1.0,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] = lambda phase: None,
) -> Control:
    """An admission policy for the network with `capacity`, which is today's unless given.

    Where a class has `routes`, the policy chooses among them too.
    The policy replaces any reserves that the network has. It is measured exactly where possible,
    and otherwise on `customers` that played no part in choosing it. `demand` scales all arrivals.
    After `time_limit` seconds the policy is the best so far, unless that does worse than today's
    reserves or none. `progress` is told of each phase.
    """
    _require_controllable(network)
    network = network.scaled(demand)
    controller: Controller = registry.choose("controllers", method, network)
    effort = Effort(
        seed=read_seed(seed),
        customers=read_customers(customers),
        detail=False,
        executor=Threads(threads),
    )
    traffic = Traffic.of(network, _whole_capacity(network, capacity))
    if traffic.has_routes and not controller.takes_routes:  # its own `refusal` may not say so
        raise Unsupported(f"The controller '{controller.name}' cannot work: {NO_ROUTES}. Use auto.")
    reserves = network.layout.reserve[network.layout.route_first[:-1]]
    today = Policy(traffic, reserve=reserves) if reserves.any() else None
    judge, began = Judge(with_reserves(network, None), traffic, effort, today=today), clock.now()
    time_limit = read_time_limit(time_limit)
    progress("choosing a policy")
    policy, complete = _choose(controller, judge, Deadline.after(time_limit))
    progress("measuring it")
    policies = {"policy": policy, "sharing": Policy(traffic)}
    if today:
        policies["today"] = today
    deadline = Deadline.for_measuring(time_limit, clock.now() - began)
    try:
        with deadline.in_force():
            timed = attrs.evolve(judge, effort=attrs.evolve(effort, tick=deadline.check))
            policy, losses, savings, summary = _assess(policies, timed, complete)
    except OutOfTime:
        short = attrs.evolve(
            effort, customers=min(effort.customers or _LATE_CUSTOMERS, _LATE_CUSTOMERS)
        )
        late = attrs.evolve(judge, effort=short, is_short_of_time=True)
        policy, losses, savings, summary = _assess(policies, late, complete)
        policy = attrs.evolve(policy, notes=(*policy.notes, HURRIED))
    for name, same in (("sharing", 0), ("today", reserves)):  # equal, but for rounding
        if name in savings and summary.reserves is not None and (summary.reserves == same).all():
            losses["policy"], savings[name] = losses[name], Estimate.exactly(0)
    return Control(
        network=network,
        method=controller.name,
        seed=effort.seed,
        policy=policy,
        saving=savings["sharing"],
        saving_today=savings.get("today"),
        seconds=clock.now() - began,
        complete=complete,
        losses=losses["policy"],
        sharing=losses["sharing"],
        today=losses.get("today"),
        summary=summary,
        may_congest=tuple(
            name
            for name, each in (policies | {"policy": policy}).items()
            if losses[name].nature == "simulated" and _may_congest(network, each)
        ),
    )


def _may_congest(network: Network, policy: Policy) -> bool:
    """The model can say so only of a policy that a network can hold."""
    if not policy.is_reservation:
        return False
    reserved, capacity = with_reserves(network, policy.reserve), policy.traffic.capacity
    return network.rules.congested(reserved, capacity.astype(float)) is not None


def _choose(controller: Controller, judge: Judge, deadline: Deadline) -> tuple[Policy, bool]:
    """The policy, and whether the controller had finished."""
    traffic = judge.traffic
    own = attrs.evolve(judge, effort=attrs.evolve(judge.effort, tick=deadline.check)).fresh()
    try:
        with deadline.in_force():
            policy, complete = controller.policy(traffic, own), True
    except OutOfTime:
        policy, complete = own.recorded[-1] if own.recorded else Policy(traffic), False
    if not isinstance(policy, Policy) or policy.traffic is not traffic:
        raise InputError(
            f"The controller '{controller.name}' returned {echo(policy)}. "
            "It must return Policy(traffic, ...), for the traffic that it was given."
        )
    return policy, complete


def _assess(
    policies: dict[str, Policy], judge: Judge, complete: bool
) -> tuple[Policy, dict[str, Losses], dict[str, Estimate], PolicySummary]:
    """The policy to report, all the losses, and what it saves on the others, and its summary.

    An unfinished policy gives way to today's reserves, or to none, if it is measured worse.
    """
    losses, savings = _measure(policies, judge)
    best = "policy" if complete else max(policies, key=lambda name: savings[name]["sharing"].value)
    summary = PolicySummary.of(policies[best], losses[best], judge)
    return policies[best], losses | {"policy": losses[best]}, savings[best], summary


def _require_controllable(network: Network) -> None:
    if not isinstance(network.rules, LossModel):
        raise Unsupported(
            f"Admission control is for loss models, whose classes compete for servers, and "
            f"'{network.model}' is not one. Use `lossnet optimise` on this network."
        )
    if isinstance(network.rules, Stepwise):
        raise Unsupported(
            f"Admission control needs each class to follow a plain path, and those of "
            f"'{network.model}' do not. Give a class a reserve and use `lossnet evaluate`, or "
            "write the network for a model with plain paths."
        )
    if key := timing_key(network):
        raise Unsupported(
            f"Admission control does not allow for {key}: it goes by fixed capacities and long-run "
            "averages. Remove that, or give a class a reserve and use `lossnet evaluate`."
        )
    if horizon.recorded_span(network.layout):
        raise Unsupported(
            "A policy must be tested on other customers than those it was chosen for, and recorded "
            "arrivals happen only once. Fit a model to the log with `lossnet fit`, and use that."
        )


def _whole_capacity(network: Network, capacity: Allocation | None) -> Ints:
    allocation = read_allocation(network, capacity)
    for decision, value in zip(network.decisions, allocation, strict=True):
        if value != int(value):
            raise InputError(
                f"capacity of {decision.name}: {value:g} is not a whole number, which admission "
                "control needs. Round it."
            )
    return allocation.astype(np.int64)


def _measure(
    policies: dict[str, Policy], judge: Judge
) -> tuple[dict[str, Losses], dict[str, dict[str, Estimate]]]:
    """The losses of each, and what each saves on "sharing" and on any "today"."""
    sharing = judge.solve(policies["sharing"])
    solved = {
        name: losses
        for name, policy in policies.items()
        if (losses := sharing if policy.is_complete_sharing else judge.solve(policy))
    }
    # A difference is far less noisy if both its sides meet the same customers.
    simulated = {}
    if len(solved) < len(policies):
        found = judge.simulate(list(policies.values()), sighted=True)
        simulated = dict(zip(policies, found, strict=True))

    def saving(name: str, base: str) -> Estimate:
        source = solved if solved.keys() >= {name, base} else simulated
        return Estimate.of_mean(source[base].replicates - source[name].replicates)

    bases = [name for name in policies if name != "policy"]
    savings = {name: {base: saving(name, base) for base in bases} for name in policies}
    return simulated | solved, savings
