"""The built-in controllers."""

KINDS = ("controllers",)
