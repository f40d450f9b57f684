"""Arrival processes."""

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from lossnet.core.errors import InputError, Unsupported
from lossnet.core.fields import Floats, Rate, RateMatrix, Rates, Time, Times
from lossnet.core.markov.equations import stationary
from lossnet.core.schema import Tagged, structure
from lossnet.network.laws import TOLERANCE, Exponential, Law, rate_matrix, reaches

MOST_PARTS = 10_080  # the minutes of a week


@attrs.frozen
class Arrivals(Tagged):
    """A stream of arrivals. Every one has a long-run `rate`."""

    tag_key = "process"

    if TYPE_CHECKING:

        @property
        def rate(self) -> float: ...

    @property
    def peak_rate(self) -> float:
        return self.rate

    @property
    def memory(self) -> float:
        """The time that the stream takes to forget its state."""
        return 0.0

    def matrices(self) -> tuple[Floats, Floats] | None:
        """The matrices D0 and D1 of the stream as a Markovian arrival process, if it is one."""
        return None

    def draw(self, rng: np.random.Generator) -> Iterator[float]:
        """Arrival times from 0 on, drawn the plain way."""
        raise NotImplementedError

    def scaled(self, factor: float) -> "Arrivals":
        """The same stream with `factor` times as many arrivals."""
        raise NotImplementedError

    @classmethod
    def choose(cls, table: dict[str, Any], time_unit: str | None) -> tuple[type, dict[str, Any]]:
        if "distribution" in table:
            table.setdefault("process", "renewal")
        member = cls.member((Poisson, Renewal, MMPP, MAP, Profile, Recorded), table)
        if member is Renewal:
            return member, {"gaps": structure(table, Law, time_unit).to_table()}
        if member is Poisson and {"rate", "mean"} <= table.keys():
            raise InputError("has both rate and mean. Keep rate, the arrivals per unit of time.")
        return member, table


@attrs.frozen
class Poisson(Arrivals):
    tag = "poisson"
    rate: Rate

    def matrices(self) -> tuple[Floats, Floats]:
        return np.array([[-self.rate]]), np.array([[self.rate]])

    def draw(self, rng: np.random.Generator) -> Iterator[float]:
        return itertools.accumulate(Exponential(1 / self.rate).stream(rng) if self.rate else ())

    def scaled(self, factor: float) -> Arrivals:
        return Poisson(self.rate * factor)

    def to_table(self) -> dict[str, Any]:
        return {"rate": self.rate}


@attrs.frozen
class Renewal(Arrivals):
    """Independent gaps. The first is cut at a random point, so that no two streams keep step."""

    tag = "renewal"
    gaps: Law

    @property
    def rate(self) -> float:
        return 1 / self.gaps.mean

    @property
    def memory(self) -> float:
        return self.gaps.residual

    def matrices(self) -> tuple[Floats, Floats] | None:
        if (phases := self.gaps.phases()) is None:
            return None
        initial, generator = phases
        return generator, np.outer(np.maximum(-generator.sum(axis=1), 0), initial)

    def draw(self, rng: np.random.Generator) -> Iterator[float]:
        gaps = self.gaps.stream(rng)
        return itertools.accumulate(gaps, initial=next(gaps) * rng.random())

    def scaled(self, factor: float) -> Arrivals:
        gaps = self.gaps.unshifted
        powers = {"mean": -1, "low": -1, "high": -1, "values": -1, "generator": 1}
        changes = {
            key: np.multiply(value, factor ** powers[key]).tolist()
            for key, value in attrs.asdict(gaps).items()
            if key in powers
        }
        return Renewal(attrs.evolve(gaps, **changes).shifted(self.gaps.plus / factor))

    def to_table(self) -> dict[str, Any]:
        return {"process": self.tag, **self.gaps.to_table()}


@attrs.frozen
class _Markovian(Arrivals):
    def matrices(self) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def _require_one_chain(self, key: str) -> None:
        if not reaches(np.add(*self.matrices())).all():
            raise InputError(
                f"{key} leaves some states out of reach of others, so there is no one long run. "
                "Add rates that connect them all."
            )

    @property
    def rate(self) -> float:
        hidden, arriving = self.matrices()
        return float(stationary(hidden + arriving) @ arriving.sum(axis=1))

    @property
    def peak_rate(self) -> float:
        return float(self.matrices()[1].sum(axis=1).max())

    @property
    def memory(self) -> float:
        decays = np.sort(-np.linalg.eigvals(np.add(*self.matrices())).real)
        return float(1 / max(decays[1], 1e-60)) if len(decays) > 1 else 0.0

    def draw(self, rng: np.random.Generator) -> Iterator[float]:
        hidden, arriving = self.matrices()
        states, totals = len(hidden), -hidden.diagonal()
        jumps = np.hstack([hidden + np.diag(totals), arriving]).cumsum(axis=1)
        state, time = rng.choice(states, p=stationary(hidden + arriving)), 0.0
        while arriving.any():
            time += rng.exponential(1 / totals[state])
            jump = int(jumps[state].searchsorted(rng.random() * jumps[state, -1], side="right"))
            state = jump % states
            if jump >= states:
                yield time


@attrs.frozen
class MMPP(_Markovian):
    """Poisson at `rates[i]` while a chain is in state i. It goes from i to j at `switch[i][j]`."""

    tag = "mmpp"
    rates: Rates
    switch: RateMatrix

    def __attrs_post_init__(self) -> None:
        if rate_matrix("switch", self.switch, len(self.rates)).diagonal().any():
            raise InputError("switch has a diagonal entry other than 0. Set the diagonal to 0.")
        self._require_one_chain("switch")

    def matrices(self) -> tuple[Floats, Floats]:
        switch = np.array(self.switch, dtype=float)
        return switch - np.diag(switch.sum(axis=1) + self.rates), np.diag(np.array(self.rates))

    def scaled(self, factor: float) -> Arrivals:
        return MMPP(tuple(rate * factor for rate in self.rates), self.switch)


@attrs.frozen
class MAP(_Markovian):
    """A chain whose jumps in `d1` bring an arrival, and whose jumps in `d0` do not."""

    tag = "map"
    d0: RateMatrix
    d1: RateMatrix

    def __attrs_post_init__(self) -> None:
        hidden = rate_matrix("d0", self.d0, len(self.d0))
        arriving = rate_matrix("d1", self.d1, len(self.d0))
        if arriving.min() < 0:
            raise InputError(f"d1 has the rate {arriving.min():g}. Give rates of 0 or more.")
        sums = (hidden + arriving).sum(axis=1)
        for row in np.flatnonzero(abs(sums) > TOLERANCE * abs(hidden.diagonal()))[:1]:
            raise InputError(
                f"row {row + 1} of d0 + d1 sums to {sums[row]:g}, not 0. "
                f"Set its diagonal entry in d0 to {hidden[row, row] - sums[row]:g}."
            )
        self._require_one_chain("d0 + d1")

    def matrices(self) -> tuple[Floats, Floats]:
        hidden, arriving = np.array(self.d0, dtype=float), np.array(self.d1, dtype=float)
        return hidden - np.diag((hidden + arriving).sum(axis=1)), arriving

    def scaled(self, factor: float) -> Arrivals:
        return MAP(*((matrix * factor).tolist() for matrix in self.matrices()))


@attrs.frozen
class Profile(Arrivals):
    """Poisson, at `rates` over equal parts of a repeating `period`."""

    tag = "profile"
    rates: Rates
    period: Time

    def __attrs_post_init__(self) -> None:
        if len(self.rates) > MOST_PARTS:
            raise InputError(
                f"rates has {len(self.rates):,} parts; the limit is {MOST_PARTS:,}. Merge some."
            )

    @property
    def rate(self) -> float:
        return math.fsum(self.rates) / len(self.rates)

    @property
    def peak_rate(self) -> float:
        return max(self.rates)

    def draw(self, rng: np.random.Generator) -> Iterator[float]:
        width = self.period / len(self.rates)
        for part, rate in enumerate(itertools.cycle(self.rates) if self.rate else ()):
            if rate:
                offsets = np.sort(rng.random(rng.poisson(rate * width)))
                yield from ((part + offsets) * width).tolist()

    def scaled(self, factor: float) -> Arrivals:
        return Profile(tuple(rate * factor for rate in self.rates), self.period)


@attrs.frozen
class Recorded(Arrivals):
    """What a log holds: arrival `times` within 0 to `span`, and perhaps the `stays`.

    `stays[i][n]` is the time that customer n needs at position i of the path. One list serves
    for every position. Without `stays`, they are drawn from the laws of service.
    """

    tag = "recorded"
    times: Times = attrs.field(repr=False)
    span: Time
    stays: tuple[Times, ...] = attrs.field(default=(), repr=False)

    def __attrs_post_init__(self) -> None:
        if np.any(np.diff(self.times) < 0):
            raise InputError("times is out of order. Sort the customers by arrival.")
        if self.times[-1] > self.span:
            raise InputError(
                f"the last arrival, {self.times[-1]:g}, is after span = {self.span:g}. Raise span."
            )
        for stays in self.stays:
            if len(stays) != len(self.times):
                raise InputError(
                    f"there are {len(self.times)} times, but a list in stays has {len(stays)} "
                    "entries. Give one for each arrival."
                )
            if not any(stays):
                raise InputError("a list in stays is all 0. Give at least one positive time.")

    @property
    def rate(self) -> float:
        return len(self.times) / self.span

    def draw(self, rng: np.random.Generator) -> Iterator[float]:
        return iter(self.times)

    def scaled(self, factor: float) -> Arrivals:
        raise Unsupported(
            "Recorded arrivals are what happened, and cannot be scaled. "
            "Fit a model to the log with `lossnet fit`, and scale that."
        )
