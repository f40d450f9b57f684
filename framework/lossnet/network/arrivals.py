"""Arrival processes."""

import bisect
import functools
import inspect
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import attrs
import numpy as np

from lossnet.core.errors import InputError, Unsupported
from lossnet.core.fields import (
    SMALLEST,
    Delay,
    Floats,
    Number,
    Numbers,
    Rate,
    RateMatrix,
    Rates,
    Time,
    Times,
)
from lossnet.core.markov.equations import stationary
from lossnet.core.schema import Tagged, is_built_in, structure
from lossnet.core.shadowing import keep_members
from lossnet.network import lookup, markov_claims, pilot
from lossnet.network.laws import TOLERANCE, Exponential, Law, quickened, rate_matrix, reaches

MOST_PARTS = 10_080  # the minutes of a week
_MOST_PARTS_OF_A_YEAR = 53 * MOST_PARTS
# With `at_start`, a part's customers come in a sliver of it, each part a little later than the
# last. Streams then mix, and a stay of whole parts ends first however its sum was rounded.
_SLIVER = 2.0**-27


# A subclass without slots would inherit the pickling of no fields, and lose its own.
@attrs.frozen(getstate_setstate=False)
class Arrivals(Tagged):
    """A stream of arrivals.

    A subclass has a `name`, a long-run `rate` of customers, and `draw`. Its fields are its keys
    in a network file.
    """

    kind = "arrivals"
    tag_key = "process"
    example: ClassVar[Mapping[str, Any]] = {"rate": 3.0}
    has_ties: ClassVar[bool] = False  # whether an arrival can fall on the instant of another event
    _may_end: ClassVar[bool] = False
    _draws = "draw"
    _needs = ("rate",)
    _claims = {"has_ties": True, "matrices": lambda self: None}

    if TYPE_CHECKING:

        @property
        def rate(self) -> float: ...

    @property
    def peak_rate(self) -> float:
        """The highest rate that it keeps up for long."""
        return self.rate

    @property
    def bursts(self) -> pilot.Bursts | None:
        """Its `dispersion` and `memory` as a trial run shows them. None for a built-in stream."""
        return None if is_built_in(type(self)) else pilot.bursts_of(self)

    @property
    def doubt(self) -> str | None:
        if is_built_in(type(self)):
            return None
        return pilot.wrong_rate(self, self.bursts) or markov_claims.wrong_matrices(self)

    @property
    def memory(self) -> float:
        """The time that the stream takes to forget its state."""
        # A plugin that says nothing is measured.
        return bursts.memory if (bursts := self.bursts) else 0.0

    def matrices(self) -> tuple[Floats, Floats] | None:
        """The matrices D0 and D1 of the stream as a Markovian arrival process, if it is one."""
        return None

    def draw(self, rng: np.random.Generator) -> Iterator[float]:
        """Arrival times from 0 on, in order and without end. A batch is one time repeated."""
        raise NotImplementedError

    def scaled(self, factor: float) -> "Arrivals":
        """The same stream with `factor` times as many arrivals."""
        if "rate" not in attrs.fields_dict(type(self)):
            raise Unsupported(
                f"The arrivals '{self.tag}' cannot be scaled to another demand. Give their class "
                "a field called rate, or a method scaled(factor)."
            )
        return attrs.evolve(self, rate=self.rate * factor)  # type: ignore[call-arg]

    @classmethod
    def choose(cls, table: dict[str, Any], time_unit: str | None) -> tuple[type, dict[str, Any]]:
        if "distribution" in table:
            table.setdefault("process", "renewal")
        member = cls.member(lookup.members(cls.kind), table)
        if member is Renewal and "gaps" not in table:
            return member, {"gaps": structure(table, Law, time_unit)}
        if member is Poisson and {"rate", "mean"} <= table.keys():
            raise InputError("has both rate and mean. Keep rate, the arrivals per unit of time.")
        return member, table


@attrs.frozen
class Poisson(Arrivals):
    """Customers who come one by one, at random and independently."""

    tag = "poisson"
    precedence = 1
    rate: Rate

    def matrices(self) -> tuple[Floats, Floats]:
        return np.array([[-self.rate]]), np.array([[self.rate]])

    def draw(self, rng: np.random.Generator) -> Iterator[float]:
        return itertools.accumulate(Exponential(1 / self.rate).stream(rng) if self.rate else ())

    def to_table(self) -> dict[str, Any]:
        return {"rate": self.rate} if type(self) is Poisson else super().to_table()


@attrs.frozen
class Renewal(Arrivals):
    """Independent gaps. The first is cut at a random point, so that no two streams keep step."""

    tag = "renewal"
    example = {"gaps": {"distribution": "gamma", "mean": 0.5, "cv": 0.5}}
    gaps: Law

    @property
    def has_ties(self) -> bool:  # type: ignore[override]
        return self.gaps.has_ties

    @property
    def bursts(self) -> pilot.Bursts | None:
        """Gaps of infinite variance are measured too, since their cv gives no time scale."""
        return super().bursts if self.gaps.cv < math.inf else pilot.bursts_of(self)

    @property
    def rate(self) -> float:
        return 1 / self.gaps.mean

    @property
    def memory(self) -> float:
        return super().memory or self.gaps.residual

    def matrices(self) -> tuple[Floats, Floats] | None:
        if (phases := self.gaps.phases()) is None:
            return None
        initial, generator = phases
        return generator, np.outer(np.maximum(-generator.sum(axis=1), 0), initial)

    def draw(self, rng: np.random.Generator) -> Iterator[float]:
        gaps = self.gaps.stream(rng)
        return itertools.accumulate(gaps, initial=next(gaps) * rng.random())

    def scaled(self, factor: float) -> Arrivals:
        return attrs.evolve(self, gaps=quickened(self.gaps, factor))

    def to_table(self) -> dict[str, Any]:
        if type(self) is not Renewal:
            return super().to_table()
        return {"process": self.tag, **self.gaps.to_table()}


@attrs.frozen
class _Markovian(Arrivals):
    def _written(self) -> tuple[Floats, Floats]:
        """D0 and D1 as the keys give them."""
        raise NotImplementedError

    def matrices(self) -> tuple[Floats, Floats]:
        return self._written()

    def _chain(self) -> tuple[Floats, Floats]:
        """A subclass with its own draws has no `matrices`, but may build on its parent's draws."""
        return self.matrices() or self._written()

    def _require_one_chain(self, key: str) -> None:
        if not reaches(np.add(*self._chain())).all():
            raise InputError(
                f"{key} leaves some states out of reach of others, so there is no one long run. "
                "Add rates that connect them all."
            )

    @property
    def rate(self) -> float:
        hidden, arriving = self._chain()
        return float(stationary(hidden + arriving) @ arriving.sum(axis=1))

    @property
    def peak_rate(self) -> float:
        return float(self._chain()[1].sum(axis=1).max())

    @property
    def memory(self) -> float:
        decays = np.sort(-np.linalg.eigvals(np.add(*self._chain())).real)
        slowest = float(1 / max(decays[1], 1e-60)) if len(decays) > 1 else 0.0
        return max(slowest, super().memory)

    def draw(self, rng: np.random.Generator) -> Iterator[float]:
        hidden, arriving = self._chain()
        states, totals = len(hidden), -hidden.diagonal()
        jumps = np.hstack([hidden + np.diag(totals), arriving]).cumsum(axis=1).tolist()
        state, time = int(rng.choice(states, p=stationary(hidden + arriving))), 0.0
        if not arriving.any():
            return
        sojourns = (1 / totals).tolist()
        while True:
            time += rng.exponential(sojourns[state])
            jump = bisect.bisect(jumps[state], rng.random() * jumps[state][-1])
            state = jump % states
            if jump >= states:
                yield time


@attrs.frozen
class MMPP(_Markovian):
    """Poisson at `rates[i]` while a chain is in state i. It goes from i to j at `switch[i][j]`."""

    tag = "mmpp"
    example = {"rates": (1.0, 5.0), "switch": ((0.0, 1.0), (1.0, 0.0))}
    rates: Rates
    switch: RateMatrix

    def __attrs_post_init__(self) -> None:
        if rate_matrix("switch", self.switch, len(self.rates)).diagonal().any():
            raise InputError("switch has a diagonal entry other than 0. Set the diagonal to 0.")
        self._require_one_chain("switch")

    def _written(self) -> tuple[Floats, Floats]:
        switch = np.array(self.switch, dtype=float)
        return switch - np.diag(switch.sum(axis=1) + self.rates), np.diag(np.array(self.rates))

    def scaled(self, factor: float) -> Arrivals:
        return attrs.evolve(self, rates=tuple(rate * factor for rate in self.rates))


@attrs.frozen
class MAP(_Markovian):
    """A chain whose jumps in `d1` bring an arrival, and whose jumps in `d0` do not."""

    tag = "map"
    example = {"d0": ((-6.0, 1.0), (0.0, -2.0)), "d1": ((4.0, 1.0), (1.0, 1.0))}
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

    def _written(self) -> tuple[Floats, Floats]:
        hidden, arriving = np.array(self.d0, dtype=float), np.array(self.d1, dtype=float)
        return hidden - np.diag((hidden + arriving).sum(axis=1)), arriving

    def scaled(self, factor: float) -> Arrivals:
        d0, d1 = (tuple(map(tuple, (matrix * factor).tolist())) for matrix in self._written())
        return attrs.evolve(self, d0=d0, d1=d1)


@attrs.frozen
class Profile(Arrivals):
    """Poisson, at `rates` over equal parts of a repeating `period`.

    `seasons` multiply the rates, over equal parts of a `year` of whole periods. With `cv`, each
    period's rates are also multiplied by one gamma factor of mean 1. With `at_start`, the
    customers of a part all come at its start.
    """

    tag = "profile"
    example = {"rates": (1.0, 5.0), "period": 4.0}
    rates: Rates
    period: Time
    seasons: Annotated[tuple[float, ...], Numbers(Number(least=0))] | None = attrs.field(
        default=None, kw_only=True
    )
    year: Time | None = attrs.field(default=None, kw_only=True)
    cv: Annotated[float, Number(least=0, most=10)] | None = attrs.field(default=None, kw_only=True)
    at_start: bool | None = attrs.field(default=None, kw_only=True)
    # In the layout of a run that starts later: the parts gone by, which `rates` already allows for.
    parts_gone: int = attrs.field(default=0, init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if len(self.rates) > MOST_PARTS:
            raise InputError(
                f"rates has {len(self.rates):,} parts; the limit is {MOST_PARTS:,}. Merge some."
            )
        year, seasons = self._key("year"), self._key("seasons")
        if bool(seasons) != bool(year):
            raise InputError(
                'seasons and year go together. Give both, as in seasons = [1.2, 0.8], year = "52 '
                'weeks".'
            )
        if not year:
            return
        periods = max(round(year / self.period), 1)
        if not math.isclose(year, periods * self.period, rel_tol=1e-9):
            raise InputError(
                f"year is {year / self.period:.6g} periods. Give a whole number of them, "
                f"such as year = {periods * self.period:.12g}."
            )
        if (parts := periods * len(self.rates)) > _MOST_PARTS_OF_A_YEAR:
            raise InputError(
                f"a year has {parts:,} parts; the limit is {_MOST_PARTS_OF_A_YEAR:,}. Merge some "
                "rates, or shorten the year."
            )
        if len(seasons) > (most := min(parts, MOST_PARTS)):
            raise InputError(
                f"seasons has {len(seasons):,} factors, and this year has room for {most:,}. "
                "Merge some."
            )

    def _key(self, key: str) -> Any:
        """One of the last four keys; or None if a subclass has its own meaning for that name."""
        lineage = type(self).__mro__
        is_taken = any(key in inspect.get_annotations(c) for c in lineage[: lineage.index(Profile)])
        return None if is_taken else getattr(self, key)

    @functools.cached_property
    def all_rates(self) -> Floats:
        """The mean rate in each part of the year, or of the period if there are no seasons.

        A part belongs to the season that its middle is in.
        """
        rates = np.tile(self.rates, round((self._key("year") or self.period) / self.period))
        factors = np.array(self._key("seasons") or (1.0,))
        season = (2 * np.arange(len(rates)) + 1) * len(factors) // (2 * len(rates))
        return np.asarray(rates * factors[np.roll(season, -self.parts_gone)])

    def _from_part(self, part: int) -> "Profile":
        """As seen from the start of that part. Seasons and `cv` still change when they did."""
        part %= len(self.all_rates)
        turn = part % len(self.rates)
        return self._with((*self.rates[turn:], *self.rates[:turn]), self.parts_gone + part)

    def _with(self, rates: tuple[float, ...], parts_gone: int) -> "Profile":
        copy = attrs.evolve(self, rates=rates)
        object.__setattr__(copy, "parts_gone", parts_gone)
        return copy

    @property
    def has_ties(self) -> bool:  # type: ignore[override]
        return bool(self._key("at_start"))

    @property
    def rate(self) -> float:
        if self._key("seasons"):
            return float(self.all_rates.mean())
        return math.fsum(self.rates) / len(self.rates)

    @property
    def peak_rate(self) -> float:
        return float(self.all_rates.max()) if self._key("seasons") else max(self.rates)

    @property
    def memory(self) -> float:
        return max(super().memory, self.period / 2 if self._key("cv") else 0.0)

    def draw(self, rng: np.random.Generator) -> Iterator[float]:
        width, factor = self.period / len(self.rates), 1.0
        cv, at_start = self._key("cv"), self._key("at_start")
        for part, rate in enumerate(itertools.cycle(self.all_rates.tolist()) if self.rate else ()):
            if cv and (part == 0 or (part + self.parts_gone) % len(self.rates) == 0):
                variance = max(cv**2, SMALLEST)
                factor = rng.gamma(1 / variance, variance)
            if rate:
                offsets = np.sort(rng.random(rng.poisson(rate * factor * width)))
                if at_start:
                    offsets = _SLIVER * (part + offsets / 2)
                yield from ((part + offsets) * width).tolist()

    def scaled(self, factor: float) -> Arrivals:
        return self._with(tuple(rate * factor for rate in self.rates), self.parts_gone)


@attrs.frozen
class Recorded(Arrivals):
    """What a log holds: arrival `times` within 0 to `span`, and perhaps the `stays`.

    `stays[i][n]` is the time that customer n needs at position i of the path. One list serves
    for every position. Without `stays`, they are drawn from the laws of service.
    `start` is how long after a Monday's midnight its time 0 is, which places it among shifts.
    """

    tag = "recorded"
    example = {"times": (0.5, 1.0, 1.0, 3.0), "span": 4.0}
    has_ties = True
    _may_end = True
    times: Times = attrs.field(repr=False)
    span: Time
    stays: tuple[Times, ...] = attrs.field(default=(), repr=False)
    start: Delay | None = attrs.field(default=None, kw_only=True)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        keep_members(cls, ["start"])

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

    @property
    def doubt(self) -> None:
        """A log has no long run to compare its rate with."""

    def draw(self, rng: np.random.Generator) -> Iterator[float]:
        return iter(self.times)

    def scaled(self, factor: float) -> Arrivals:
        raise Unsupported(
            "Recorded arrivals are what happened, and cannot be scaled. "
            "Fit a model to the log with `lossnet fit`, and scale that."
        )
