"""The `series` and `overflow` models, and the engines that `circuit` shares with them."""

KINDS = ("models",)
