"""How a check ends."""

import unittest
from collections.abc import Callable
from typing import Any

Check = Callable[[Any], None]


class NotApplicable(unittest.SkipTest):
    """The check has nothing to try on this component. pytest counts it as skipped."""


def require(holds: object, complaint: str) -> None:
    """Like `assert`, which `python -O` would remove."""
    __tracebackhide__ = True
    if not holds:
        raise AssertionError(complaint)
