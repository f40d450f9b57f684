"""One allocation for all the scenarios of a network."""
