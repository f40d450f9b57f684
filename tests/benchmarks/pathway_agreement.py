"""Whether `fast`, `simpy` and `exact` agree on every tally of many drawn pathways."""

import argparse
import collections
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from mixed_pathways import compare


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer pathways, and shorter runs")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--timing", choices=["shifts", "run"], help="add shifts, or an end too")
    options = parser.parse_args()
    count, customers = (40, 4_000) if options.quick else (500, 20_000)
    compared, failed = collections.Counter(), 0
    for seed in range(options.first, options.first + count):
        evaluators, faults = compare(seed, customers, options.timing)
        compared[", ".join(evaluators) or "endless or deadlocked"] += 1
        failed += bool(faults)
        for fault in faults:
            print(f"seed {seed}: {fault}", flush=True)
    for kind, number in compared.items():
        print(f"{number:4} {kind}")
    print(f"{failed} of {count} pathways disagree")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
