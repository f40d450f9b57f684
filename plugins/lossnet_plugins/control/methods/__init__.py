"""The calculations that the controllers share."""
