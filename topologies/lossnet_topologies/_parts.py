"""Option types and tables that several topologies share."""

from typing import Annotated, Any

from lossnet.plugin import Number

Table = dict[str, Any]
Stations = Annotated[int, Number(least=1, most=5_000, whole=True)]
Classes = Annotated[int, Number(least=1, most=20_000, whole=True)]


def route(rate: float, path: list[str], mean: float = 1, **keys: Any) -> Table:
    """A class with Poisson arrivals and exponential holding times."""
    return {"arrivals": {"rate": rate}, "service": {"mean": mean}, "path": path, **keys}


def coxian(mean: float, cv: float) -> Table:
    return {"distribution": "coxian", "mean": mean, "cv": cv}
