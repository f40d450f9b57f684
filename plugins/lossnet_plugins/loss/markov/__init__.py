"""The `exact` engines of the loss models: Erlang's formula, or else a sparse Markov chain."""
