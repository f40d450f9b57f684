"""Measure one allocation."""
