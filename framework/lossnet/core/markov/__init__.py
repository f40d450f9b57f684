"""The solver of Markov chains in continuous time."""
