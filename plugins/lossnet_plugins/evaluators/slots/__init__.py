"""The engines of the slotted model."""
