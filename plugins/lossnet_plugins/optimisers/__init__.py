"""The built-in optimisers."""

KINDS = ("optimisers",)
