"""What a search needs to know of a pathway: its loads, where to start, and what cannot be."""
