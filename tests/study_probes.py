"""Components that let a test watch and steer a study, in whichever process it runs."""

import os
import time
from pathlib import Path

import attrs

from lossnet.plugin import Optimiser, Outcome, hookimpl

MOST_SECONDS = 120


@attrs.frozen
class Probe(Optimiser):
    """Answers its start. Files in `folder` make it wait, raise or crash."""

    name = "probe"
    folder: str = ""
    extra: int = 0

    def search(self, problem):
        here = problem.typical if problem.start is None else problem.start
        problem.record(here, problem.score(here, customers=100, replications=2).mean[0], "probe")
        if self.folder and problem.time_limit is None:  # a rehearsal has a time limit
            self.obey(Path(self.folder), problem.seed)
        return Outcome(problem.region.round(here + self.extra), "done")

    def obey(self, folder, seed):
        with (folder / "log").open("a") as log:
            log.write(f"{seed} {os.getpid()}\n")
        if (folder / f"raise-{seed}").exists():
            raise ZeroDivisionError("as told")
        if (folder / f"crash-{seed}").exists():
            os._exit(1)
        if (folder / f"interrupt-{seed}").exists():
            raise KeyboardInterrupt
        holds = [folder / f"hold-{seed}", *[folder / "hold-after-3"] * (len(begun(folder)) > 3)]
        wait_until(lambda: not any(hold.exists() for hold in holds))


@hookimpl
def register_optimisers(register):
    register(Probe)


def begun(folder):
    """The seed and the process of each run that has begun."""
    log = folder / "log"
    lines = log.read_text().splitlines() if log.exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def wait_until(condition):
    deadline = time.monotonic() + MOST_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def declare(site, package, module):
    """Make a module a plugin for every process that has `site` on its path, as pip would."""
    about = site / f"{package.replace('-', '_')}-1.0.dist-info"
    about.mkdir(parents=True)
    (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(f"[lossnet]\nplugin = {module}\n")
