"""The 64-lane replay of a pathway in which nobody waits. It extends that of the loss models.

`paths` hands a pathway that is a `series` or an `overflow` network to that model's engine. For any
other, `events` says what can happen to a customer, and `drawing` puts each one's whole route on a
tape. `lanes` replays it for 64 allocations at once, and `detailed` for one, with a clock.
`shifts` adds changes of shift and counts by part to the lanes.
`engine` says which networks can be replayed, and runs one replication.
"""
