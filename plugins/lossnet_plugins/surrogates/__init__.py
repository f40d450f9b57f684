"""The built-in surrogates."""

KINDS = ("surrogates",)
