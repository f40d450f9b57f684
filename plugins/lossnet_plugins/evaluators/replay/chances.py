"""The luck of a customer who meets a fractional server. Every allocation sees the same."""

import numpy as np

from lossnet.plugin import Floats, Ints, bare_kernel, inlined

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
    """A uniform whole number, by the SplitMix64 hash. The extra server is there if it is low."""
    mixed = np.uint64(salt + (event << _VISIT_BITS) + visit) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(mixed >> np.uint64(64 - _BITS))  # type: ignore[return-value]
