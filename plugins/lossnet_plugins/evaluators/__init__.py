"""The evaluators that work across models. Each runs the engine that a model names for it."""

KINDS = ("evaluators",)
