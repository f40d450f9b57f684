"""The `fast` engines of the loss models: draw once, replay for many allocations.

Nobody waits in a loss network, so the times at which a customer would enter and leave each station
do not depend on capacity. `drawing` and `ordering` put those events on a tape. `lanes` replays the
tape for 64 allocations at once, and `ledger` replays it for one, in detail.
"""
