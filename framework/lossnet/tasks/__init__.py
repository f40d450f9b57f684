"""A package for each command. `run` computes, `result` holds the answer, and `figures` draws it."""
