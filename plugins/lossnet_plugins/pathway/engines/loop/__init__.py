"""The `fast` engine where somebody can wait: draw once, and run an event loop for each allocation.

Times then depend on capacity, but a customer's arrival, route, stays and patience do not. `drawing`
writes those on a tape, a window of time after another, in the form that `records` lays out.
`kernels` takes one allocation through one window, with its events in `pending`, its queues in
`lines` and its tallies in `ledger`; `recursion` is quicker for a lone station. `duty` changes
shifts, and `repeats` takes a run with an end. `allocation` keeps the state from one window to the
next. `engine` runs a replication, and `tapes` serves a search that asks for the same customers.
"""
