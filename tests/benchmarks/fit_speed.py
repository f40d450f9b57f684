"""The time and memory of `lossnet fit` on a million rows, start-up included.

Run: python tests/benchmarks/fit_speed.py
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yardstick

sys.path.insert(0, str(Path(__file__).parent.parent))

ROWS, MOST_UNITS, MOST_MEGABYTES = 1_000_000, 15, 1_000
FIT = "fit --arrival in --departure out --force -o"
PATHS = "--station station --class class --id id"
RUNS = {
    "One station, ISO dates": f"{FIT} plain.toml iso.csv",
    "Stations, classes and paths; AM/PM, unsorted": f"{FIT} paths.toml us.csv {PATHS}",
    "The log itself, with `--recorded`": f"{FIT} recorded.toml iso.csv --recorded",
    "`evaluate` on that recording": "evaluate recorded.toml --capacity 200",
}


def write_logs(folder):
    import lossnet
    from made_up_logs import OFFICE_DAY, simulate

    week = [8 * rate * level for level in (1, 1, 1, 1, 1.3, 0.4, 0.3) for rate in OFFICE_DAY]
    stay = {"service": {"distribution": "lognormal", "mean": 2, "cv": 1.2}}
    network = lossnet.Network(
        stations={f"ward {n}": stay for n in range(10)},
        sources={"door": {"process": "profile", "rates": week, "period": 168}},
        classes={
            f"kind {n}": {"source": "door", "path": [f"ward {(n + i) % 10}" for i in range(2)]}
            for n in range(10)
        },
    )
    log = simulate(network, 14_500).sort_values("in").head(ROWS)
    assert len(log) == ROWS
    log.to_csv(folder / "iso.csv", index=False)
    log.head(1000).to_csv(folder / "short.csv", index=False)
    shuffled = log.sample(frac=1, random_state=1)
    shuffled.to_csv(folder / "us.csv", index=False, date_format="%m/%d/%Y %I:%M:%S %p")


def run(words, folder):
    began = time.perf_counter()
    command = [sys.executable, "-m", "lossnet", *words.split()]
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        output.seek(0)
        assert status == 0, output.read().decode()
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    with tempfile.TemporaryDirectory() as folder:
        # In another process, because a child's peak memory starts from its parent's.
        writer = multiprocessing.Process(target=write_logs, args=(Path(folder),))
        writer.start()
        writer.join()
        run(f"{FIT} short.toml short.csv {PATHS}", folder)  # fills numba's cache
        unit = yardstick.unit()
        print(
            f"One baseline is {unit:.2f} s. "
            f"Targets: {MOST_UNITS} baselines, {MOST_MEGABYTES:,} MB.\n"
        )
        print("| A million rows | Baselines | CPU seconds | Peak MB |\n|---|---|---|---|")
        for name, words in RUNS.items():
            seconds, cpu, megabytes = run(words, folder)
            print(f"| {name} | {seconds / unit:.1f} | {cpu:.1f} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    main()
