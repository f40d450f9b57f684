"""What all kinds of component have in common."""

import importlib
import pkgutil
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, Self

import attrs

from lossnet.core.errors import LossnetWarning
from lossnet.core.named import Named
from lossnet.core.schema import structure, unstructure
from lossnet.network.network import Network


# A subclass without slots would inherit the pickling of no fields, and lose its own.
@attrs.frozen(getstate_setstate=False)
class Component(Named):
    """A frozen attrs class whose fields are its options and whose docstring is its summary."""

    def supports(self, model: Any) -> bool:
        """Whether it can work on any network of this `Model`."""
        return True

    def refusal(self, network: Network) -> str | None:
        """Why it cannot work on this network, or None if it can."""
        if self.supports(network.rules):
            return None
        return f"it does not support the model '{network.model}'"

    def with_options(self, options: Mapping[str, Any], time_unit: str | None = None) -> Self:
        """A copy with these options, each checked against its annotation."""
        if not options:
            return self
        given = {key.replace("-", "_"): unstructure(v, keep=True) for key, v in options.items()}
        return structure(unstructure(self, keep=True) | given, type(self), time_unit, self.name)


def components_in(package: str) -> Iterator[type[Component]]:
    """The named component classes that the modules directly in a package define.

    Sub-packages and modules whose names start with `_` are not imported, so heavy code goes there.
    A module that fails to import is reported, and the rest are still found.
    """
    for found in pkgutil.iter_modules(importlib.import_module(package).__path__, f"{package}."):
        if found.ispkg or found.name.rpartition(".")[2].startswith("_"):
            continue
        try:
            module = importlib.import_module(found.name)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            warnings.warn(f"The module {found.name} was left out. {cause}", LossnetWarning, 2)
            continue
        for value in list(vars(module).values()):
            is_component = isinstance(value, type) and issubclass(value, Component)
            if is_component and value.__module__ == found.name and "name" in vars(value):
                yield value
