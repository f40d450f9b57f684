"""Studies that compare optimisers and surrogates over networks and starts."""

from lossnet.comparison.results import Comparison
from lossnet.comparison.study import compare

__all__ = ["Comparison", "compare"]
