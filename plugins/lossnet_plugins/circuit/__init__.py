"""The `circuit` model, and its approximate evaluators."""

KINDS = ("models", "evaluators")
