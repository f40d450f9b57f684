"""Decide whom to admit, with capacity fixed."""
