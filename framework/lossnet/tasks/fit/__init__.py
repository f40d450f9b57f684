"""Fit a network to a log of visits."""
