"""The controller: whom to admit, when capacity is fixed."""

from typing import Any

import attrs

from lossnet.components.base import Component
from lossnet.components.model import Model
from lossnet.components.policies.policy import Policy
from lossnet.components.policies.traffic import Traffic, holds_whole_path


@attrs.frozen
class Controller(Component):
    """Finds an admission policy. A subclass writes `policy`, and the host measures the answer."""

    kind = "controllers"

    def supports(self, model: Model) -> bool:
        return holds_whole_path(model)

    def policy(self, traffic: Traffic, judge: Any) -> Policy:
        """A policy for this traffic, or raise `Unsupported`. `judge` is a `Judge`."""
        raise NotImplementedError
