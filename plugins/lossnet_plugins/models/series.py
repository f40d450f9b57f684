"""Model I of Patch, Squillante and van de Ven (2022)."""

import attrs

from lossnet.plugin import Customer, Journey
from lossnet_plugins.models._paths import PathModel


@attrs.frozen
class Series(PathModel):
    """A customer needs every station of the path in turn, and is lost at the first full one."""

    name = "series"
    aliases = ("I",)
    engines = {
        "fast": "lossnet_plugins.evaluators.replay.engine:InTurn",
        "exact": "lossnet_plugins.evaluators.markov:InTurn",
    }

    def journey(self, customer: Customer) -> Journey:
        for position in customer.positions:
            if not customer.ask(position):
                return None
            yield from customer.stay(position)
        return customer.reward(position)
