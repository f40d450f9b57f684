"""An arrival process with the classes that share it."""

import attrs

from lossnet.network.arrivals import Arrivals


@attrs.frozen(eq=False)
class Stream:
    """One arrival process, and the chance that an arrival belongs to each of its classes."""

    arrivals: Arrivals
    classes: tuple[int, ...]
    chances: tuple[float, ...]
