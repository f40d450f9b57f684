import attrs

from lossnet import Network
from lossnet.plugin import LossModel, Model, Simulation, Simulator


@attrs.frozen
class SimPy(Simulation):
    """Plain simulation in SimPy: slow, and the reference for the others."""

    name = "simpy"
    precedence = 2
    takes_seasons = True
    takes_routes = True
    takes_shifts = True
    usual_customers = 100_000
    most_usual_customers = 1_000_000

    def supports(self, model: Model) -> bool:
        return self.name in model.engines or isinstance(model, LossModel)

    def refusal(self, network: Network) -> str | None:
        model = network.rules
        if isinstance(model, LossModel) and self.name not in model.engines:
            is_built_in = type(model).journey.__module__.startswith("lossnet_plugins.")
            if not is_built_in and network.layout.occupied.any():
                return (
                    f"it cannot tell where in the journey of '{model.name}' the customers of "
                    "`occupied` have got to. Leave that key out"
                )
        return super().refusal(network)

    def engine(self, network: Network) -> Simulator:
        if self.name in network.rules.engines:
            return super().engine(network)
        from lossnet_plugins.evaluators._journeys import Journeys

        return Journeys(network)
