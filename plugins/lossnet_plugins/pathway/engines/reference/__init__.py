"""A pathway in SimPy. It is plain, to check the other engines by, and shares no logic with them.

`customers` draws each one's route, `engine` follows it, and `ledger` tallies what happens.
"""

from lossnet_plugins.pathway.engines.reference.engine import Reference

__all__ = ["Reference"]
