import attrs

from lossnet.plugin import Controller, Judge, LossModel, Model, Policy, Traffic
from lossnet_plugins.control.methods.confirmation import or_complete_sharing
from lossnet_plugins.control.methods.reserves import ReserveSearch
from lossnet_plugins.evaluators.fast import Fast


@attrs.frozen
class TrunkReservation(Controller):
    """The best `reserve` for each class, searched by simulation of the whole network."""

    name = "trunk-reservation"

    def supports(self, model: Model) -> bool:
        return isinstance(model, LossModel) and Fast().supports(model)

    def policy(self, traffic: Traffic, judge: Judge) -> Policy:
        search = ReserveSearch(judge)
        policy = Policy(traffic, reserve=search.run())
        return or_complete_sharing(policy, search.judge.fresh())
