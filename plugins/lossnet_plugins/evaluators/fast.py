import attrs

from lossnet.plugin import Simulation


@attrs.frozen
class Fast(Simulation):
    """Compiled simulation on all cores, of many allocations at once."""

    name = "fast"
    precedence = 1
    takes_seasons = True
    takes_routes = True
    usual_customers = 1_000_000
