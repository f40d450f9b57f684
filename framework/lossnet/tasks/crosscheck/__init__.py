"""Test whether several evaluators agree."""
