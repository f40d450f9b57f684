"""The time and memory of `lossnet fit` on a million rows and on ten million, start-up included.

Run: python tests/benchmarks/fit_speed.py [--quick] [--rows N ...]
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yardstick

sys.path.insert(0, str(Path(__file__).parent.parent))

MOST_UNITS, MOST_MEGABYTES = 15, 1_000  # for each million rows
HOURS_A_ROW = 0.0145
SERVERS = 280  # of full.csv, whose load in office hours is 320
FIT = "fit --arrival in --departure out --force -o"
PATHS = "--station station --class class --id id"
RUNS = {
    "One station, ISO dates": f"{FIT} plain.toml iso.csv",
    "Stations, classes and paths; AM/PM, unsorted": f"{FIT} paths.toml us.csv {PATHS}",
    "Loops, with `--model pathway`": f"{FIT} loops.toml loops.csv {PATHS} --model pathway",
    "Three rows to a visit, with `--id`": f"{FIT} legs.toml legs.csv --id id --station station",
    "A row for each event": "fit events.csv --arrival at --event what --id id --force -o ev.toml",
    "Open stays and refusals": f"{FIT} open.toml open.csv --refused outcome=refused",
    "A full station, with `--capacity`": f"{FIT} full.toml full.csv --capacity {SERVERS}",
    "The log itself, with `--recorded`": f"{FIT} recorded.toml iso.csv --recorded",
    "`evaluate` on that recording": "evaluate recorded.toml --capacity 200",
}


def write_logs(folder, rows):
    import numpy as np
    import pandas as pd

    import lossnet
    from made_up_logs import OFFICE_DAY, simulate
    from partial_logs import admitted, dated, demand, taken_at
    from pathway_logs import walk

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
    log = simulate(network, rows * HOURS_A_ROW + 168).sort_values("in").head(rows)
    assert len(log) == rows
    log.to_csv(folder / "iso.csv", index=False)
    log.head(1000).to_csv(folder / "short.csv", index=False)
    shuffled = log.sample(frac=1, random_state=1)
    shuffled.to_csv(folder / "us.csv", index=False, date_format="%m/%d/%Y %I:%M:%S %p")
    visits = log.assign(id=range(rows))
    part = visits.head(rows // 3)
    cuts = [(part["in"] + (part["out"] - part["in"]) * n / 3).dt.round("s") for n in range(4)]
    legs = pd.concat(part.assign(**{"in": cuts[n], "out": cuts[n + 1]}) for n in range(3))
    legs.sample(frac=1, random_state=1).to_csv(folder / "legs.csv", index=False)
    events = visits.head(rows // 2).melt("id", ["in", "out"], "what", "at")
    events.sort_values("at").to_csv(folder / "events.csv", index=False)
    is_refused = visits["id"] % 20 == 0
    visits["out"] = visits["out"].mask(is_refused | (visits["out"] > visits["in"].max()))
    visits["outcome"] = is_refused.map({True: "refused", False: "served"})
    visits.to_csv(folder / "open.csv", index=False)
    wanted = demand(np.random.default_rng(1), 4_000, 0.08, rows / 1_700, "lognormal", "office")
    full = admitted(wanted, SERVERS).head(rows)
    assert len(full) == rows
    dated(full).to_csv(folder / "full.csv", index=False)
    loops = walk(1, rate=rows / 1_500, days=1_000).sort_values("in").head(rows)
    assert len(loops) == rows
    loops = dated(taken_at(loops, loops["in"].max()).assign(**{"class": loops["id"] % 10}))
    loops.to_csv(folder / "loops.csv", index=False)
    loops.head(1000).to_csv(folder / "few.csv", index=False)


def run(words, folder):
    began = time.perf_counter()
    command = [sys.executable, "-m", "lossnet", *words.split()]
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        output.seek(0)
        assert status == 0, output.read().decode()
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def measure(rows):
    with tempfile.TemporaryDirectory() as folder:
        # In another process, because a child's peak memory starts from its parent's.
        writer = multiprocessing.Process(target=write_logs, args=(Path(folder), rows))
        writer.start()
        writer.join()
        run(f"{FIT} short.toml short.csv {PATHS}", folder)  # fills numba's cache
        run(f"{FIT} few.toml few.csv {PATHS} --model pathway", folder)
        unit = yardstick.unit()
        print(f"\nOne baseline is {unit:.2f} s.\n")
        print(f"| {rows:,} rows | Baselines | CPU seconds | Peak MB |\n|---|---|---|---|")
        for name, words in RUNS.items():
            seconds, cpu, megabytes = run(words, folder)
            print(f"| {name} | {seconds / unit:.1f} | {cpu:.1f} | {megabytes:.0f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[10**6, 10**7])
    parser.add_argument("--quick", action="store_true", help="30,000 rows, to see that it runs")
    options = parser.parse_args()
    print(f"Targets for each million rows: {MOST_UNITS} baselines, {MOST_MEGABYTES:,} MB.")
    for rows in [30_000] if options.quick else options.rows:
        measure(rows)


if __name__ == "__main__":
    main()
