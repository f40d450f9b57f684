"""The `queueing` model, and its surrogate."""

KINDS = ("models", "surrogates")
