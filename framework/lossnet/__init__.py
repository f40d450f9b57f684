"""How many servers to put at each station of a loss network.

These names are for those who use lossnet. Those who extend it find theirs in `lossnet.plugin`.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lossnet.admission import control as control
    from lossnet.comparison import compare as compare
    from lossnet.crosschecking import crosscheck as crosscheck
    from lossnet.elements import CustomerClass as CustomerClass
    from lossnet.elements import Limits as Limits
    from lossnet.elements import Station as Station
    from lossnet.errors import Infeasible as Infeasible
    from lossnet.errors import InputError as InputError
    from lossnet.errors import LossnetError as LossnetError
    from lossnet.errors import LossnetWarning as LossnetWarning
    from lossnet.errors import Unsupported as Unsupported
    from lossnet.evaluation import evaluate as evaluate
    from lossnet.files.network_file import load as load
    from lossnet.files.network_file import save as save
    from lossnet.fitting import fit as fit
    from lossnet.frontiers import frontier as frontier
    from lossnet.hookspecs import hookimpl as hookimpl
    from lossnet.network import Network as Network
    from lossnet.optimisation import optimise as optimise
    from lossnet.registry import component as component
    from lossnet.registry import register as register
    from lossnet.results import Evaluation as Evaluation
    from lossnet.results import Result as Result
    from lossnet.statistics import Estimate as Estimate
    from lossnet.topologies import topology as topology

# Each name is imported on first use, so that a command pays only for what it needs.
_HOMES = {
    "comparison": ("compare",),
    "admission": ("control",),
    "crosschecking": ("crosscheck",),
    "elements": ("CustomerClass", "Limits", "Station"),
    "errors": ("Infeasible", "InputError", "LossnetError", "LossnetWarning", "Unsupported"),
    "evaluation": ("evaluate",),
    "files.network_file": ("load", "save"),
    "fitting": ("fit",),
    "frontiers": ("frontier",),
    "hookspecs": ("hookimpl",),
    "network": ("Network",),
    "optimisation": ("optimise",),
    "registry": ("component", "register"),
    "results": ("Evaluation", "Result"),
    "statistics": ("Estimate",),
    "topologies": ("topology",),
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
