"""Whether an allocation that a search recommends can deadlock, though its run did not."""

import numpy as np

from lossnet.components.stepwise import stepwise
from lossnet.tasks.evaluate.result import Evaluation


def can_deadlock(answer: Evaluation) -> bool:
    allocation = np.array(list(answer.capacity.values()), float)
    return stepwise(answer.network.rules).can_deadlock(answer.network, allocation)
