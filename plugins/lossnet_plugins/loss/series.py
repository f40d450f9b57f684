"""Model I of Patch, Squillante and van de Ven (2022)."""

import attrs

from lossnet.plugin import TIMING, Customer, Journey
from lossnet_plugins.loss.paths import PathModel


@attrs.frozen
class Series(PathModel):
    """A customer needs every station of the path in turn, and is lost at the first full one."""

    name = "series"
    precedence = 1
    aliases = ("I",)
    honours = PathModel.honours | TIMING
    engines = {
        "fast": "lossnet_plugins.loss.replay.engine:InTurn",
        "exact": "lossnet_plugins.loss.markov.engines:InTurn",
    }

    def journey(self, customer: Customer) -> Journey:
        for position in customer.positions:
            if not customer.ask(position):
                return None
            yield from customer.stay(position)
        return customer.reward(position)
