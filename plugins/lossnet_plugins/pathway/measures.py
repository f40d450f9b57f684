"""What a pathway reports about one allocation, beyond the measures of any loss model."""

import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, Measured, Ratio, Tallies
from lossnet_plugins.pathway.steps import steps_of


def with_waiting(measured: Measured, network: Network, tallies: Tallies) -> Measured:
    """The measures of a loss model, with those of queues and held servers added."""
    burst = getattr(measured["overall"][""]["loss"], "burst", None)

    def of_customers(chosen: slice) -> dict[str, Ratio]:
        def total(key: str) -> Floats:
            return np.asarray(tallies[key][:, chosen].sum(axis=1))

        arrived = total("arrived")
        return {
            "abandoned": Ratio(total("abandoned"), arrived, burst, most=1),
            "waited": Ratio(total("waited"), arrived, burst, most=1),
            "wait": Ratio(total("wait"), arrived),
        }

    measured["overall"][""] |= of_customers(slice(None))
    for k, row in enumerate(measured["classes"].values()):
        row |= of_customers(slice(k, k + 1))
    time = tallies["time"]
    for s, row in enumerate(measured["stations"].values()):
        row["occupancy"] = Ratio(tallies["busy"][:, s], time)
        row["held"] = Ratio(tallies["held"][:, s], time)
        if steps_of(network).is_unlimited[s]:
            row["utilisation"] = Ratio(0 * time, 0 * time)
    return measured
