"""How many servers to put at each station of a loss network.

These names are for those who use lossnet. Those who extend it find theirs in `lossnet.plugin`.
"""

import ast
import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lossnet.core.errors import Infeasible as Infeasible
    from lossnet.core.errors import InputError as InputError
    from lossnet.core.errors import LossnetError as LossnetError
    from lossnet.core.errors import LossnetWarning as LossnetWarning
    from lossnet.core.errors import Unsupported as Unsupported
    from lossnet.core.statistics import Estimate as Estimate
    from lossnet.files.network_file import load as load
    from lossnet.files.network_file import save as save
    from lossnet.hooks.catalogue import list_components as list_components
    from lossnet.hooks.registry import component as component
    from lossnet.hooks.registry import register as register
    from lossnet.hooks.registry import topology as topology
    from lossnet.hooks.specs import hookimpl as hookimpl
    from lossnet.network.elements import CustomerClass as CustomerClass
    from lossnet.network.elements import Limits as Limits
    from lossnet.network.elements import Station as Station
    from lossnet.network.network import Network as Network
    from lossnet.tasks.compare.result import Comparison as Comparison
    from lossnet.tasks.compare.run import compare as compare
    from lossnet.tasks.control.result import Control as Control
    from lossnet.tasks.control.run import control as control
    from lossnet.tasks.crosscheck.result import Crosscheck as Crosscheck
    from lossnet.tasks.crosscheck.run import crosscheck as crosscheck
    from lossnet.tasks.evaluate.result import Evaluation as Evaluation
    from lossnet.tasks.evaluate.run import evaluate as evaluate
    from lossnet.tasks.fit.result import Fit as Fit
    from lossnet.tasks.fit.run import fit as fit
    from lossnet.tasks.frontier.result import Frontier as Frontier
    from lossnet.tasks.frontier.run import frontier as frontier
    from lossnet.tasks.optimise.result import Result as Result
    from lossnet.tasks.optimise.run import optimise as optimise


def _homes() -> dict[str, str]:
    """The module of each public name, read from the imports above."""
    source = ast.parse(Path(__file__).read_bytes())
    block = next(node for node in source.body if isinstance(node, ast.If))
    imports = (node for node in block.body if isinstance(node, ast.ImportFrom))
    return {alias.name: str(node.module) for node in imports for alias in node.names}


# Each name is imported on first use, so that a command pays only for what it needs.
_HOME_OF = _homes()
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    name = "optimise" if name == "optimize" else name
    if name not in _HOME_OF:
        raise AttributeError(f"module 'lossnet' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOME_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
