"""The `lossnet` command."""

from lossnet.cli.app import main

__all__ = ["main"]
