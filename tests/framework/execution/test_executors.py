import pytest
from hypothesis import given
from hypothesis import strategies as st

from lossnet.execution.executors import Threads


def square(number, tick):
    tick(1)
    return number**2


@given(st.lists(st.integers(), min_size=1, max_size=40), st.integers(1, 5))
def test_threads_keep_the_order_and_tick_the_whole(numbers, count):
    ticks = []
    assert Threads(count).map(square, numbers, ticks.append) == [n**2 for n in numbers]
    assert sum(ticks) == pytest.approx(1)


@pytest.mark.parametrize("count", [1, 3])
def test_an_error_in_any_thread_is_raised(count):
    with pytest.raises(TypeError):
        Threads(count).map(square, [*range(20), "many", *range(20)])
