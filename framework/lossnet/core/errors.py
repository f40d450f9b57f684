"""What can go wrong, and the wording that messages share."""

import difflib
from collections.abc import Iterable

MOST_CHOICES_LISTED = 12
LONGEST_ECHO = 60


class LossnetError(Exception):
    """A failure that the user can act on. The message names the cause and the remedy."""

    exit_status = 2


class InputError(LossnetError, ValueError):
    """A file, an option or an argument is wrong."""


class Unsupported(InputError):
    """A component cannot handle this network, though another may."""


class Infeasible(LossnetError):
    """No allocation was found that meets the limits and the targets."""

    exit_status = 1


class LossnetWarning(UserWarning):
    """The work went on, but the user should know something about it."""


def echo(value: object) -> str:
    """A user's value as a message quotes it: short, and text as it was typed."""
    if isinstance(value, int) and abs(value) > 10**LONGEST_ECHO:
        return "a huge number"
    text = value if isinstance(value, str) else repr(value)
    if len(text) > LONGEST_ECHO:
        text = text[:LONGEST_ECHO] + "…"
    return f"'{text}'" if isinstance(value, str) else text


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest valid one, or else the choices."""
    by_folded = {choice.casefold(): choice for choice in choices}
    typed = str(word).casefold()[: 4 * LONGEST_ECHO]
    if nearest := difflib.get_close_matches(typed, by_folded, n=1, cutoff=0.6):
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    if not by_folded:
        return "There are none to choose from."
    return f"Choose from: {some_of(by_folded.values())}."


def some_of(names: Iterable[str], most: int = MOST_CHOICES_LISTED) -> str:
    """Names joined by commas, cut short when there are many."""
    listed = list(names)
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
