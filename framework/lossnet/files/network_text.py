"""A network's data as text, with one line for each station and class."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lossnet.core.text import printable
from lossnet.files.numerals import number_text

# By the keys that lead to an entry, what to say above it. The empty tuple heads the file.
Comments = Mapping[tuple[str, ...], Sequence[str]]
_WIDTH = 100
_NUMBERS_A_LINE = 12
_NEEDS_ESCAPE = re.compile("[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]")
_YAML_WORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}


def to_text(data: Mapping[str, Any], language: str, comments: Comments) -> str:
    """`language` is "toml", "yaml" or "json", which has no comments."""
    if language == "json":
        return _json(data, 0) + "\n"
    lines = list(_comment(comments.get((), ())))
    if lines:
        lines.append("")
    for key, value in sorted(data.items(), key=lambda item: isinstance(item[1], Mapping)):
        if not isinstance(value, Mapping):
            lines += [*_comment(comments.get((key,), ())), _setting(key, value, language)]
            continue
        heading, indent = (f"[{key}]", "") if language == "toml" else (f"{key}:", "  ")
        lines += ["", *_comment(comments.get((key,), ())), heading]
        has_steps = any(_steps(row) for row in value.values())
        for name, row in value.items():
            body = (
                _section(key, name, row, language) if has_steps else [_entry(name, row, language)]
            )
            entry = [*_comment(comments.get((key, name), ())), *body]
            lines += [indent + line for line in entry]
    return "\n".join(lines) + "\n"


def _steps(row: Any) -> Mapping[str, Any]:
    steps = row.get("steps") if isinstance(row, Mapping) else None
    return steps if isinstance(steps, Mapping) else {}


def _section(group: str, name: str, row: Mapping[str, Any], language: str) -> list[str]:
    """A row with a line for each key and each step, since one line would be too long to edit."""
    steps = [_entry(key, step, language) for key, step in _steps(row).items()]
    kept = (key for key, value in row.items() if value is not None)
    keys = [_entry(key, row[key], language) for key in kept if key != "steps" or not steps]
    if language == "toml":
        return ["", f"[{group}.{_key(name)}]", *keys, *(f"steps.{line}" for line in steps)]
    keys += ["steps:", *(f"  {line}" for line in steps)] if steps else []
    return [f"{_key(name)}:", *(f"  {line}" for line in keys)]


def _comment(paragraphs: Sequence[str]) -> Iterator[str]:
    for paragraph in paragraphs:
        text = _NEEDS_ESCAPE.sub(" ", printable(paragraph))
        for line in textwrap.wrap(text, _WIDTH - 2, subsequent_indent="  ", break_on_hyphens=False):
            yield f"# {line}"


def _key(key: str) -> str:
    is_bare = re.fullmatch(r"[A-Za-z_][\w-]*", key, re.ASCII) and key.lower() not in _YAML_WORDS
    return key if is_bare else _scalar(key)


def _entry(key: str, value: Any, language: str) -> str:
    sign = " =" if language == "toml" else ":"
    return f"{_key(key)}{sign} {inline(value, language)}"


def _setting(key: str, value: Any, language: str) -> str:
    """An entry at the top of the file. Notes are sentences, so each has a line."""
    if key != "notes":
        return _entry(key, value, language)
    lines = [_scalar(note) for note in value]
    if language == "toml":
        return "\n".join(["notes = [", *(f"    {line}," for line in lines), "]"])
    return "\n".join(["notes:", *(f"  - {line}" for line in lines)])


def inline(value: Any, language: str = "toml") -> str:
    """A value as TOML or YAML writes it after a key."""
    if isinstance(value, Mapping):
        entries = (_entry(k, item, language) for k, item in value.items() if item is not None)
        return f"{{ {', '.join(entries)} }}" if value else "{}"
    if not isinstance(value, list):
        return _scalar(value)
    items = [inline(item, language) for item in value]
    if len(items) <= _NUMBERS_A_LINE or isinstance(value[0], str):
        return f"[{', '.join(items)}]"
    starts = range(0, len(items), _NUMBERS_A_LINE)
    lines = (", ".join(items[start : start + _NUMBERS_A_LINE]) for start in starts)
    return "[\n    " + ",\n    ".join(lines) + "]"


def _scalar(value: Any) -> str:
    """JSON's spelling, which all three languages read alike."""
    if isinstance(value, float):
        return number_text(value)
    text = json.dumps(value, ensure_ascii=False)
    return _NEEDS_ESCAPE.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def _json(value: Any, depth: int) -> str:
    if depth == 2 or not isinstance(value, Mapping):
        return json.dumps(value, ensure_ascii=False)
    indent = "  " * depth
    lines = (f"{indent}  {_scalar(key)}: {_json(item, depth + 1)}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
