"""Components that several tests put in place of real ones."""

import attrs
import numpy as np

from lossnet.plugin import Optimiser, Outcome, Surrogate


@attrs.frozen
class Unsuited(Surrogate):
    """A curve of a quantity that no model fits."""

    name = "unsuited"
    quantity = "nothing"


def answering(*allocation):
    @attrs.frozen
    class Fixed(Optimiser):
        name = "fixed"

        def search(self, problem):
            return Outcome(np.array(allocation, float), "done")

    return Fixed()
