"""A network as it is in one of its scenarios, for a task that knows nothing of scenarios."""

import textwrap

import attrs

from lossnet.network.changes import BASE
from lossnet.network.network import Network
from lossnet.network.words import LONGEST_NOTE
from lossnet.render.view import listed_changes
from lossnet.tasks.optimise.goals import edited


def of_scenario(network: Network, name: str, is_search: bool = False) -> Network:
    """With a note of what the scenario changes.

    A search gets no capacity, or it would call the figures of those servers today's.
    """
    if name == BASE:
        return network
    changed = network.scenario(name)
    if is_search:
        changed = edited(
            changed, lambda group, *_: {"capacity": None} if group == "stations" else {}
        )
    keys = listed_changes(network.scenarios[name])
    note = f"This is the scenario '{name}', with {keys or 'no change'}."
    notes = (textwrap.shorten(note, LONGEST_NOTE), *changed.notes)
    return attrs.evolve(changed, name=f"{network.name} ({name})", notes=notes)
