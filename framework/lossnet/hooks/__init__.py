"""Finds components: the hooks, the plugin manager and the registry."""
