"""The integer search of `two-phase`.

`table` scores allocations on one sample, and `moves` proposes them. `sizing` climbs by small steps,
helped by `planning` under limits and targets. `exploring` jumps between structures. `stages` runs
these on ever larger samples, and `racing` picks among the finalists.
"""
