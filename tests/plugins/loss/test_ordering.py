"""The sort of a window's events, against numpy's stable sort."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lossnet_plugins.loss.replay.ordering import take_in_order

START, END = 8.0, 16.0
SPREADS = {
    "even": lambda rng, size: rng.integers(2**30, size=size) / 2**26,
    "tied": lambda rng, size: rng.integers(0, 12, size) * 1.0,
    "crowded": lambda rng, size: 3 + rng.integers(2**10, size=size) / 2**32,
    "late": lambda rng, size: np.full(size, END - START),
}


@pytest.mark.parametrize("spread", SPREADS)
@given(seed=st.integers(0, 10**6), size=st.integers(0, 5000), timed=st.booleans())
def test_events_come_in_time_order_and_late_ones_wait(spread, seed, size, timed):
    rng = np.random.default_rng(seed)
    times, events = START + SPREADS[spread](rng, size), rng.integers(2**62, size=size)
    order, is_late = times.argsort(kind="stable")[: (times < END).sum()], times >= END
    left_times, left_events = times.copy(), events.copy()
    ordered, stamps, waiting = take_in_order(left_times, left_events, START, END, timed)
    assert np.array_equal(ordered, events[order])
    assert np.array_equal(stamps, times[order] if timed else [])
    assert np.array_equal(left_times[:waiting], times[is_late])
    assert np.array_equal(left_events[:waiting], events[is_late])
