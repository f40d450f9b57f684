"""`fast` and `simpy` for the `slotted` model."""
