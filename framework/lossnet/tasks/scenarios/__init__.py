"""Several futures of one network, side by side."""
