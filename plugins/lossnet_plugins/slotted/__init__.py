"""The `slotted` model."""

KINDS = ("models",)
