"""A network as it is in one of its scenarios, for a task that knows nothing of scenarios."""

import textwrap

import attrs

from lossnet.network.changes import BASE
from lossnet.network.network import Network
from lossnet.network.words import LONGEST_NOTE
from lossnet.render.view import listed_changes


def of_scenario(network: Network, name: str) -> Network:
    """With a note of what the scenario changes."""
    if name == BASE:
        return network
    changed = network.scenario(name)
    keys = listed_changes(network.scenarios[name])
    note = f"This is the scenario '{name}', with {keys or 'no change'}."
    notes = (textwrap.shorten(note, LONGEST_NOTE), *changed.notes)
    return attrs.evolve(changed, name=f"{network.name} ({name})", notes=notes)
