"""Decide whom to admit, with capacity fixed."""

from collections.abc import Callable

import numpy as np

from lossnet import clock, horizon, registry
from lossnet.allocations import Allocation, read_allocation
from lossnet.controller import Controller, Policy
from lossnet.errors import InputError, Unsupported, echo
from lossnet.evaluation import DEFAULT_SEED, read_seed
from lossnet.evaluator import Effort
from lossnet.executors import Threads
from lossnet.fields import Count, Ints
from lossnet.loss_model import LossModel
from lossnet.network import Network
from lossnet.policies.judge import Judge, Losses, with_reserves
from lossnet.policies.outcome import Control
from lossnet.policies.portrait import Portrait
from lossnet.policies.traffic import Traffic
from lossnet.schema import structure
from lossnet.statistics import Estimate


def control(
    network: Network,
    capacity: Allocation | None = None,
    *,
    method: str | Controller | None = None,
    customers: int | None = None,
    demand: float = 1.0,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    progress: Callable[[str], None] = lambda phase: None,
) -> Control:
    """An admission policy for the network with `capacity`, which is today's unless given.

    The policy replaces any reserves that the network has. It is measured exactly where possible,
    and otherwise on `customers` that played no part in choosing it. `demand` scales all arrivals.
    `progress` is told of each phase.
    """
    _require_controllable(network)
    network = network.scaled(demand)
    controller: Controller = registry.choose("controllers", method, network)
    effort = Effort(
        seed=read_seed(seed),
        customers=None if customers is None else structure(customers, Count, place="customers"),
        detail=False,
        executor=Threads(threads),
    )
    traffic = Traffic.of(network, _whole_capacity(network, capacity))
    judge, began = Judge(with_reserves(network, None), traffic, effort), clock.now()
    progress("choosing a policy")
    policy = controller.policy(traffic, judge.fresh())
    if not isinstance(policy, Policy) or policy.traffic is not traffic:
        raise InputError(
            f"The controller '{controller.name}' returned {echo(policy)}. "
            "It must return Policy(traffic, ...), for the traffic that it was given."
        )
    progress("measuring it")
    policies = {"policy": policy, "sharing": Policy(traffic)}
    if (today := network.layout.reserve[network.layout.first[:-1]]).any():
        policies["today"] = Policy(traffic, reserve=today)
    losses, saving = _measure(policies, judge)
    portrait = Portrait.of(policy, losses["policy"], judge)
    if portrait.reserves is not None and not portrait.reserves.any():  # equal, but for rounding
        losses["policy"], saving = losses["sharing"], Estimate.exactly(0)
    return Control(
        network=network,
        method=controller.name,
        seed=effort.seed,
        policy=policy,
        saving=saving,
        seconds=clock.now() - began,
        losses=losses["policy"],
        sharing=losses["sharing"],
        today=losses.get("today"),
        portrait=portrait,
    )


def _require_controllable(network: Network) -> None:
    if not isinstance(network.rules, LossModel):
        raise Unsupported(
            f"Admission control is for loss models, whose classes compete for servers, and "
            f"'{network.model}' is not one. Use `lossnet optimise` on this network."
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


def _measure(policies: dict[str, Policy], judge: Judge) -> tuple[dict[str, Losses], Estimate]:
    """The losses of each, and what "policy" saves on "sharing"."""
    sharing = judge.solve(policies["sharing"])
    solved = {
        name: losses
        for name, policy in policies.items()
        if (losses := sharing if policy.is_complete_sharing else judge.solve(policy))
    }
    pair, simulated = ("sharing", "policy"), {}
    # A difference is far less noisy if both its sides meet the same customers.
    names = [name for name in policies if name not in solved]
    if not solved.keys() >= set(pair):
        names = list(dict.fromkeys([*pair, *names]))
    if names:
        found = judge.simulate([policies[name] for name in names], sighted=True)
        simulated = dict(zip(names, found, strict=True))
    before, after = ((solved if solved.keys() >= set(pair) else simulated)[name] for name in pair)
    return simulated | solved, Estimate.of_mean(before.replicates - after.replicates)
