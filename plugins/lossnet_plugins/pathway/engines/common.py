"""What every engine asks of a pathway before it starts."""

from lossnet import Network, Unsupported
from lossnet.plugin import Floats, horizon
from lossnet_plugins.pathway.steps import steps_of


def is_random(network: Network) -> bool:
    """Whether replications differ. They do not if a log leaves nothing to chance."""
    layout, steps = network.layout, steps_of(network)
    return (
        not horizon.is_all_recorded(layout)
        or any(len(stream.classes) > 1 for stream in layout.streams)
        or any(len(choice.steps) > 1 for choice in (*steps.start, *steps.next))
        or any(law.cv > 0 for law in (*steps.patience, *steps.delay) if law)
    )


def require_whole_servers(network: Network, allocations: Floats) -> None:
    if steps_of(network).waits.any() and (allocations % 1).any():
        raise Unsupported(
            "A pathway in which customers wait needs a whole number of servers at each "
            "station. Round the capacities, or choose an optimiser that tries whole numbers."
        )
