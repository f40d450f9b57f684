"""What a slotted network's file may say."""

from collections.abc import Mapping
from typing import Annotated, Literal

import attrs

from lossnet import InputError
from lossnet.plugin import Amount, Embedding, Fraction, Number, Servers
from lossnet_plugins.numerics.routing import ROUNDING

Setting = Literal["buffer", "service", "servers"]
# In the order of an allocation, each with the least and the most that can be simulated.
RANGES: dict[Setting, tuple[int, int]] = {
    "buffer": (0, 10_000_000),
    "service": (1, 100_000),
    "servers": (0, 10_000),
}
Places = Annotated[float, Number(*RANGES["buffer"])]
Slots = Annotated[float, Number(*RANGES["service"])]
Pool = Annotated[float, Number(*RANGES["servers"])]


@attrs.frozen(kw_only=True)
class Choice(Embedding):
    """A number left to be decided, in place of a fixed one. `capacity` is today's value."""

    name: str | None = None
    min: Servers = 1
    max: Servers
    capacity: Amount | None = None
    cost: Amount = 0.0

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.min > self.max:
            raise InputError(f"min = {self.min} is above max = {self.max}. Swap or change them.")


@attrs.frozen(kw_only=True)
class Bernoulli:
    """At most one arrival a slot."""

    probability: Fraction

    def scaled(self, factor: float) -> "Bernoulli":
        if self.probability * factor > 1 + ROUNDING:
            raise InputError(
                f"A demand of {factor:g} takes an arrival probability of {self.probability:g} "
                f"above 1. Give a demand of at most {1 / self.probability:g}."
            )
        return Bernoulli(probability=min(self.probability * factor, 1))


@attrs.frozen(kw_only=True)
class Service:
    """How many slots a job takes. `probability` is that of finishing in a slot."""

    distribution: Literal["geometric", "deterministic"] = "geometric"
    mean: Slots | Choice | None = None
    probability: Fraction | None = None

    def __attrs_post_init__(self) -> None:
        if self.probability is None:
            if self.mean is None:
                raise InputError("has no mean. Give the slots that a job takes, as in mean = 4.")
        elif self.mean is not None:
            raise InputError("has both mean and probability. Keep one of them.")
        elif not self.is_geometric:
            raise InputError("a deterministic service has no probability. Give its mean.")
        elif self.probability < (least := 1 / RANGES["service"][1]):
            raise InputError(
                f"probability = {self.probability:g} is too small. Give {least:g} or more."
            )
        if self.is_geometric and isinstance(self.mean, Choice):
            shape = self.mean.stencil, self.mean.skew, self.mean.spread
            if shape != attrs.astuple(Embedding()):
                raise InputError(
                    "a geometric mean may be fractional as it is. Remove stencil, skew and spread."
                )

    @property
    def is_geometric(self) -> bool:
        return self.distribution == "geometric"

    @property
    def slots(self) -> float | Choice:
        return 1 / self.probability if self.probability else self.mean or 1.0


@attrs.frozen(kw_only=True)
class SlottedStation:
    """A buffer in front of a pool of servers. With no `buffer`, there is always room."""

    arrivals: Bernoulli | None = None
    buffer: Places | Choice | None = None
    buffer_includes_service: bool = False
    servers: Pool | Choice = 1.0
    service: Service
    routing: Mapping[str, Fraction] = attrs.field(factory=dict)
    rework: str | None = None
    holding_cost: Amount = 0.0

    def __attrs_post_init__(self) -> None:
        if (total := sum(self.routing.values())) > 1 + ROUNDING:
            raise InputError(f"routing adds up to {total:g}. Lower its chances to 1 in all.")
        for setting, choice in self.settings().items():
            least, most = RANGES[setting]
            for key in ("min", "max", "capacity") if isinstance(choice, Choice) else ():
                if (value := getattr(choice, key)) is not None and not least <= value <= most:
                    raise InputError(
                        f"{setting} has {key} = {value:,.10g}. Give from {least} up to {most:,}."
                    )

    def settings(self) -> dict[Setting, float | Choice]:
        buffer = float("inf") if self.buffer is None else self.buffer
        return {"buffer": buffer, "service": self.service.slots, "servers": self.servers}
