"""The one place where bytes from a user's file become text."""

import codecs
import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

from lossnet.core.errors import InputError, LossnetWarning, echo, suggest

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# What Windows calls "ANSI", the world over.
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1254",
    "cp1255", "cp1256", "cp1257", "cp874",
)  # fmt: skip
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_CHUNK = 2**20
_MOST_WORDS = 400  # shown to the detector of code pages: surer against slower
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,20}+[\x80-\xff][\x80-\xff@-z]{0,60}")
# Western text has neither long runs of accents nor signs within its words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[À-ÿ]{3}|\w[ƒ†‡ˆ‰˜£¤¥¦§¨¯±³¶¸¹¼½¾×÷]\w|[£¥³¹][a-zà-ÿ]")
_uploaded: ContextVar[frozenset[str] | None] = ContextVar("uploaded", default=None)


@contextlib.contextmanager
def only_uploads(folder: Path) -> Iterator[None]:
    """Work in `folder`, and read no file but those in it, whatever a network may name."""
    with contextlib.chdir(folder):
        token = _uploaded.set(frozenset(file.name for file in Path().iterdir()))
        try:
            yield
        finally:
            _uploaded.reset(token)


def read_bytes(path: Path, most: int) -> bytes:
    # By name alone, so that nothing is asked of the disk, or of a server that a path may lead to.
    if (uploaded := _uploaded.get()) is not None and os.fspath(path) not in uploaded:
        raise InputError(
            f"{path}: is not among the uploaded files. Choose it together with the network, "
            "which must name it without a folder."
        )
    content = None
    try:
        if path.stat().st_size <= most:
            with path.open("rb") as file:  # a pipe has no size to ask for
                content = file.read(most + 1) if not path.is_file() else file.read()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. {_nearest_file(path)}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({reason}). Check the path.") from None
    if content is None or len(content) > most:
        raise InputError(f"{path}: is over the limit of {most // 2**20:,} MB. Split it.")
    return content


def _nearest_file(path: Path) -> str:
    remedy = suggest(path.name, (sibling.name for sibling in path.parent.glob("*")))
    return remedy if remedy.startswith("Did") else "Check the path."


def read_text(path: Path, most: int, encoding: str | None = None) -> str:
    """The file's text with plain line ends, in whatever encoding it was saved."""
    content = read_bytes(path, most)
    text = content.decode(encoding_of(content, path, encoding))
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(content: bytes, path: Path, stated: str | None = None) -> str:
    """An encoding that decodes all of `content`. A byte-order mark overrules the one stated."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding := marked or stated or _unmarked_utf16(content):
        if (line := _first_bad_line(content, encoding)) is not None:
            raise InputError(
                f"{path}: line {line} is not {encoding} text. "
                "Save the file as UTF-8, or name its encoding with --encoding."
            )
        return encoding
    if b"\0" in content[:4096] and len(_CONTROL.findall(content[:4096])) > 3:
        raise InputError(f"{path}: is not a text file. Save it as UTF-8 text, or as .xlsx.")
    if (line := _first_bad_line(content, "utf-8")) is None:
        return "utf-8"
    return _code_page(content, path, line)


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
    if abs(even - odd) <= len(content[:4096]) // 8:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _first_bad_line(content: bytes, encoding: str) -> int | None:
    """The first line that does not decode. It goes by pieces, so a log is never held twice."""
    try:
        "".encode(encoding)  # refuses codecs that are not for text, such as zlib
        decoder = codecs.getincrementaldecoder(encoding)()
    except (LookupError, ValueError):
        remedy = suggest(encoding, ("utf-8", "utf-16", *_CODE_PAGES))
        raise InputError(f"--encoding {echo(encoding)} is unknown. {remedy}") from None
    for start in range(0, len(content), _CHUNK):
        try:
            decoder.decode(content[start : start + _CHUNK], start + _CHUNK >= len(content))
        except UnicodeError as error:
            return content.count(b"\n", 0, start + getattr(error, "start", 0)) + 1
    return None


def _code_page(content: bytes, path: Path, line: int) -> str:
    """The likeliest code page of text that is not UTF-8, with a warning that it is a guess."""
    lines = (each for each in content.splitlines() if not each.isascii())
    words: dict[bytes, None] = {}
    for _, each in zip(range(50 * _MOST_WORDS), lines, strict=False):
        words |= dict.fromkeys(_FOREIGN_WORD.findall(each[:10_000]))
    sample = b" ".join(list(words)[:_MOST_WORDS])
    as_utf8 = sample.decode("utf-8", "replace")
    is_mixed = sum(not c.isascii() for c in as_utf8) > 3 * as_utf8.count("\ufffd")
    pages = [page for page in _likely_pages(sample) if _first_bad_line(content, page) is None]
    if is_mixed or not pages:
        raise InputError(
            f"{path}: line {line} is not UTF-8, and the encoding of the file is unclear. "
            "Retype that line and save as UTF-8, or name the encoding with --encoding."
        )
    reading = echo(b" ".join(list(words)[:3]).decode(pages[0], "replace"))
    others = ", ".join(list(dict.fromkeys([*pages, *_CODE_PAGES]))[1:4])
    warnings.warn(
        f"{path} is not UTF-8, and was read as {pages[0]}, which gives {reading}. "
        f"If that is wrong, name the encoding with --encoding (such as {others}).",
        LossnetWarning,
        stacklevel=2,
    )
    return pages[0]


def _is_unlikely(match: "CharsetMatch") -> bool:
    """Almost any bytes decode as Thai, and other double-byte text as rare Japanese or Korean."""
    rare = {"cp932": "[\uff61-\uff9f]", "cp949": "[^\0-\x7f가-힣]"}
    if match.encoding == "cp874":
        return not match.coherence
    return match.encoding in rare and bool(re.search(rare[match.encoding], str(match)))


def _likely_pages(sample: bytes) -> list[str]:
    from charset_normalizer import from_bytes

    matches = from_bytes((sample + b" ") * 6, cp_isolation=list(_CODE_PAGES), threshold=0.5)
    pages = [match.encoding for match in sorted(matches, key=_is_unlikely)]
    if re.search("[ぁ-ヶ]{2}", sample.decode("cp932", "replace")):  # no other page has these bytes
        return ["cp932", *pages]
    # On a few names the detector cannot tell the Latin pages apart, and this one is the commonest.
    western = sample.decode("cp1252", "replace")
    return pages if _NOT_WESTERN.search(western) else ["cp1252", *pages]
