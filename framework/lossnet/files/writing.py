"""Output files appear whole or not at all, and replace nothing unasked."""

import os
import secrets
from collections.abc import Mapping
from pathlib import Path

from lossnet.core.errors import InputError


def require_writable(path: Path, overwrite: bool) -> None:
    """Refuse a folder, a path in no folder, and a file that exists unless `overwrite`."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not overwrite and os.path.lexists(path):
        raise InputError(
            f"{path} exists already. Choose another name, or replace it with --force "
            "(overwrite=True in Python)."
        )
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")


def write_file(path: str | os.PathLike[str], content: str | bytes, overwrite: bool = False) -> None:
    write_files({Path(path): content.encode() if isinstance(content, str) else content}, overwrite)


def write_files(contents: Mapping[Path, bytes], overwrite: bool = False) -> None:
    """Files that belong together: none is put in place until all are safely on the disk."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            require_writable(path, overwrite)
            drafts[path] = path.with_name(f".lossnet-{secrets.token_hex(8)}.tmp")
            with drafts[path].open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path in contents:
            require_writable(path, overwrite)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Choose another place."
        ) from None
    finally:
        for draft in filter(os.path.lexists, drafts.values()):
            draft.unlink()
