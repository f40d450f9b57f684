"""The controller: whom to admit, when capacity is fixed."""

from typing import Any, ClassVar

import attrs

from lossnet.components.base import Component
from lossnet.components.loss.model import LossModel
from lossnet.components.model import Model
from lossnet.components.policies.policy import Policy
from lossnet.components.policies.traffic import Traffic, holds_whole_path
from lossnet.network.network import Network

NO_ROUTES = "it does not choose among routes"


@attrs.frozen(getstate_setstate=False)
class Controller(Component):
    """Finds an admission policy. A subclass writes `policy`, and the host measures the answer."""

    kind = "controllers"
    takes_routes: ClassVar[bool] = False  # whether `policy` allows for `traffic.has_routes`

    def supports(self, model: Model) -> bool:
        return holds_whole_path(model)

    def refusal(self, network: Network) -> str | None:
        if reason := super().refusal(network):
            return reason
        is_routed = isinstance(network.rules, LossModel) and network.layout.has_routes
        return NO_ROUTES if is_routed and not self.takes_routes else None

    def policy(self, traffic: Traffic, judge: Any) -> Policy:
        """A policy for this traffic, or raise `Unsupported`. `judge` is a `Judge`."""
        raise NotImplementedError
