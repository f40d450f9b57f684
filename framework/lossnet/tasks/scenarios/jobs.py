"""The work that goes to an executor for each scenario: a search, and a measurement."""

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from lossnet.components.evaluator import Effort, Evaluator
from lossnet.components.optimiser import Optimiser
from lossnet.components.surrogate import Surrogate
from lossnet.core.errors import Infeasible
from lossnet.execution.executors import Threads
from lossnet.tasks.compare.jobs import Answered, Capacity, Question
from lossnet.tasks.evaluate.run import longer_run, measure
from lossnet.tasks.optimise.conclusion import CUT_SHORT
from lossnet.tasks.optimise.run import optimise
from lossnet.tasks.scenarios.differences import Measurement, measurement_of
from lossnet.tasks.scenarios.packing import pack


@attrs.frozen(kw_only=True)
class Measuring(Question):
    """`asked` is the evaluator as the user gave it, before pairing set its run length."""

    allocation: Capacity
    asked: Evaluator
    customers: int | None
    drawn_rates: tuple[float, ...] | None

    def measure(self) -> Measurement:
        allocation, meter = np.array(self.allocation), self.evaluator.bind(self.network)
        effort = Effort(
            seed=self.seed,
            customers=self.customers,
            drawn_rates=self.drawn_rates,
            executor=Threads(self.threads),
        )
        found, sample = measure(self.network, self.evaluator.name, meter, allocation, effort)
        wanted = longer_run(self.asked, found, allocation, sample)
        return measurement_of(found, allocation, sample, wanted)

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
