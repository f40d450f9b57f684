"""The `fast` engines of the loss models: draw once, replay for many allocations.

Nobody waits in a loss network, so the times at which a customer would enter and leave each station
do not depend on capacity. `script` says what can happen to a customer, and `drawing` and `ordering`
put those events on a tape, which `library` may keep. `lanes` replays the tape for 64 allocations at
once, and `ledger` replays it for one, in detail.

A rare class has too few customers to measure it by. `probes` plans what stands in for them: `looks`
at the state where a customer asks once, and `trials` where it asks station after station.
`engine` runs one replication of all this, and `tallies` turns its counts into what a model reads.
"""
