"""Model II of Patch, Squillante and van de Ven (2022)."""

import attrs

from lossnet.plugin import TIMING, Customer, Journey
from lossnet_plugins.loss.paths import PathModel


@attrs.frozen
class Overflow(PathModel):
    """A customer takes the first station of the path with a free server, or is lost."""

    name = "overflow"
    precedence = 2
    aliases = ("II",)
    takes_reward_lists = True
    overflows = True
    honours = PathModel.honours | TIMING
    engines = {
        "fast": "lossnet_plugins.loss.replay.engine:FirstFree",
        "exact": "lossnet_plugins.loss.markov.engines:FirstFree",
    }

    def journey(self, customer: Customer) -> Journey:
        for position in customer.positions:
            if customer.ask(position):
                yield from customer.stay(position)
                return customer.reward(position)
        return None
