"""The unit of every speed figure, so that figures carry over between machines."""

import functools
import os
import random
import re
import subprocess
import sys
import time
from pathlib import Path

import simpy

CUSTOMERS = 100_000


def _bare_simpy_tandem():
    env = simpy.Environment()
    free = [26, 32]

    def customer():
        for station, rate in ((0, 0.8), (1, 0.6)):
            if not free[station]:
                break
            free[station] -= 1
            yield env.timeout(random.expovariate(rate))
            free[station] += 1

    def source():
        for _ in range(CUSTOMERS):
            yield env.timeout(random.expovariate(16))
            env.process(customer())

    env.run(env.process(source()))


def best_time(task, repeats=3):
    """The least wall time of a few calls, in seconds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        task()
        times.append(time.perf_counter() - began)
    return min(times)


def python(*words):
    """What a new interpreter prints. It can import this module, and keeps bytecode."""
    folders = filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])
    changes = {"PYTHONPATH": os.pathsep.join(folders), "PYTHONDONTWRITEBYTECODE": ""}
    return subprocess.check_output([sys.executable, *words], env=os.environ | changes, text=True)


def peak_megabytes():
    """Of this process alone, on Linux. A child's `ru_maxrss` starts from its parent's."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


@functools.cache
def unit():
    """The seconds that bare SimPy takes for 100,000 customers of the worked tandem."""
    return best_time(_bare_simpy_tandem)
