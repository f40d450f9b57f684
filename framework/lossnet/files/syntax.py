"""TOML, JSON and YAML text as plain data, with the line and a remedy for every syntax error."""

import json
import re
import tomllib
from collections import Counter
from typing import Any

from lossnet.core.errors import InputError, echo
from lossnet.files.syntax_errors import COMMA_REMEDY, MOST_DEPTH, TOO_DEEP, BadSyntax

_KEY = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
# tomllib takes quadratic time over such a key.
_ENDLESS_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY}[ \t]*+){{{2 * MOST_DEPTH}}}")
_QUOTED = re.compile(r""""(?:[^"\\]|\\.)*+"|'[^']*+\'""")
_LONGEST_LINE = 2_000
_TYPOS = (
    ("[“”„‘’«»]", 'Replace the curly quotes by straight ones: ".'),
    ("[\xa0\u2007\u202f\u3000\u200b\ufeff]", "Replace the no-break or invisible space by a space."),
    ("[−–—] ?\\d|[＝，：｛｝［］]", "Retype the signs as plain ones: - = , : { } [ ]."),
    (r"[=:] *-?\d+,\d", COMMA_REMEDY),
    (r"[=:] *(True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (r"[=:\[,] *-?(\.\d|\d+\.(?!\d)|0\d)", "Write numbers as in 0.5, 5 or 5.0."),
)
_REMEDIES = {
    "toml": (
        *_TYPOS,
        (r"^\s*(//|;)", "Start a comment with #."),
        (r"^\s*\[[^\]=,]*([^\x00-\x7f]|\w \w)", 'Put the name in quotes: [stations."Süd 2"].'),
        (
            r"^[^=\[]*([^\w\s.\"=-]|[^\x00-\x7f]|\w +\w)[^=]*=",
            'Put the name in quotes: "Süd 2" = …',
        ),
        (r"= *\d[\d.]* *(%|/|[a-df-zA-Z])", 'Put a number with a unit in quotes: "36 hours".'),
        (r"= *\[? *(?!true|false|inf|nan)[^\W\d]", 'Put text in quotes: "acute".'),
        (r", *}", "Remove the comma before }."),
        (r"^[^=]*:|\{[^=]*:", "Write key = value, with = and not a colon."),
        (r"\{[^}]*$", "Close each { with } on the same line."),
    ),
    "json": (
        *_TYPOS,
        (r"//|/\*|#", "Remove the comment: JSON has none. TOML and YAML do."),
        (r", *[}\]]|^\s*[}\]]", "Remove any comma before } or ], and check that brackets pair up."),
        ("'", 'Use double quotes: ".'),
    ),
    "yaml": (("\t", "Indent with spaces, not tabs."), *_TYPOS[:3]),
}


def parse(text: str, language: str) -> dict[str, Any]:
    """The table that a whole file holds. `language` is "toml", "json" or "yaml"."""
    try:
        data = {"toml": _toml, "json": _json, "yaml": _yaml}[language](text) if text.strip() else {}
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except BadSyntax as error:
        raise InputError(_explain(error, text, language)) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number has thousands of digits. Shorten it.") from None
    if not data or not isinstance(data, dict):
        raise InputError("holds no keys and values. Start from the file of `lossnet init`.")
    _check_depth_and_text(data, 1)
    return data


def unfenced(text: str) -> str:
    """Without the ``` lines that come along when a file is copied from a page. Lines keep count."""
    if text.lstrip().startswith("```") and text.rstrip().endswith("```"):
        return re.sub(r"```.*", "", text.rstrip().removesuffix("```"), count=1)
    return text


def guess_language(text: str) -> str:
    """For a file whose name does not say, such as the network.toml.txt that Notepad saves."""
    first = re.search(r"^[ \t]*+[^#\s].*", text, re.MULTILINE)
    line = first[0].strip() if first else ""
    if line.startswith("{"):
        return "json"
    return "yaml" if re.match(r"---|%YAML|[^=\[]*:", line) else "toml"


def _toml(text: str) -> Any:
    if _ENDLESS_KEY.search(text):
        raise InputError(TOO_DEEP)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        problem, _, place = str(error).rpartition(" (at ")
        found = re.match(r"line (\d+)", place)
        line = int(found[1]) if found else text.rstrip().count("\n") + 1
        if re.search("overwrite|twice|Duplicate|redefine|mutate", problem):
            raise BadSyntax("a name is given twice", line, "Rename or remove one.") from None
        if "Unescaped" in problem or "hex value" in problem:
            raise BadSyntax(problem, line, "Write / or \\\\ for a backslash.") from None
        raise BadSyntax(problem, line) from None


def _json(text: str) -> Any:
    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(built := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            problem = f"{echo(key)} is given twice"
            raise BadSyntax(problem, _line_of_repeat(text), "Rename or remove one.")
        return built

    try:
        return json.loads(text, object_pairs_hook=table)
    except json.JSONDecodeError as error:
        raise BadSyntax(error.msg, error.lineno) from None


def _line_of_repeat(text: str) -> int | None:
    """Where the first JSON object to close with a repeated key repeats it."""
    keys: list[set[str]] = []
    repeats: dict[int, int] = {}
    for token in re.finditer(r'("(?:[^"\\]|\\.)*+")(\s*:)?|[{}]', text):
        if token[0] == "{":
            keys.append(set())
        elif token[0] == "}":
            if len(keys) in repeats:
                return text.count("\n", 0, repeats[len(keys)]) + 1
            keys.pop()
        elif token[2]:
            if (key := json.loads(token[1])) in keys[-1]:
                repeats.setdefault(len(keys), token.start())
            keys[-1].add(key)
    return None


def _yaml(text: str) -> Any:
    from lossnet.files.plain_yaml import read_yaml

    return read_yaml(text)


def _explain(error: BadSyntax, text: str, language: str) -> str:
    """The message for a syntax error, with the first remedy whose pattern is on its line."""
    if error.line is None:
        return f"{error.problem}. {error.remedy or 'Save it again as plain text.'}"
    line = "".join(text.split("\n", error.line)[error.line - 1 : error.line])[:_LONGEST_LINE]
    bare = _QUOTED.sub('""', line) if language != "json" else re.sub(r'"[^"]*"', '""', line)
    bare = bare if language == "json" else bare.partition("#")[0]
    if language == "yaml":  # its parser often stumbles a line late
        bare += "".join(text.split("\n", error.line)[max(error.line - 2, 0) :][:1])[:_LONGEST_LINE]
    remedies = (remedy for pattern, remedy in _REMEDIES[language] if re.search(pattern, bare))
    usual = "Check the quotes, commas and brackets here and on the line before."
    problem = error.problem[:1].lower() + error.problem[1:]
    return (
        f"line {error.line}, {echo(line.strip())}: {problem}. "
        f"{error.remedy or next(remedies, usual)}"
    )


def _check_depth_and_text(value: Any, depth: int) -> None:
    if isinstance(value, str) and not value.isascii() and re.search("[\ud800-\udfff]", value):
        raise InputError(f"{value!a} holds half of a character. Retype it.")
    if isinstance(value, dict | list):
        if depth > MOST_DEPTH:
            raise InputError(TOO_DEEP)
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            if type(item) is not float:
                _check_depth_and_text(item, depth + 1)
