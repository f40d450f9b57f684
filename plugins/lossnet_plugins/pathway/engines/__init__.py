"""The engines of the `pathway` model, for `fast`, `simpy` and `exact`."""
