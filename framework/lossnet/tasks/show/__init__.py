"""Open a saved result or a study, and run nothing."""
