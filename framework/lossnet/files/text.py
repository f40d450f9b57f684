"""The one place where bytes from a user's file become text."""

import codecs
import warnings
from pathlib import Path

from lossnet.errors import InputError, LossnetWarning

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(most + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(content) > most:
        raise InputError(f"{path}: is over the limit of {most // 2**20} MB. Make it smaller.")
    return content


def read_text(path: Path, most: int, encoding: str | None = None) -> str:
    """The file's text with plain line ends, in whatever encoding it was saved."""
    content = read_bytes(path, most)
    encoding = encoding or _detect(content, path)
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{path}: is not {encoding} text ({error}). Save it as UTF-8.") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _detect(content: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    if head.count(0) > len(head) // 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeError:
        warnings.warn(f"{path} is not UTF-8, and was read as cp1252.", LossnetWarning, 2)
        return "cp1252"
    return "utf-8"
