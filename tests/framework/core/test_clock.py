from numba.core.compiler_lock import global_compiler_lock

from lossnet.core import clock


def test_the_clock_stands_still_only_while_numba_compiles():
    clock.pause_for_numba()
    with global_compiler_lock:
        before = clock.now()
        sum(range(10_000))
        assert clock.now() == before
    sum(range(10_000))
    assert clock.now() > before
