"""The `pathway` model: customers who take steps at random, and are lost, wait or block."""

KINDS = ("models",)
