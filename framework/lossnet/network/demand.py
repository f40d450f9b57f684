"""The rules on who arrives and what is in time, which hold wherever the customers then go."""

from collections import Counter
from collections.abc import Iterator

from lossnet.network.arrivals import Recorded
from lossnet.network.elements import CustomerClass, shared_key
from lossnet.network.network import Network


def demand_mistakes(network: Network) -> Iterator[str]:
    """Mistakes in arrivals, shares of sources and standards, each as "place: problem. Remedy."."""
    shares: Counter[str | None] = Counter()
    for name, each in network.classes.items():
        yield from (f"classes.{name}{mistake}" for mistake in _arrival_mistakes(each))
        shares[each.source] += each.share > 0
    yield from _standard_mistakes(network)
    for name, source in network.sources.items():
        if name in shares and not shares[name]:
            yield f"sources.{name}: all its classes have share = 0. Give one a positive share."
        if isinstance(source, Recorded) and source.stays:
            yield f"sources.{name}: recorded stays belong to one class. Move them to its arrivals."


def _standard_mistakes(network: Network) -> Iterator[str]:
    timed = {n for n, each in network.classes.items() if shared_key(each, "standard") is not None}
    for name, each in network.classes.items():
        if shared_key(each, "min_in_time") is not None and name not in timed:
            yield (
                f"classes.{name}.min_in_time: nothing says what is in time. "
                "Give the class a standard, the longest that it may take to reach a customer."
            )
    if shared_key(network.limits, "min_in_time") is not None and not timed:
        yield (
            "limits.min_in_time: nothing says what is in time. Give the classes, or [zones], "
            "a standard: the longest that it may take to reach a customer."
        )


def _arrival_mistakes(each: CustomerClass) -> Iterator[str]:
    if each.arrivals is None and each.source is None:
        yield ": nobody arrives. Add arrivals = { rate = ... }, or name a source."
    elif each.arrivals is not None and each.source is not None:
        yield ": has both arrivals and source. Keep one of them."
    elif each.source is None and each.share != 1:
        yield f".share: {each.share:g} is a share of no source. Remove it, or name a source."
