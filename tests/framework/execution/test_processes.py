import os
import sys
import time

from lossnet.execution import choosing


def test_a_worker_that_has_grown_is_replaced_without_alarm(recwarn):
    def task(megabytes):
        if megabytes:
            sys.hoard = b"x" * (megabytes * 10**6)
            time.sleep(1.1)  # loky weighs its workers at most once a second
        return os.getpid()

    with choosing.for_studies(2) as executor:
        workers = dict(executor.as_finished(task, [0, 0, 400, 400, 0, 0]))
    assert sorted(workers) == list(range(6))
    assert len(set(workers.values())) > 2
    assert not recwarn.list
