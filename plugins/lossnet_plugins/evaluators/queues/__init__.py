"""The engines of the `queueing` model."""
