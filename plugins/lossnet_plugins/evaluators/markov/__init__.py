"""The `exact` engines of the loss models: Erlang's formula, or else a sparse Markov chain."""

from lossnet_plugins.evaluators.markov.engines import AllAtOnce, FirstFree, InTurn

__all__ = ["AllAtOnce", "FirstFree", "InTurn"]
