"""The `fast` engines of the loss models: draw once, replay for many allocations.

Nobody waits in a loss network, so the times at which a customer would enter and leave each station
do not depend on capacity. `events` says what can happen to a customer, and `drawing` and `ordering`
put those events on a tape, which `cache` may keep. `lanes` replays the tape for 64 allocations at
once, and `detailed` replays it for one, with every tally.

A rare class has too few customers to measure it by. `probes` plans what stands in for them:
`snapshots` of the state where a customer asks once, and `trials` where it asks at each station in
turn. `engine` runs one replication, and `tallies` turns its counts into what a model reads.

With shifts, `each_part` or a run with an end, `clock` tags each event, and `clocked` and
`clocked_detail` replay the tape, with `shifts` to change the servers. `repeating` draws the tape of
a run with an end.
"""
