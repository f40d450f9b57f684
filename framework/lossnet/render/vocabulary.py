"""The words in which a network's results are put to its readers."""

from lossnet.components.loss.model import LossModel, counts_wait
from lossnet.network.network import Network
from lossnet.network.words import Noun, Words


def capacity_noun(network: Network) -> Noun:
    """What an allocation counts: the network's word for a server, or else the model's own."""
    word = network.rules.capacity_word
    is_named = network.words.server or network.words.servers
    if is_named and (word == "servers" or isinstance(network.rules, LossModel)):
        return network.server
    return Noun(word.removesuffix("s"), word)


def lost(network: Network) -> str:
    """On a ward, a patient who is "lost" has died."""
    is_named = network.words.customer or network.words.customers
    return "turned away" if is_named and isinstance(network.rules, LossModel) else "lost"


def has_costs(network: Network) -> bool:
    """Whether a cost says more than a count of servers does. It does not if none was given."""
    if not isinstance(model := network.rules, LossModel) or model.aim(network) == "reward":
        return True
    is_priced = any(each.cost != 1 for each in network.decisions if each.max > 0)
    is_priced |= network.layout.rota is not None  # the sum over shifts is never there at once
    is_own = type(model).costs is not LossModel.costs or type(model).cost is not LossModel.cost
    return is_priced or is_own or network.limits.budget is not None


def goal(network: Network) -> str:
    """What the objective is."""
    return network.rules.goal(network).replace("customers", network.customer.many)


def aim(network: Network) -> str:
    """What a search looks for."""
    model, customers = network.rules, network.customer.many
    if not isinstance(model, LossModel) or type(model).goal is not LossModel.goal:
        return f"the highest objective ({goal(network)})"
    if model.aim(network) == "reward":
        return "the most reward less cost"
    if counts_wait(model, network):
        return "the least wait, within the limits"
    if model.aim(network) == "loss":
        fate = "late" if model.counts_late(network) else lost(network)
        return f"the fewest {customers} {fate}, within the limits"
    if has_costs(network):
        return "the least cost that meets the targets"
    return f"the fewest {capacity_noun(network).many} that meet the targets"


def headings(network: Network) -> dict[str, str]:
    """By the title or column that an export has, what readers see in its place."""
    if network.words == Words():
        return {}
    words = {
        "Stations": capitalised(network.station.many),
        "station": network.station.one,
        network.rules.capacity_word: capacity_noun(network).many,
    }
    if (fate := lost(network)) != "lost":
        words |= {"loss": fate, "loss today": f"{fate} today"}
        words["Classes"] = f"{capitalised(network.customer.many)} by class"
    return words


def is_unnamed(network: Network) -> bool:
    """Whether its one station has the name that `fit` gives where a log has no column for it."""
    return list(network.stations) == ["pool"]


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
