"""Checks for components of every kind."""

import attrs

from lossnet.components.base import Component
from lossnet.core.schema import structure, unstructure
from lossnet.hooks import registry
from lossnet.testing.verdicts import require


def check_can_be_registered(component: Component) -> None:
    """It has a usable name, and a default for every option."""
    registry.require_component(type(component))


def check_has_a_summary(component: Component) -> None:
    """It has a docstring of its own, which `lossnet list` shows."""
    require((type(component).__doc__ or "").strip(), "Give the class a docstring of one line.")


def check_options_can_be_set(component: Component) -> None:
    """Each option's annotation accepts the option's value, so that `--set` can reach it."""
    fields = (field for field in attrs.fields(type(component)) if field.init)
    options = {field.name: unstructure(getattr(component, field.name)) for field in fields}
    require(
        structure(options, type(component)) == component,
        "Its options change when they are read back. Make each default fit its annotation.",
    )


def check_can_go_to_a_worker(component: Component) -> None:
    """It can be pickled, as a study needs."""
    import cloudpickle

    try:
        cloudpickle.dumps(component)  # loading it here would rewrite a notebook's own class
    except Exception as error:
        raise AssertionError(f"{error}. Open files and make locks inside its methods.") from error
