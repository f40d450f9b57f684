"""Which queues grow without bound, and how long a run must be for the others."""

import itertools
from collections.abc import Iterator

import numpy as np

from lossnet import Network
from lossnet.plugin import Bools, Floats, Profile, Run, Tallies, half_width, horizon, some_of
from lossnet_plugins.pathway.load import Bottleneck, load_of
from lossnet_plugins.pathway.queues import queues_of
from lossnet_plugins.pathway.settling import settling_of
from lossnet_plugins.pathway.steps import UNLIMITED, steps_of

# Relaxation times in a replication. A shorter run's mean is skewed, and its interval too narrow.
_MEMORIES_TO_MIX = 100
_MEMORIES_TO_TRUST = 20  # a shorter run gets a note. More would warn of sound runs too
# The horizon cannot depend on the allocation, or searches would lose their common random numbers.
# A sound run lasts many relaxation times, so this share of it outlasts the empty start.
_WARMUP_SHARE = 0.1
# Growth is endless if it is this certain, or is so many times what chance gives in every run.
# Lower values would find a slight overload sooner, and call more busy queues endless.
_GROWTH_LEVEL, _PLAIN_GROWTH = 0.9995, 3
# With busy and quiet days, the few busiest bring most of the waiting. A run with an end is then
# repeated for so many days in each replication, and fewer in all than the second get a note.
_VARIED_DAYS, _DAYS_TO_TRUST = 64, 1000


def overloaded(network: Network, allocations: Floats) -> Bools:
    """By allocation, whether load alone shows that a queue is endless."""
    load = load_of(network)
    return load.is_overloaded(load.most_at_work(allocations))


def fewest_servers(network: Network) -> Floats:
    """By decision, a number below which some queue is endless, however large the others are."""
    if rota := network.layout.rota:  # another shift may do the work
        return np.zeros(len(rota.names))
    most = [UNLIMITED if each.max is None else each.max for each in network.stations.values()]
    return load_of(network).fewest(np.array(most, float))[~steps_of(network).is_unlimited]


def endless(network: Network, allocations: Floats, tallies: Tallies) -> Bools:
    """[..., step]: whether its queue grows without bound, or is deadlocked.

    In a log, that is only where some are never served. In a run with an end, it is nowhere.
    """
    queues = queues_of(network)
    if network.layout.run_length or not queues.may_wait.any():
        return np.zeros((*allocations.shape[:-1], len(queues.rate)), bool)
    load = load_of(network)
    servers = load.most_at_work(allocations)
    found = np.array(tallies["endless"].any(axis=0))
    for index in map(tuple, np.argwhere(load.is_overloaded(servers))):
        found[index] |= load.growing(servers[index])
    if _is_long_run(network, tallies):
        found |= _in_doubt(network, allocations) & _grew(network, tallies)
    return found


def _is_long_run(network: Network, tallies: Tallies) -> bool:
    """Whether these are from a simulation of demand that has no end."""
    return len(tallies["time"]) > 1 and not queues_of(network).has_end


def _in_doubt(network: Network, allocations: Floats) -> Bools:
    """[..., step]: whether load leaves it open that its queue is endless."""
    queues = queues_of(network)
    is_blocked = queues.pool[:, queues.holding.any(axis=0)].any(axis=1)
    is_short = settling_of(network).spare(allocations) <= 0
    return np.asarray(queues.may_grow & (is_blocked | is_short))


def _grew(network: Network, tallies: Tallies) -> Bools:
    """Whether it grew by more than a queue that just keeps up would wander."""
    growth, entered = tallies["growth"], tallies["entered"].mean(axis=0)
    wander = np.sqrt(entered * settling_of(network).variability) + 1
    is_steady = growth.mean(axis=0) > np.maximum(half_width(growth, _GROWTH_LEVEL), wander)
    return np.asarray(is_steady | (growth.min(axis=0) > _PLAIN_GROWTH * wander))


def least_customers(network: Network, allocations: Floats | None = None) -> float:
    """The customers that one replication needs, for these allocations or for any."""
    layout, settling = network.layout, settling_of(network)
    if layout.run_length:
        repeats = 1 if allocations is None else max(_repeats_for(network, _VARIED_DAYS), 1)
        return repeats * horizon.least_customers(layout, sequential=True)
    time = settling.time
    if allocations is not None and queues_of(network).may_wait.any():
        time = max(time, _MEMORIES_TO_MIX * settling.relaxation(allocations).max(initial=0))
    return max(horizon.least_customers(layout, sequential=True), float(layout.rate.sum() * time))


def _repeats_for(network: Network, days: int) -> float:
    """The repeats of a run that see so many draws of each profile's `cv`. 0 if none matters."""
    arrivals = (stream.arrivals for stream in network.layout.streams)
    day = max(
        (each.period for each in arrivals if isinstance(each, Profile) and each.cv), default=0
    )
    if not (network.layout.run_length and queues_of(network).may_wait.any()):
        return 0.0
    return days * min(day / network.layout.run_length, 1)


def plan(network: Network, run: Run) -> horizon.Horizon:
    """One replication's warm-up and length, which are the same for every allocation."""
    settling, warmup = settling_of(network), run.warmup
    if warmup is None:
        warmup = settling.time
        if settling.has_slow_queue:
            rate = float(network.layout.rate.sum())
            length = run.duration or run.customers / rate
            # A stopping rule asks for more periods of a run that must begin as it did before.
            share = _WARMUP_SHARE * length / (run.periods or 1)
            warmup = max(warmup, min(share, horizon.MOST_WARMUP_CUSTOMERS / 2 / rate))
    return horizon.plan(network.layout, True, run.customers, warmup, run.duration)


def notes(network: Network, allocation: Floats, tallies: Tallies) -> tuple[str, ...]:
    """What is endless and what would cure it; what may deadlock; and whether the run was short."""
    queues = queues_of(network)
    if not queues.may_wait.any():
        return ()
    servers, is_endless = queues.steps.servers(allocation), endless(network, allocation, tallies)
    if length := network.layout.run_length:
        return (
            *_unserved(network, allocation, tallies, length),
            *_few_repeats(network, tallies, length),
        )
    is_stuck = tallies["deadlocked"].any(axis=0)
    is_jammed = is_stuck & queues.may_deadlock(servers)
    cure = 'Give one of those steps a `patience` or `when_full = "wait"`, or an unlimited station.'
    found, many = [], network.server.many
    if is_jammed.any():
        found.append(
            f"Deadlock: {_named(network, is_jammed)} hold {many} that the others wait for, and "
            f"none can ever move, so there is no mean wait. {cure} More {many} only put it off."
        )
    elif (at_risk := queues.may_deadlock(servers)).any():
        found.append(
            f"Risk of deadlock: {_named(network, at_risk)} can deadlock, holding {many} that the "
            f"others wait for. This run saw none, and its figures hold only until one comes. {cure}"
        )
    if not is_jammed.any() or overloaded(network, allocation):
        found += _unstable(network, allocation, is_endless & ~is_jammed)
    if is_endless.any() and network.rules.targets(network):
        found.append("An allocation with an endless queue counts as missing every target.")
    if _is_long_run(network, tallies) and not is_stuck.any():
        found += _too_short(network, allocation, tallies, ~is_endless)
        found += _slight_overload(network, allocation, tallies, is_endless)
    return tuple(found)


def _unserved(
    network: Network, allocation: Floats, tallies: Tallies, length: float
) -> Iterator[str]:
    """After a run's end, the last who are on duty serve those who still wait, if there are any."""
    left = tallies["unserved"].sum(axis=0) / (tallies["time"].sum() / length)
    queues, rota, many = queues_of(network), network.layout.rota, network.server.many
    duty = rota.on_duty(allocation) if rota else queues.steps.servers(allocation)[None]
    is_open = np.array([(queues.pool & (x > queues.reserve[:, None])).any(axis=1) for x in duty])
    causes = {
        "when the last shift ends, or come after it": (
            is_open.any(axis=0) & ~is_open[-1],
            f"End the run at closing time, and the last {many} stay until the queue is empty.",
        ),
        f"with no {many} for them at any time": (~is_open.any(axis=0), f"Add {many} there."),
        f"for {many} that others hold, as in a deadlock": (
            is_open[-1],
            'Give the steps that block a `patience` or `when_full = "wait"`.',
        ),
    }
    for cause, (is_why, remedy) in causes.items():
        if (chosen := is_why & (left > 0)).any():
            mean = np.format_float_positional(left[chosen].sum(), 2, fractional=False, trim="-")
            yield (
                f"In each run, on average {mean} of {_named(network, chosen)} are left waiting "
                f"{cause}. They are never served, and count as lost and late, with their wait up "
                f"to the end of the run. {remedy}"
            )


def _few_repeats(network: Network, tallies: Tallies, length: float) -> Iterator[str]:
    repeats = round(tallies["time"].sum() / length)
    if repeats < (needed := _repeats_for(network, _DAYS_TO_TRUST)):
        each = network.layout.rate.sum() * length + network.layout.occupied.sum()
        yield (
            f"The run was repeated {repeats:,} times, which may miss the busiest days, so waits "
            "may be longer than their intervals show. "
            f"Use --customers {float(f'{2 * needed * each:.2g}'):.0f}."
        )


def _named(network: Network, chosen: Bools) -> str:
    """Steps, by their stations, and by class unless it is every class that may wait there."""
    queues, classes, places = queues_of(network), list(network.classes), []
    for pool in {each.tobytes(): each for each in queues.pool[chosen]}.values():
        is_here = (queues.pool == pool).all(axis=1)
        ours = queues.by_class(is_here & chosen)
        who = some_of(list(itertools.compress(classes, ours)))
        if ours.sum() > 1 and (ours >= queues.by_class(is_here & queues.may_wait)).all():
            who = f"the {network.customer.many}"
        places.append(f"{who} at {' or '.join(_stations(network, pool))}")
    return some_of(places)


def _stations(network: Network, chosen: Bools) -> list[str]:
    return [name for name, is_in in zip(network.stations, chosen, strict=True) if is_in]


def _unstable(network: Network, allocation: Floats, is_endless: Bools) -> Iterator[str]:
    if not is_endless.any():
        return
    queues, who, many = queues_of(network), _named(network, is_endless), network.server.many
    if horizon.recorded_span(network.layout) is not None:
        yield (
            f"Some of {who} were still waiting long after the log ended, so there is no mean wait. "
            f"Add {many} there."
        )
        return
    if not (is_endless & queues.may_grow).any():
        yield (
            f"Some of {who} are never served, or their queue is too long to simulate, so there is "
            f"no mean wait. Add {many} there, or give a short `patience`."
        )
        return
    # A later bottleneck at the same stations counts more of their customers.
    load = load_of(network)
    short = load.bottlenecks(load.most_at_work(allocation))
    last = {(x.stations.tobytes(), x.reserve): x for x in short}
    is_held = (is_endless @ queues.pool) & queues.holding.any(axis=0)
    if last:
        why = "; ".join(_need(network, each) for each in last.values())
    elif is_held.any():
        awaited = queues.holding @ is_held @ queues.pool
        why = (
            f"The {many} at {some_of(_stations(network, is_held))} are held by those who wait for "
            f"{some_of(_stations(network, awaited))}, and too few are left. Add {many} at either"
        )
    else:
        why = f"More join it than are served. Add {many} there"
    yield (
        f"Unstable: the queue of {who} grows without bound, so there is no mean wait. {why}. "
        "A `patience` or `room` would also bound the queue."
    )


def _need(network: Network, bottleneck: Bottleneck) -> str:
    names = _stations(network, bottleneck.stations)
    place = names[0] if len(names) == 1 else f"the pool of {some_of(names)}"
    if bottleneck.load is None:
        return (
            f"At {place}, {network.customer.many} come at least as fast as they can be served: "
            f"add {network.server.many}"
        )
    needed, reserve = int(np.ceil(bottleneck.load)), bottleneck.reserve
    beyond = f" beyond the reserve of {reserve}" if reserve else ""
    if network.layout.rota:
        return (
            f"At {place}, those who wait bring a load of {bottleneck.load:,.6g}, which needs about "
            f"as many {network.server.many} on duty on average{beyond}"
        )
    return (
        f"At {place}, those who wait bring a load of {bottleneck.load:,.6g}, which needs at least "
        f"{network.server.count(needed)}{beyond}"
    )


def _slight_overload(
    network: Network, allocation: Floats, tallies: Tallies, is_endless: Bools
) -> Iterator[str]:
    """Until an endless queue leaves zero for good, others find more servers free than later."""
    settling, queues = settling_of(network), queues_of(network)
    drift = settling.spare(allocation) ** 2 * tallies["time"].mean()
    is_shared = is_endless & (drift < _MEMORIES_TO_TRUST * settling.variance)
    others = ~queues.by_class(is_endless)[queues.steps.owner] & (queues.rate > 0)
    if (stations := (is_shared @ queues.pool) & (others @ queues.pool)).any():
        yield (
            f"The overload at {some_of(_stations(network, stations))} builds up slowly, so other "
            "classes there will in time fare worse than their intervals show."
        )


def _too_short(
    network: Network, allocation: Floats, tallies: Tallies, kept: Bools
) -> Iterator[str]:
    """Load gives a queue's relaxation time, and so does how far it was seen to wander."""
    settling, length = settling_of(network), float(tallies["time"].mean())
    chance = np.maximum(tallies["entered"].mean(axis=0) * settling.variability, 1)
    in_doubt = _in_doubt(network, allocation)
    variance = (tallies["growth"] ** 2).mean(axis=0) / 2
    if not network.layout.period:  # a busy queue's sd is about its mean, which is better measured
        variance = np.maximum(variance, (tallies["queued"].mean(axis=0) / length) ** 2)
    seen = 4 * length * variance / chance
    time = np.maximum(settling.relaxation(allocation), seen * in_doubt) * kept
    if not (is_slow := _MEMORIES_TO_TRUST * time > length).any():
        return
    sound = _MEMORIES_TO_MIX * time.max() * network.layout.rate.sum() * len(tallies["time"])
    doubt = " It may even grow without bound." if (is_slow & in_doubt).any() else ""
    yield (
        f"The run is too short for a queue as near saturation as that of {_named(network, is_slow)}"
        f": its figures may be too low, and their intervals are not to be trusted.{doubt} "
        f"Use --customers {float(f'{sound:.2g}'):.0f}, or add {network.server.many}."
    )
