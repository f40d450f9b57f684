"""Components that suit no built-in model."""

import attrs

from lossnet.plugin import Surrogate


@attrs.frozen
class Unsuited(Surrogate):
    """A curve of a quantity that no model fits."""

    name = "unsuited"
    quantity = "nothing"
