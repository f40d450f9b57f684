"""How many servers to put at each station of a loss network.

These names are for those who use lossnet. Those who extend it find theirs in `lossnet.plugin`.
"""

import importlib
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
    from lossnet.tasks.optimising import optimise as optimise
    from lossnet.tasks.scenarios.result import Scenarios as Scenarios
    from lossnet.tasks.scenarios.run import scenarios as scenarios

# Each name is imported on first use, so that a command pays only for what it needs.
_HOMES = {
    "core.errors": ("Infeasible", "InputError", "LossnetError", "LossnetWarning", "Unsupported"),
    "core.statistics": ("Estimate",),
    "files.network_file": ("load", "save"),
    "hooks.catalogue": ("list_components",),
    "hooks.registry": ("component", "register", "topology"),
    "hooks.specs": ("hookimpl",),
    "network.elements": ("CustomerClass", "Limits", "Station"),
    "network.network": ("Network",),
    "tasks.compare.result": ("Comparison",),
    "tasks.compare.run": ("compare",),
    "tasks.control.result": ("Control",),
    "tasks.control.run": ("control",),
    "tasks.crosscheck.result": ("Crosscheck",),
    "tasks.crosscheck.run": ("crosscheck",),
    "tasks.evaluate.result": ("Evaluation",),
    "tasks.evaluate.run": ("evaluate",),
    "tasks.fit.result": ("Fit",),
    "tasks.fit.run": ("fit",),
    "tasks.frontier.result": ("Frontier",),
    "tasks.frontier.run": ("frontier",),
    "tasks.optimise.result": ("Result",),
    "tasks.optimising": ("optimise",),
    "tasks.scenarios.result": ("Scenarios",),
    "tasks.scenarios.run": ("scenarios",),
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    name = "optimise" if name == "optimize" else name
    if name not in _HOME_OF:
        raise AttributeError(f"module 'lossnet' has no attribute '{name}'")
    return getattr(importlib.import_module(f"lossnet.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
