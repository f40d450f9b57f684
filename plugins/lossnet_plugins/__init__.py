"""The built-in components. Each module directly in a kind's folder is found and registered."""

from lossnet.plugin import Register, components_in, hookimpl


def _register_folder(kind: str, register: Register) -> None:
    for component in components_in(f"{__name__}.{kind}"):
        register(component)


@hookimpl
def register_models(register: Register) -> None:
    _register_folder("models", register)


@hookimpl
def register_evaluators(register: Register) -> None:
    _register_folder("evaluators", register)


@hookimpl
def register_surrogates(register: Register) -> None:
    _register_folder("surrogates", register)


@hookimpl
def register_optimisers(register: Register) -> None:
    _register_folder("optimisers", register)


@hookimpl
def register_controllers(register: Register) -> None:
    _register_folder("controllers", register)
