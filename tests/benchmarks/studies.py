"""Speed-up and overhead per task on two workers, local and under Dask. Needs two idle cores.

python tests/benchmarks/studies.py
"""

import tempfile
import time

import attrs
from distributed import Client

import lossnet
from lossnet.plugin import Optimiser, Outcome

DRAWS, STARTS = 2, 4
FEW, MANY = 20, 320
CUSTOMERS = 50_000_000


@attrs.frozen
class Idle(Optimiser):
    name = "idle"

    def search(self, problem):
        return Outcome(problem.typical, "at once")


def timed(task):
    began = time.perf_counter()
    result = task()
    return time.perf_counter() - began, result


def study(where, draws=DRAWS, starts=STARTS):
    networks = [lossnet.topology("ring", seed=seed) for seed in range(1, draws + 1)]
    seconds, result = timed(
        lambda: lossnet.compare(networks, optimisers=["two-phase"], starts=starts, **where)
    )
    return seconds, [(run.capacity, run.regret, run.customers) for run in result.runs]


def overhead(where):
    """The seconds that one more run adds, stored, when its search does nothing."""
    network = lossnet.topology("tandem", stations=1)

    def seconds(starts):
        with tempfile.TemporaryDirectory() as out:
            options = {"optimisers": [Idle()], "starts": starts, "out": out} | where
            return timed(lambda: lossnet.compare(network, **options))[0]

    seconds(FEW)
    return (seconds(MANY) - seconds(FEW)) / (MANY - FEW)


def evaluation(where):
    network = lossnet.topology("tandem")
    lossnet.evaluate(network, [26, 32], customers=10_000, **where)
    seconds, result = timed(
        lambda: lossnet.evaluate(network, [26, 32], customers=CUSTOMERS, **where)
    )
    return seconds, result.objective


def main():
    study({"workers": 1}, draws=1, starts=1)  # fills numba's cache
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as dask:
        ways = {
            "One process, one thread": ({"workers": 1}, {"threads": 1}),
            "Two local workers or threads": ({"workers": 2}, {"threads": 2}),
            "Two Dask workers": ({"scheduler": dask}, {"scheduler": dask}),
        }
        rows = {
            name: (study(runs), overhead(runs), evaluation(replications))
            for name, (runs, replications) in ways.items()
        }
    (alone, answers), _, (one_thread, objective) = next(iter(rows.values()))
    print(
        f"| Where | Study of {DRAWS * STARTS} runs | Speed-up | Overhead per run "
        f"| Evaluation of {CUSTOMERS:,} customers | Speed-up |\n|---|---|---|---|---|---|"
    )
    for name, ((seconds, found), each, (long, measured)) in rows.items():
        assert (found, measured) == (answers, objective), f"{name} changed a result"
        print(
            f"| {name} | {seconds:.1f} s | {alone / seconds:.2f} | {1000 * each:.1f} ms "
            f"| {long:.1f} s | {one_thread / long:.2f} |"
        )
    print("\nAll three gave identical results. The most that two workers can gain is 2.")


if __name__ == "__main__":
    main()
