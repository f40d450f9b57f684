"""What the log did not show, in words that still hold beside a later result."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from lossnet.core.errors import InputError, some_of
from lossnet.network.network import Network
from lossnet.tasks.fit.hidden.completed import Completed
from lossnet.tasks.fit.hidden.gates import RefilledError
from lossnet.tasks.fit.hidden.occupancy import Ceiling
from lossnet.tasks.fit.hidden.turned_away import is_coarse

NO_CEILING = (
    "The log shows no ceiling on the number in service. If some were turned away all the same, "
    "its rates understate demand: give --refused or --capacity."
)
_COUNT_THEM = "Add the rows of any who were turned away and give --refused, or scale with --demand."
_REFILLED = (
    "But it seems to be refilled from a queue{}: the log shows when each got in, not when it came "
    "or whether any gave up. If all waited, the rates are right. " + _COUNT_THEM
)
_MUCH_OF_THE_MEAN = 0.05  # resting on a fitted tail, whose own error may be as large
_SOME_SERVERS = 0.1  # held unseen on average, which hide about that share of the time full
_NEARLY_FULL = 0.9  # of the capacity
_MOSTLY_FULL = 0.5  # of the demand turned away


def ceilings(done: Completed, capacity: Mapping[str, int], overflow: bool) -> dict[str, Ceiling]:
    """By station, the ceiling that turns customers away."""
    found = {
        name: ceiling
        for name in done.log.stations
        if name not in capacity and (ceiling := done.occupancy[name].ceiling())
    }
    if not overflow:
        return found
    names = ({done.log.stations[station] for station in group.path} for group in done.groups)
    closed = set().union(*(path for path in names if path <= found.keys() | capacity.keys()))
    return {name: ceiling for name, ceiling in found.items() if name in closed}


def of_ceilings(
    done: Completed,
    found: Mapping[str, Ceiling],
    capacity: Mapping[str, int],
    complete: Callable[[Mapping[str, int]], Completed],
    network: Network,
) -> Iterator[str]:
    """A warning, which advises a capacity only if `complete` accepts it and no queue shows."""
    if not found:
        return
    is_firm = all(each.level == done.occupancy[name].peak for name, each in found.items())
    never = "never" if is_firm else "seldom"
    advised = {**capacity, **{name: found[name].level for name in list(found)[:6]}}
    if len(network.stations) == 1:
        ((level, share),) = found.values()
        fact = f"{never} has more than {level:,} in at once, and has that many {share:.0%}"
        fact, option = f"{fact} of the time", str(level)
    else:
        limits = some_of([f"{each.level:,} at {name}" for name, each in found.items()], 6)
        fact = f"often reaches {limits}, and {never} has more"
        option = ",".join(f"{name}={servers}" for name, servers in advised.items())
        option = f'"{option}"' if " " in option else option
    advice, step = f"Fit again with --capacity {option}.", done.window.resolution
    queued = [s for s, each in found.items() if done.occupancy[s].is_refilled(each.level, step)]
    if queued:
        advice = _REFILLED.format(_at(queued, network))
    else:
        try:
            complete(advised)
        except RefilledError:
            advice = _REFILLED.format("")
        except InputError:
            advice = _COUNT_THEM
    yield (
        f"The log {fact}, so it seems to have been full. If {network.customer.many} were turned "
        f"away then, demand is higher and more {network.server.many} are needed than shown. "
        + advice
    )


def doubts(done: Completed, network: Network) -> Iterator[str]:
    """Warnings, where what was filled in is itself in doubt."""

    yield from done.over
    if far := {name: s for name, s in done.extrapolated.items() if s > _MUCH_OF_THE_MEAN}:
        yield (
            f"So many stays{_at(far, network)} were unfinished that {max(far.values()):.0%} of the "
            "mean stay is extrapolated beyond the longest seen. The load may be far out."
        )
    if full := {name: share for name, share in done.full.items() if share > _MOSTLY_FULL}:
        yield (
            f"The log{_at(full, network)} was mostly full, so it shows little of the demand: "
            f"{max(full.values()):.0%} of that is inferred. Count those turned away, for --refused."
        )
    if done.hidden and done.window.resolution > 0.05 * done.log.stay.mean():
        yield "The log's times are too coarse to show just when it was full, so demand is rough."
    if done.absent:
        yield (
            "The log seems to hold only finished stays, and so to lack the long ones at its end. "
            f"About {done.absent:,} were filled in. An extract with the open stays would be surer."
        )


def of_capacity(
    done: Completed, capacity: Mapping[str, int], has_conditions: bool, network: Network
) -> Iterator[str]:
    """Warnings, where the log may not show all who held the servers."""
    if not capacity or done.refused:
        return
    servers, customers = network.server.many, network.customer.many
    peaks = {name: done.occupancy[name].peak for name in capacity}

    def could_fill(unseen: float) -> bool:
        is_near = any(peaks[name] + unseen >= _NEARLY_FULL * capacity[name] for name in capacity)
        return is_near and unseen > _SOME_SERVERS

    if has_conditions and done.log.unselected:
        yield (
            f"If the rows that --where left out held the same {servers}, the log was full more "
            "often than it shows, and demand is understated. Keep them, and use --class."
        )
    share = sum(each.load or 0 for each in done.log.left_out)
    if could_fill(share * max(peaks.values()) / max(1 - share, 0.01)):
        yield (
            f"The rows that could not be used may have held {servers}. If so, the log was full "
            f"more often than it shows, and more {customers} were turned away than estimated."
        )
    stays, window = done.log.stay, done.window
    lingering = (stays - window.span / 3).clip(0).sum() / window.span  # of those in at the start
    is_blind = not done.early and is_coarse(window, float(stays.mean()))
    if is_blind and could_fill(lingering):
        yield (
            f"The log lacks those already in at its start, who held {servers} for much of it, so "
            "demand may be well understated. Extract it again with them, or with times of day."
        )
    if short := [name for name in capacity if peaks[name] < capacity[name]]:
        name = next((each for each in short if done.occupancy[each].ceiling()), None)
        if name := name or next((each for each in short if each in done.full), None):
            at = _at([name], network)
            outcome = "Demand allows for that" if name in done.full else "Demand may be too low"
            yield (
                f"The log{at} has a ceiling of {peaks[name]:,}, below its capacity of "
                f"{capacity[name]:,}, as if the rest were closed or held by stays that it lacks. "
                f"{outcome}. Check --capacity."
            )


def never_full(done: Completed, capacity: Mapping[str, int], network: Network) -> Iterator[str]:
    names = [name for name, servers in capacity.items() if done.occupancy[name].peak < servers]
    if (names := [name for name in names if name not in done.full]) and not done.refused:
        at = _at(names, network)
        yield f"The log{at} never reaches its capacity, so none were taken to be turned away."


def filled_in(done: Completed, network: Network) -> Iterator[str]:
    customer, demand = network.customer, sum(group.size for group in done.groups)
    if done.early:
        yield (
            f"The log starts with {done.early:,} visits already under way. They count towards "
            "how full it was, but not towards demand or stays."
        )
    if done.open:
        yield (
            f"{done.open:,} of the log's {done.visits - done.refused:,} stays had not ended. "
            "The rest of each was estimated from how long the others lasted."
        )
    if done.refused:
        yield (
            f"Demand includes {customer.count(done.refused)} that the log shows as turned away "
            f"({done.refused / demand:.1%}), with stays like those admitted."
        )
    if done.hidden:
        places = [some_of(done.full, 6)] if done.full else []
        if done.on_the_way:
            places.append(f"their next {network.station.one}")
        where = " or ".join(places) if len(network.stations) > 1 else "it"
        yield (
            f"Demand includes an estimated {customer.count(done.hidden)} turned away when {where} "
            f"was full ({done.hidden / demand:.1%} of all). This assumes that they kept coming "
            "as usual meanwhile, and did not try again."
        )


def _at(names: Iterable[str], network: Network) -> str:
    """A lone station need not be named."""
    return f" at {some_of(names, 6)}" if len(network.stations) > 1 else ""
