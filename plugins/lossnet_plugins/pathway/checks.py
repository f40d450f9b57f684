"""The rules that tie a pathway's tables to one another."""

from collections.abc import Iterator

from lossnet import Network


def mistakes(network: Network) -> Iterator[str]:
    """Every mistake that spans tables, each as "place: problem. Remedy."."""
    if not network.classes:
        yield "classes: there are none. Add one under [classes], with arrivals and steps."
