"""The `lossnet` command."""

import gc
from collections.abc import Sequence
from typing import NoReturn

_ALLOCATIONS_PER_COLLECTION = 200_000


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line. Without `arguments`, it is this process's own."""
    is_own_process = arguments is None
    if is_own_process:
        # Imports make many objects and no garbage, and looking for it slows a short command.
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    from lossnet.cli import app

    try:
        app.main(arguments)
    finally:
        if is_own_process:
            gc.freeze()
