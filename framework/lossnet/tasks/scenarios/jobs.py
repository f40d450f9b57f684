"""The work that goes to an executor for each scenario: a search, and a measurement."""

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from lossnet.components.evaluator import Effort
from lossnet.components.optimiser import Optimiser
from lossnet.components.surrogate import Surrogate
from lossnet.core.errors import Infeasible
from lossnet.execution.executors import Threads
from lossnet.tasks.compare.jobs import Answered, Capacity, Question
from lossnet.tasks.evaluate.run import measure_enough
from lossnet.tasks.optimise.conclusion import CUT_SHORT
from lossnet.tasks.optimise.run import optimise
from lossnet.tasks.scenarios.differences import Measurement, measurement_of
from lossnet.tasks.scenarios.packing import pack


@attrs.frozen(kw_only=True)
class Measuring(Question):
    """As `evaluate` does it, unless pairing has set its run."""

    allocation: Capacity
    customers: int | None
    drawn_rates: tuple[float, ...] | None

    def measure(self) -> Measurement:
        allocation = np.array(self.allocation)
        effort = Effort(
            seed=self.seed,
            customers=self.customers,
            drawn_rates=self.drawn_rates,
            executor=Threads(self.threads),
        )
        found, sample = measure_enough(self.network, self.evaluator, allocation, effort)
        return measurement_of(found, allocation, sample)

    def perform(self) -> Answered:
        with threadpool_limits(self.threads):
            return Answered.of(pack(self.measure()))


@attrs.frozen(kw_only=True)
class Optimising(Question):
    """Its answer is a `Result`, or the reason that there is none."""

    optimiser: Optimiser
    surrogate: Surrogate | None
    time_limit: float | None

    def perform(self) -> Answered:
        arguments = attrs.asdict(self, recurse=False)
        try:
            with threadpool_limits(self.threads):
                result = optimise(**arguments)
        except Infeasible as error:
            return Answered.of(pack(str(error)))
        if result.stopped == CUT_SHORT[KeyboardInterrupt]:
            raise KeyboardInterrupt
        return Answered.of(pack(result))
