"""Laws of service times and of gaps between arrivals."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, get_args

import attrs
import numpy as np

from lossnet.core.errors import InputError, Unsupported
from lossnet.core.fields import Delay, Floats, Number, Numbers, RateMatrix, Time, Times
from lossnet.core.rounding import significant
from lossnet.core.schema import Tagged, is_built_in, structure
from lossnet.network import lookup, markov_claims, pilot

MOST_PHASES = 200
TOLERANCE = 1e-5  # files carry about six digits
Variation = Annotated[float, Number(least=0.001, most=100)]
_PLUS = Number(least=0, unit="time")
_RATE = Number(positive=True, unit="rate")


# A subclass without slots would inherit the pickling of no fields, and lose its own.
@attrs.frozen(getstate_setstate=False)
class Law(Tagged):
    """A law of non-negative times.

    A subclass has a `name`, a `mean`, a coefficient of variation `cv`, and `sample`. Its fields
    are its keys in a network file. `cv` is `math.inf` if the variance is infinite.
    """

    kind = "laws"
    tag_key = "distribution"
    shared_keys = ("plus",)
    example: ClassVar[Mapping[str, Any]] = {"mean": 2.0, "cv": 1.5}
    has_ties: ClassVar[bool] = False  # whether two draws can be equal
    _draws = "sample"
    _needs = ("mean", "cv")
    _claims = {"has_ties": True, "phases": lambda self: None}

    if TYPE_CHECKING:

        @property
        def mean(self) -> float: ...
        @property
        def cv(self) -> float: ...

    @property
    def residual(self) -> float:
        """The mean time that a service found in progress has left: the law's memory."""
        return self.mean * (1 + self.cv**2) / 2

    @property
    def plus(self) -> float:
        """The fixed time that is added to every draw. `mean` and `cv` include it."""
        return 0.0

    @property
    def unshifted(self) -> "Law":
        """The law without its `plus`."""
        return self

    @property
    def doubt(self) -> str | None:
        if is_built_in(type(law := self.unshifted)):
            return None
        return pilot.wrong_law(law) or markov_claims.wrong_phases(law)

    def shifted(self, time: float) -> "Law":
        """The law with `time` more added to every draw."""
        plus = self.plus + _read("plus", time, _PLUS, None)
        return Shifted(self.unshifted, plus) if plus else self

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """An array of `size` independent draws, made with `rng` alone."""
        raise NotImplementedError

    def stream(self, rng: np.random.Generator) -> Iterator[float]:
        """Draws without end, one at a time."""
        while True:
            yield from self.sample(rng, 1024).tolist()

    def phases(self) -> tuple[Floats, Floats] | None:
        """The initial vector and generator of the law as a phase-type one, if it is that."""
        return None

    @classmethod
    def choose(cls, table: dict[str, Any], time_unit: str | None) -> tuple[type, dict[str, Any]]:
        if plus := _read("plus", table.pop("plus", 0), _PLUS, time_unit):
            return Shifted, {"unshifted": structure(table, Law, time_unit), "plus": plus}
        member = cls.member(lookup.members(cls.kind), table)
        if "rate" in table and attrs.fields_dict(member).keys() & {"mean", "rate"} == {"mean"}:
            if "mean" in table:
                raise InputError(
                    f"has both rate = {table['rate']} and mean = {table['mean']}. Keep one of them."
                )
            table["mean"] = 1 / _read("rate", table.pop("rate"), _RATE, time_unit)
        return member, table


def _read(key: str, value: object, number: Number, time_unit: str | None) -> float:
    try:
        return number.read(value, time_unit)
    except InputError as error:
        raise InputError(f"{key} = {error}") from None


@attrs.frozen
class Shifted(Law):
    """A draw from `unshifted`, and a fixed time more. It is never phase-type."""

    unshifted: Law
    plus: Delay

    @property
    def tag(self) -> str:  # type: ignore[override]
        return f"shifted {self.unshifted.tag}"

    @property
    def has_ties(self) -> bool:  # type: ignore[override]
        return self.unshifted.has_ties

    @property
    def mean(self) -> float:
        return self.unshifted.mean + self.plus

    @property
    def cv(self) -> float:
        return self.unshifted.cv * self.unshifted.mean / self.mean

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.unshifted.sample(rng, size) + self.plus

    def to_table(self) -> dict[str, Any]:
        return {**self.unshifted.to_table(), "plus": self.plus}


@attrs.frozen
class Exponential(Law):
    """Times with no memory: the cv is 1."""

    tag = "exponential"
    precedence = 1
    mean: Time
    cv: ClassVar[float] = 1.0

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.standard_exponential(size) * self.mean

    def phases(self) -> tuple[Floats, Floats]:
        return np.ones(1), np.array([[-1 / self.mean]])

    def to_table(self) -> dict[str, Any]:
        if type(self) is not Exponential:  # only the default can do without its name
            return super().to_table()
        rate = significant(1 / self.mean)
        is_neater = 1 / rate == self.mean and len(str(rate)) < len(str(self.mean))
        return {"rate": rate} if is_neater else {"mean": self.mean}


@attrs.frozen
class Deterministic(Law):
    """Always the same time."""

    tag = "deterministic"
    has_ties = True
    mean: Time
    cv: ClassVar[float] = 0.0

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.full(size, self.mean)


@attrs.frozen
class Coxian(Law):
    """One exponential phase, and perhaps a second.

    A draw is mean/2 × (E₁ + B·E₂/q), where B is 1 with chance q = 1/(2cv²).
    """

    tag = "coxian"
    mean: Time
    cv: Variation

    def __attrs_post_init__(self) -> None:
        if self.cv < math.sqrt(0.5) - TOLERANCE:
            raise InputError(
                f"cv = {self.cv:g} is below 0.70711, the least a coxian law has. "
                'Use distribution = "gamma" for steadier times.'
            )

    @property
    def chance(self) -> float:
        """The chance of a second phase."""
        return min(1.0, 0.5 / self.cv**2)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        second = (rng.random(size) < self.chance) * rng.exponential(1 / self.chance, size)
        return self.mean / 2 * (rng.exponential(1, size) + second)

    def phases(self) -> tuple[Floats, Floats]:
        generator = np.array([[-1, self.chance], [0, -self.chance]]) * 2 / self.mean
        return np.array([1.0, 0.0]), generator


@attrs.frozen
class Lognormal(Law):
    """Times whose logarithm is normal."""

    tag = "lognormal"
    mean: Time
    cv: Variation

    @property
    def sigma(self) -> float:
        return math.sqrt(math.log1p(self.cv**2))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        # The same draws as `rng.lognormal`, which cannot use vector instructions for the powers.
        draws = rng.standard_normal(size)
        draws *= self.sigma
        draws += math.log(self.mean) - self.sigma**2 / 2
        return np.exp(draws, out=draws)


@attrs.frozen
class Gamma(Law):
    """The gamma distribution, which is Erlang's if 1/cv² is whole."""

    tag = "gamma"
    mean: Time
    cv: Variation

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self.cv**-2, self.mean * self.cv**2, size)

    def phases(self) -> tuple[Floats, Floats] | None:
        stages = round(self.cv**-2)
        if not 1 <= stages <= MOST_PHASES or abs(stages * self.cv**2 - 1) > TOLERANCE:
            return None
        return np.eye(stages)[0], (np.eye(stages, k=1) - np.eye(stages)) * stages / self.mean


@attrs.frozen
class Weibull(Law):
    """The Weibull distribution, whose shape follows from the cv."""

    tag = "weibull"
    mean: Time
    cv: Variation

    @functools.cached_property
    def shape(self) -> float:
        from scipy.optimize import brentq

        def excess(shape: float) -> float:
            log_moment_ratio = math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)
            return log_moment_ratio - math.log1p(self.cv**2)

        return float(brentq(excess, 0.05, 5_000))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.mean / math.gamma(1 + 1 / self.shape) * rng.weibull(self.shape, size)


@attrs.frozen
class Uniform(Law):
    """Any time from `low` to `high`, each as likely as the next."""

    tag = "uniform"
    example = {"low": 1.0, "high": 3.0}
    low: Delay
    high: Time

    def __attrs_post_init__(self) -> None:
        if self.low >= self.high:
            raise InputError(
                f"low = {self.low:g} is not below high = {self.high:g}. "
                'Swap them, or use distribution = "deterministic" for a fixed time.'
            )

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def cv(self) -> float:
        return (self.high - self.low) / math.sqrt(12) / self.mean

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.uniform(self.low, self.high, size)


@attrs.frozen(slots=False)
class Empirical(Law):
    """One of `values`, each as likely as the next."""

    tag = "empirical"
    example = {"values": (0.5, 1.0, 4.5)}
    has_ties = True
    values: Times = attrs.field(repr=lambda values: f"<{len(values)} values>")

    def __attrs_post_init__(self) -> None:
        if not any(self.values):
            raise InputError("every entry of values is 0. Give at least one positive time.")

    @functools.cached_property
    def mean(self) -> float:
        return float(np.mean(self.values))

    @functools.cached_property
    def cv(self) -> float:
        return float(np.std(self.values)) / self.mean

    @functools.cached_property
    def _array(self) -> Floats:
        return np.array(self.values)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self._array[rng.integers(len(self.values), size=size)]


@attrs.frozen
class PhaseType(Law):
    """The time until a Markov chain, started from `initial`, leaves the states of `generator`."""

    tag = "phase-type"
    example = {"initial": (0.75, 0.25), "generator": ((-2.0, 1.0), (0.0, -0.5))}
    initial: Annotated[tuple[float, ...], Numbers(Number(least=0, most=1))]
    generator: RateMatrix

    def __attrs_post_init__(self) -> None:
        generator = rate_matrix("generator", self.generator, len(self.initial))
        if abs(sum(self.initial) - 1) > TOLERANCE:
            raise InputError(f"initial sums to {sum(self.initial):g}. Make it sum to 1.")
        exits, totals = -generator.sum(axis=1), -generator.diagonal()
        if np.any(totals <= 0) or np.any(exits < -TOLERANCE * totals):
            raise InputError(
                "generator needs a negative diagonal and rows that sum to 0 or less. "
                "Put minus each phase's total rate on the diagonal."
            )
        if not reaches(generator)[:, exits > 1e-12 * totals].any(axis=1).all():
            raise InputError("generator has phases that never end. Make a row sum to less than 0.")

    def _moment(self, order: int) -> float:
        initial, generator = PhaseType.phases(self)
        for _ in range(order):
            initial = np.asarray(np.linalg.solve(-generator.T, initial), float)
        return math.factorial(order) * float(initial.sum())

    @property
    def mean(self) -> float:
        return self._moment(1)

    @property
    def cv(self) -> float:
        return math.sqrt(max(self._moment(2) / self.mean**2 - 1, 0))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        initial, generator = PhaseType.phases(self)
        totals = -generator.diagonal()
        onward = np.cumsum(generator / totals[:, None] + np.eye(len(totals)), axis=1)
        times, running = np.zeros(size), np.arange(size)
        phase = rng.choice(len(totals), size, p=initial)
        while len(running):
            times[running] += rng.exponential(1 / totals[phase])
            phase = (rng.random((len(running), 1)) >= onward[phase]).sum(axis=1)
            running, phase = running[phase < len(totals)], phase[phase < len(totals)]
        return times

    def phases(self) -> tuple[Floats, Floats]:
        return np.array(self.initial) / sum(self.initial), np.array(self.generator)


def quickened(law: Law, factor: float) -> Law:
    """The law with every draw divided by `factor`. Annotations say which keys are times."""
    if not law.mean:
        return law
    changes: dict[str, Any] = {}
    for field in attrs.fields(type(law)):
        power = -1 if field.name == "mean" else _power(field.type)
        if isinstance(value := getattr(law, field.name), Law):
            changes[field.alias] = quickened(value, factor)
        elif isinstance(value, tuple) and value and isinstance(value[0], Law):
            changes[field.alias] = tuple(quickened(each, factor) for each in value)
        elif power and field.init and value is not None:
            changes[field.alias] = _tuples(np.multiply(value, factor**power).tolist())
    quicker = attrs.evolve(law, **changes)
    if not np.allclose([quicker.mean * factor / law.mean, quicker.cv], [1, law.cv], atol=1e-6):
        raise Unsupported(
            f"Gaps drawn from '{law.tag}' cannot be scaled to another demand. Annotate each of "
            "its keys that is a time as Time, and each that is a rate as Rate."
        )
    return quicker


def _power(annotation: Any) -> int:
    """1 for an annotation of rates, -1 for one of times, and otherwise 0."""
    if isinstance(annotation, Number | Numbers):
        number = annotation if isinstance(annotation, Number) else annotation.each
        return {"rate": 1, "time": -1}.get(number.unit or "", 0)
    return next(filter(None, map(_power, get_args(annotation))), 0)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def rate_matrix(key: str, rows: RateMatrix, size: int) -> Floats:
    """The rows as a square array with no negative rate off the diagonal."""
    if size > MOST_PHASES:
        raise InputError(f"{key} has {size} states; the limit is {MOST_PHASES}. Merge some.")
    if not size or len(rows) != size or any(len(row) != size for row in rows):
        raise InputError(f"{key} is not square. Give {size or 2} rows of {size or 2} numbers.")
    matrix = np.array(rows, dtype=float)
    if (lowest := (matrix - np.diag(matrix.diagonal())).min()) < 0:
        raise InputError(f"{key} has {lowest:g} off its diagonal. Give rates of 0 or more there.")
    return matrix


def reaches(rates: Floats) -> Any:
    """Entry [i, j] says whether a chain with these rates can get from state i to state j."""
    reach = (rates > 0) | np.eye(len(rates), dtype=bool)
    for _ in range(len(rates).bit_length()):
        reach = reach @ reach
    return reach
