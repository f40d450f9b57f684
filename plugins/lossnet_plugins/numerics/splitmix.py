"""SplitMix64, a random generator that hashes a counter and so needs no state."""

from typing import Any

from numpy import uint64

from lossnet.plugin import bare_kernel


@bare_kernel
def splitmix(seed: Any, number: Any) -> Any:
    """The generator's `number`-th 64 bits, counting from 1."""
    bits = uint64(seed) + uint64(number) * uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))
