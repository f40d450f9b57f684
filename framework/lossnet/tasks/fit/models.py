"""The models that a log can be fitted to."""

import attrs

from lossnet.components.model import Model
from lossnet.core.errors import InputError, some_of
from lossnet.hooks import models, registry

SERIES, OVERFLOW = "series", "overflow"


def has_steps(model: type[Model]) -> bool:
    """Whether its classes take steps by probability, and not a fixed path."""
    return {"steps", "first"} <= attrs.fields_dict(model.class_type).keys()


def with_steps() -> list[str]:
    return [model.name for model in models.members("models") if has_steps(model)]


def chosen(name: str | None, overflow: bool) -> type[Model]:
    """The model that `--model` and `--overflow` ask for."""
    model: type[Model] = registry.type_of("models", name or (OVERFLOW if overflow else SERIES))
    if overflow and model.name != OVERFLOW:
        raise InputError(f"--overflow is --model {OVERFLOW}, not {model.name}. Give one of them.")
    if model.name not in (SERIES, OVERFLOW) and not has_steps(model):
        raise InputError(
            f"A log cannot be fitted to the model '{model.name}'. Give --model one that it can: "
            f"{some_of([SERIES, OVERFLOW, *with_steps()])}."
        )
    return model
