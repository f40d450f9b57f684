"""What the built-in loss models share."""

import attrs

from lossnet import Network
from lossnet.plugin import LossModel


@attrs.frozen
class PathModel(LossModel):
    def has_closed_form(self, network: Network) -> bool:
        return self.is_erlang(network)
