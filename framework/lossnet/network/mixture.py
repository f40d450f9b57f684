"""A law that mixes others, and the time of exactly 0 that one of them may be."""

import functools
import math
from typing import Annotated, Any

import attrs
import numpy as np

from lossnet.core.errors import InputError, Unsupported
from lossnet.core.fields import Floats, Number, Numbers
from lossnet.core.schema import is_built_in
from lossnet.network.laws import MOST_PHASES, Deterministic, Exponential, Law, quickened

MOST_MIXED, MOST_NESTED = 200, 4


@attrs.frozen
class _Zero(Law):
    """Reads { mean = 0 }, which every other law refuses, as a fixed time of 0."""

    mean: Annotated[float, Number(least=0, most=0, unit="time")]

    def __new__(cls, mean: float) -> Any:
        return Deterministic(0.0)  # which is still refused if it is passed on as a service time

    @classmethod
    def choose(cls, table: dict[str, Any], time_unit: str | None) -> tuple[type, dict[str, Any]]:
        cls.member((Deterministic, Exponential), table)
        return cls, table


# The annotation of a time that may be 0 for everybody, as a patience may.
LawOrZero = Law | _Zero


@attrs.frozen
class Mixture(Law):
    """A draw from one of the distributions `of`, chosen in proportion to `weights`."""

    tag = "mixture"
    _gives_way = True  # plugins had a law of this name first
    example = {"of": ({"mean": 1.0}, {"mean": 4.0}), "weights": (0.75, 0.25)}
    of: tuple[LawOrZero, ...]
    weights: Annotated[tuple[float, ...], Numbers(Number(least=0, unit="fraction"))] | None = None

    def __attrs_post_init__(self) -> None:
        if not 1 <= len(self.of) <= MOST_MIXED:
            raise InputError(
                f"of has {len(self.of):,} distributions. Give from 1 to {MOST_MIXED}, as in "
                "of = [{ mean = 1 }, { mean = 10 }]."
            )
        if self.weights is not None and len(self.weights) != len(self.of):
            raise InputError(
                f"of has {len(self.of)} distributions, and weights has {len(self.weights)} "
                "numbers. Give one weight for each."
            )
        if self.weights is not None and not any(self.weights):
            raise InputError("every weight is 0. Make at least one positive.")
        if _depth(self) > MOST_NESTED:
            raise InputError(f"mixtures are nested over {MOST_NESTED} deep. List the parts in one.")
        if not self.mean:
            raise InputError("every draw is 0. Give some weight to a positive time.")

    @functools.cached_property
    def parts(self) -> tuple[tuple[float, Law], ...]:
        """Each law that can be drawn, after its probability."""
        weights = (1.0,) * len(self.of) if self.weights is None else self.weights
        total = math.fsum(weights)
        return tuple((w / total, law) for w, law in zip(weights, self.of, strict=True) if w)

    @property
    def has_ties(self) -> bool:  # type: ignore[override]
        return any(law.has_ties for _, law in self.parts)

    @functools.cached_property
    def mean(self) -> float:
        return math.fsum(chance * law.mean for chance, law in self.parts)

    @functools.cached_property
    def cv(self) -> float:
        """By the law of total variance."""
        variance = sum(
            chance * ((law.cv * law.mean) ** 2 + (law.mean - self.mean) ** 2)
            for chance, law in self.parts
        )
        return math.sqrt(variance) / self.mean

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        bounds = np.cumsum([chance for chance, _ in self.parts])[:-1]
        chosen, draws = bounds.searchsorted(rng.random(size), "right"), np.empty(size)
        for number, (_, law) in enumerate(self.parts):
            if len(places := np.flatnonzero(chosen == number)):
                draws[places] = law.sample(rng, len(places))
        return draws

    def phases(self) -> tuple[Floats, Floats] | None:
        """The parts' chains side by side, if each has one."""
        from scipy.linalg import block_diag

        chains = [(chance, *each) for chance, law in self.parts if (each := law.phases())]
        if len(chains) < len(self.parts) or sum(len(each[1]) for each in chains) > MOST_PHASES:
            return None
        initial = np.concatenate([chance * start for chance, start, _ in chains])
        return initial, block_diag(*(generator for _, _, generator in chains))


def unmixed(law: Law) -> list[tuple[float, Law]]:
    """The laws, none a mixture, that a draw comes from, each after its probability."""
    if type(mixture := law.unshifted) is not Mixture:
        return [(1.0, law)]
    return [
        (p * q, each.shifted(law.plus)) for p, part in mixture.parts for q, each in unmixed(part)
    ]


def stretched(law: Law, factor: float) -> Law:
    """The law with every draw multiplied by `factor`, but for any `plus`."""
    if type(base := law.unshifted) is Mixture:
        base = attrs.evolve(base, of=tuple(stretched(each, factor) for each in base.of))
        return base.shifted(law.plus)
    require_scalable(type(base))
    try:
        return quickened(base, 1 / factor).shifted(law.plus)
    except Unsupported:
        raise Unsupported(
            f"the distribution '{base.tag}' changes its shape with its mean, and so cannot be "
            "scaled. Change its own keys instead."
        ) from None


def require_scalable(kind: type[Law]) -> None:
    if not is_built_in(kind) and "mean" not in attrs.fields_dict(kind):
        raise Unsupported(
            f"the distribution '{kind.tag}' has no key mean, and so cannot be scaled. Change its "
            f"own keys instead: {', '.join(attrs.fields_dict(kind))}."
        )


def with_mean(law: Law, mean: float) -> Law:
    """The law stretched until it has this mean without its `plus`."""
    fixed = math.fsum(chance * each.plus for chance, each in unmixed(law.unshifted))
    if mean <= fixed or law.unshifted.mean <= fixed:
        raise InputError(
            f"the plus of its parts adds {fixed:g} to the mean, and is not scaled. Change that too."
        )
    return stretched(law, (mean - fixed) / (law.unshifted.mean - fixed))


def _depth(law: Law) -> int:
    return 1 + max(map(_depth, base.of)) if isinstance(base := law.unshifted, Mixture) else 0
