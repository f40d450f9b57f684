"""Output files appear whole or not at all, and replace nothing unasked."""

import os
import secrets
from pathlib import Path

from lossnet.errors import InputError


def require_writable(path: Path, overwrite: bool) -> None:
    """Refuse now, rather than after a long computation."""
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
    path = Path(path)
    require_writable(path, overwrite)
    draft = path.with_name(f".lossnet-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        require_writable(path, overwrite)
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Choose another place."
        ) from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()
