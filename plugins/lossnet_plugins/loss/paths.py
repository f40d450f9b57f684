"""What the built-in loss models share."""

from typing import ClassVar

import attrs

from lossnet import Network
from lossnet.plugin import Floats, Form, LossModel, Surrogate, Tallies
from lossnet_plugins.loss.form import BlockingForm


@attrs.frozen
class PathModel(LossModel):
    fitted_quantity = "blocking"
    overflows: ClassVar[bool] = False

    def has_closed_form(self, network: Network) -> bool:
        return self.is_erlang(network)

    def fit(
        self,
        network: Network,
        surrogate: Surrogate,
        allocation: Floats,
        tallies: Tallies,
        previous: Form | None = None,
    ) -> Form:
        return BlockingForm.fitted(network, surrogate, allocation, tallies, self.overflows)
