"""`exact` for queueing networks: Jackson's theorem, and the Pollaczek–Khinchine formula."""

from typing import Any

import numpy as np

from lossnet import Network
from lossnet.plugin import Floats
from lossnet_plugins.queueing.traffic import has_product_form, traffic_of


class ProductForm:
    def __init__(self, network: Network) -> None:
        self.network, self.traffic = network, traffic_of(network)

    def refusal(self) -> str | None:
        if has_product_form(self.network):
            return None
        return (
            "it has no product form, which needs Poisson arrivals, and exponential work at every "
            "station that sends jobs on"
        )

    def solve(self, allocation: Floats) -> dict[str, Any]:
        traffic = self.traffic
        spent = np.full(len(allocation), np.inf)
        if traffic.is_stable(allocation):
            speed = np.where(traffic.load > 0, allocation, 1)
            wait = traffic.load / speed * traffic.residual / (speed - traffic.load)
            spent = traffic.visits * wait + traffic.load / speed
        return {"time": 1.0, "visits": traffic.visits, "spent": spent}
