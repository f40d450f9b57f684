"""How often `crosscheck` raises a false alarm, and how small a fault it finds."""

import sys
import time
from pathlib import Path

import attrs
import hypothesis

import lossnet
from lossnet.plugin import Evaluator

sys.path.insert(0, str(Path(__file__).parents[1]))
from small_networks import networks, row

RUNS = 300
COXIAN = {"distribution": "coxian", "mean": 1, "cv": 5}


@attrs.frozen
class Generous(Evaluator):
    name = "generous"
    extra: float = 1.0

    def measure(self, network, allocations, effort):
        fast = lossnet.component("evaluator", "fast")
        return fast.measure(network, allocations + self.extra, effort)


def alarms(network, capacity, evaluators, customers, runs=RUNS):
    results = (
        lossnet.crosscheck(network, capacity, evaluators=evaluators, customers=customers, seed=seed)
        for seed in range(runs)
    )
    return f"{sum(not result.agree for result in results)} of {runs}"


def random_alarms(markovian, evaluators, customers, runs):
    outcomes = []

    @hypothesis.settings(max_examples=runs, derandomize=True, deadline=None, database=None)
    @hypothesis.given(networks(markovian))
    def check(network):
        result = lossnet.crosscheck(
            network, evaluators=evaluators, customers=customers, seed=len(outcomes)
        )
        outcomes.append(result.agree)
        if not result.agree:
            print(network.to_dict(), result.disagreements[0], file=sys.stderr)

    check()
    return f"{outcomes.count(False)} of {len(outcomes)}"


def main():
    began, pair = time.perf_counter(), ["fast", "exact"]
    tandem, overflow = lossnet.topology("tandem"), lossnet.topology("tandem", model="overflow")
    print("| Case | Evaluators | Customers | Alarms | Target |\n|---|---|---|---|---|")
    for case, network, capacity in (
        ("Worked tandem", tandem, [26, 32]),
        ("Second station reached by 1 in 7,000", overflow, [39, 1]),
        ("Loss of 1 in 14,000", row(1, 1, reward=1000), [7]),
        ("Coxian service, cv 5", row(1, 20, COXIAN), [20]),
    ):
        print(f"| {case} | fast, exact | 20,000 | {alarms(network, capacity, pair, 20_000)} | 1% |")
    found = random_alarms(True, pair, 100_000, RUNS)
    print(f"| Random Markovian networks | fast, exact | 100,000 | {found} | 1% |")
    found = random_alarms(False, ["fast", "simpy"], 10_000, RUNS // 3)
    print(f"| Random networks, any law | fast, simpy | 10,000 | {found} | 1% |")
    for extra, customers in ((1, 100_000), (0.25, 1_000_000)):
        found = alarms(tandem, [26, 32], [Generous(extra), "exact"], customers, runs=20)
        print(f"| Tandem, {extra} server too many | wrong, exact | {customers:,} | {found} | all |")
    print(f"\n{time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
