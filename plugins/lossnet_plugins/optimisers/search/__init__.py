"""The integer search of `two-phase`.

`table` scores allocations on one sample, and `moves` proposes them. `local_search` improves one,
helped by `planning` under limits and targets. `exploring` restarts it with stations opened or
closed. `stages` runs these on ever larger samples, and `racing` picks among the finalists.

Under targets, `targets` takes the place of `stages`, on the sizes that `samples` gives. For the
cheapest overflow network, `forecast_search` picks what to score, by `annealing` on a `forecast`.
`rounding` rounds and repairs the answers of other optimisers, with the same tables and moves.
"""
