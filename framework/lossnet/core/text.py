"""Users' text, made safe to show."""

import re

# Control characters could drive a terminal, and overrides of direction could disguise a row.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: str) -> str:
    """Users' text with the characters that would act, rather than show, spelt out."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def one_line(text: str) -> str:
    """Like `printable`, for a name that must not break its row."""
    return re.sub("[\t\n\u2028\u2029]", " ", printable(text))
