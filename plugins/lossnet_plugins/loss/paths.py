"""What the built-in loss models share: how the functional form is fitted to a run."""

from typing import ClassVar

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, Form, LossModel, Surrogate, Tallies, erlang_b
from lossnet_plugins.loss.form import NEARLY, TINY, BlockingForm

# Less of a server than this counts as closed. A curve through a point so near 0 falls so steeply
# that it promises a sliver will serve everybody. More would discard sound observations.
_SLIVER = 0.1
_FEW_REFUSALS = 5  # expected of a visit, below which its own count is too noisy to trust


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
        """The form through these tallies. Erlang B stands in at a closed or unreached station."""
        layout = network.layout
        offered, refused = tallies["offered"].sum(axis=0), tallies["refused"].sum(axis=0)
        capacity = np.where(allocation < _SLIVER, 0, allocation)[layout.station]
        load = layout.by_station(offered * layout.mean * layout.units) / tallies["time"].sum()
        is_seen = (offered > 0) & (capacity > 0)
        likely = np.where(load > 0, load, np.maximum(allocation, 1))[layout.station]
        capacity = np.where(capacity > 0, capacity, np.maximum(likely, 1))
        observed = np.where(
            is_seen, refused / np.maximum(offered, TINY), erlang_b(capacity, likely)
        )
        if len(tallies["offered"]) > 1:
            # A rare class may see no refusal by luck, where its station's others see many.
            pooled = layout.by_station(refused) / np.maximum(layout.by_station(offered), TINY)
            is_scant = is_seen & (offered * pooled[layout.station] < _FEW_REFUSALS)
            observed = np.where(is_scant, np.maximum(observed, pooled[layout.station]), observed)
        least = np.minimum(NEARLY, 1 / np.maximum(offered, 1))
        observed = np.where(observed > 0, np.minimum(observed, 1 - NEARLY), least)
        tau = surrogate.calibrate(capacity, observed)
        asking = offered / np.maximum(layout.by_station(offered), TINY)[layout.station]
        # A closed station must open if that is what leaves a class with nowhere to go.
        is_stranded = tallies["lost"].sum(axis=0) >= tallies["arrived"].sum(axis=0) * (1 - NEARLY)
        unmet = (layout.rate * is_stranded)[layout.owner] * layout.mean * layout.units
        busy = tallies["busy"].sum(axis=0) / tallies["time"].sum()
        carried = np.where(busy > 0, busy, layout.by_station(unmet))
        return BlockingForm(network, surrogate, tau, self.overflows, asking, carried)
