"""What a network says to its readers: its own words for things, and its notes."""

import re
from typing import Any

import attrs

from lossnet.core.errors import InputError, echo
from lossnet.core.text import one_line

MOST_NOTES, LONGEST_NOTE, LONGEST_WORD = 1_000, 2_000, 40
_UNCHANGED = ("staff", "personnel", "aircraft", "equipment", "series")
_PLURALS = {
    "person": "people", "child": "children", "man": "men", "woman": "women", "bus": "buses",
    "midwife": "midwives", "shelf": "shelves", "analysis": "analyses", "cache": "caches",
    **{word: word for word in _UNCHANGED},
}  # fmt: skip
_SINGULARS = {many: one for one, many in _PLURALS.items()}


@attrs.frozen
class Noun:
    """A word in both numbers."""

    one: str
    many: str

    def of(self, number: float) -> str:
        """The form that follows `number`."""
        return self.one if number == 1 else self.many

    def count(self, number: float) -> str:
        """Such as "1 bed" or "1,200 beds"."""
        return f"{number:,.10g} {self.of(number)}"


@attrs.frozen(kw_only=True)
class Words:
    """A network's `[words]`. Either number will do where English makes the other by rule."""

    server: str | None = None
    servers: str | None = None
    customer: str | None = None
    customers: str | None = None
    station: str | None = None
    stations: str | None = None

    def __attrs_post_init__(self) -> None:
        for key, word in attrs.asdict(self).items():
            if word is None:
                continue
            if not word.strip() or len(word) > LONGEST_WORD or one_line(word) != word:
                raise InputError(
                    f'{key} = {echo(word)} is not a name. Give one such as "bed", on one line '
                    f"and of at most {LONGEST_WORD} characters."
                )

    def noun(self, key: str) -> Noun:
        """The word for "server", "customer" or "station"."""
        one, many = getattr(self, key), getattr(self, f"{key}s")
        if one and many:
            return Noun(one.strip(), many.strip())
        word = (one or many or key).strip()
        # In "member of staff" the first noun takes the number, and in "ICU bed" the last.
        head, of, rest = word.partition(" of ")
        start, space, last = head.rpartition(" ")
        is_plural = bool(many) or _is_plural(last)
        other = f"{start}{space}{_singular(last) if is_plural else _plural(last)}{of}{rest}"
        return Noun(other, word) if is_plural else Noun(word, other)


def _is_plural(word: str) -> bool:
    return word.lower() in _SINGULARS or bool(re.search("[^siu]s$", word))


def _irregular(word: str, forms: dict[str, str]) -> str | None:
    form = forms.get(word.lower())
    return form and word[0] + form[1:]


def _plural(word: str) -> str:
    if re.search("[^aeiou]y$", word):
        return word[:-1] + "ies"
    return _irregular(word, _PLURALS) or word + ("es" if re.search("([sxz]|[cs]h)$", word) else "s")


def _singular(word: str) -> str:
    regular = re.sub("(?<=ss|ch|sh)es$|(?<=x)es$|s$", "", re.sub("ies$", "y", word))
    return _irregular(word, _SINGULARS) or regular


def require_short(notes: Any) -> None:
    if not isinstance(notes, list | tuple):
        return  # it is refused as no list
    if len(notes) > MOST_NOTES:
        raise InputError(f"there are {len(notes):,}; the limit is {MOST_NOTES:,}. Merge some.")
    for number, note in enumerate(notes, start=1):
        if isinstance(note, str) and len(note) > LONGEST_NOTE:
            raise InputError(
                f"note {number} has {len(note):,} characters; the limit is {LONGEST_NOTE:,}. "
                "Shorten it, or split it."
            )
