"""Random numbers by SplitMix64, which hashes a counter and so needs no state.

They give the luck of a customer who meets a fractional server, the same in every allocation. They
also give the commonest draws, since a loop with no state becomes vector instructions.
"""

from typing import Any

import numpy as np

from lossnet.plugin import Exponential, Floats, Ints, Law, bare_kernel, inlined

_BITS = 15  # a chance must fit a signed lane of 16 bits
_VISIT_BITS = 18


def split(capacity: Floats) -> tuple[Ints, Ints]:
    """Whole servers, and the chance of one more as a count of the values that `luck` takes."""
    whole = np.floor(capacity)
    return whole.astype(np.int64), ((capacity - whole) * 2**_BITS).astype(np.int64)


@bare_kernel
def salt_from(salt: int, event: int) -> int:
    """The salt that gives the same luck when events are numbered from this one."""
    return salt + (event << _VISIT_BITS)


@inlined
def luck(salt: int, event: int, visit: int) -> int:
    """A uniform whole number. The extra server is there if it is low."""
    mixed = _mixed(salt + (event << _VISIT_BITS) + visit)
    return np.int64(mixed >> np.uint64(64 - _BITS))  # type: ignore[return-value]


def uniforms(rng: np.random.Generator, size: int, low: float, high: float) -> Floats:
    draws = np.empty(size)
    _fill_uniformly(rng.bit_generator.random_raw() >> 2, low, high, draws)
    return draws


def sample(law: Law, rng: np.random.Generator, size: int) -> Floats:
    if not isinstance(law, Exponential):
        return law.sample(rng, size)
    draws = uniforms(rng, size, 0.0, 1.0)
    np.log(draws, out=draws)
    draws *= -law.mean
    return draws


@bare_kernel
def _fill_uniformly(salt: int, low: float, high: float, draws: Floats) -> None:
    """Each share is the middle of one of 2**52 cells, and so is neither 0 nor 1."""
    for index in range(len(draws)):
        mixed = _mixed(salt + index)
        cell = np.int64((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(12))
        draws[index] = low + (high - low) * ((cell + 0.5) * 2.0**-52)


@inlined
def _mixed(counter: int) -> Any:
    """All but the hash's last step, which leaves the leading 31 bits as they are."""
    mixed = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
