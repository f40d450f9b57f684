"""Find the best allocation."""
