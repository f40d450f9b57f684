"""YAML with no guessing of types: `no`, `010` and `12:30` stay the text that was typed.

The schema knows which keys take numbers, and reads them from the text. Nothing is constructed from
a tag, and aliases are counted at their full size.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from lossnet.core.errors import InputError, echo
from lossnet.files.syntax_errors import COMMA_REMEDY, MOST_DEPTH, TOO_DEEP, BadSyntax

MOST_ALIASED = 1_000_000  # values that aliases may repeat: room for large networks, against memory
_NOTHING = ("", "~", "null", "Null", "NULL")
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")  # these read back as the very same text
_PLAIN_TAGS = (
    None,
    "!",
    *(f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "map", "seq")),
)


def read_yaml(text: str) -> Any:
    try:
        loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
        return _Builder(yaml.parse(text, loader)).document()
    except yaml.MarkedYAMLError as error:
        if "nesting" in str(error.problem):
            raise InputError(TOO_DEEP) from None
        mark = error.problem_mark or error.context_mark
        line = min(mark.line, text.rstrip().count("\n")) + 1 if mark else None
        raise BadSyntax(str(error.problem), line) from None
    except yaml.YAMLError:
        raise BadSyntax("holds a control character") from None


class _Builder:
    """Builds plain data from the events of the YAML parser."""

    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.size = self.aliased = 0

    def document(self) -> Any:
        data = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and (node := self.node(event, 1)):
                if data is not None:
                    raise _at(event, "a second document starts", "Keep one network in a file.")
                data = node
        return data

    def node(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event)
        if depth > MOST_DEPTH + 1:
            raise InputError(TOO_DEEP)
        if event.tag not in _PLAIN_TAGS:
            raise _at(event, f"the tag {echo(event.tag)} is not read", "Remove it.")
        before, self.size = self.size, self.size + 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = event.value
            if event.implicit[0] and _WHOLE.fullmatch(value):
                value = int(value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.node(item, depth + 1) for item in self.within()]
        else:
            value = self.table(event, depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value, self.size - before
        return value

    def within(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            problem = f"*{event.anchor} refers to nothing"
            raise _at(event, problem, f"Mark an earlier value &{event.anchor}, or use quotes.")
        value, size = self.anchors[event.anchor]
        self.size, self.aliased = self.size + size, self.aliased + size
        if self.aliased > MOST_ALIASED:
            problem = f"aliases repeat more than the limit of {MOST_ALIASED:,} values"
            raise _at(event, problem, "Use fewer of them.")
        return value

    def table(self, start: Any, depth: int) -> dict[str, Any]:
        table: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self.within():
            if isinstance(key := self.node(event, depth), list | dict):
                raise _at(event, "a name holds brackets", "Put it in quotes.")
            key, value = str(key), self.node(after := next(self.events), depth)
            if value in _NOTHING and not getattr(after, "style", None):
                value = None
            if value is None and start.flow_style and key[:1].isdigit():
                raise _at(event, f"{echo(key)} has no value", COMMA_REMEDY)
            if key in table:
                raise _at(event, f"{echo(key)} is given twice", "Rename or remove one.")
            parents = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(parent, dict) for parent in parents):
                merged |= {k: v for parent in reversed(parents) for k, v in parent.items()}
            else:
                table[key] = value
        return merged | table


def _at(event: Any, problem: str, remedy: str) -> BadSyntax:
    return BadSyntax(problem, event.start_mark.line + 1, remedy)
