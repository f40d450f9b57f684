"""The tables of a network. A model adds keys by naming a subclass of one of these."""

from typing import Annotated

import attrs

from lossnet.arrivals import Arrivals
from lossnet.errors import InputError
from lossnet.fields import MOST_SERVERS, Amount, Fraction, Number, Servers
from lossnet.laws import Law

Units = Annotated[int, Number(least=1, most=MOST_SERVERS, whole=True)]


@attrs.frozen(kw_only=True)
class Station:
    """A pool of servers. `cost` is per server per unit of time, and `capacity` is today's."""

    cost: Amount = 1.0
    service: Law | None = None
    capacity: Annotated[float, Number(least=0, most=MOST_SERVERS)] | None = None
    min: Servers = 0
    max: Servers | None = None

    def __attrs_post_init__(self) -> None:
        if self.max is not None and self.min > self.max:
            raise InputError(f"min = {self.min} is above max = {self.max}. Swap or change them.")


@attrs.frozen(kw_only=True)
class CustomerClass:
    """Customers who share a path. Where a key takes a list, it goes by position in the path."""

    arrivals: Arrivals | None = None
    source: str | None = None
    share: Amount = 1.0
    path: tuple[str, ...]
    reward: Amount | tuple[Amount, ...] | None = None
    service: Law | tuple[Law, ...] | None = None
    max_loss: Fraction | None = None
    units: Units | tuple[Units, ...] = 1
    reserve: Servers = 0


@attrs.frozen(kw_only=True)
class Limits:
    """The most total cost, and the most servers in all."""

    budget: Amount | None = None
    servers: Annotated[int, Number(least=0, most=10**12, whole=True)] | None = None
