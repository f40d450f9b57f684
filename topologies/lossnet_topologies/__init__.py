"""The built-in topologies, one module for each family."""

from lossnet.plugin import Register, components_in, hookimpl


@hookimpl
def register_topologies(register: Register) -> None:
    for component in components_in(__name__):
        register(component)
