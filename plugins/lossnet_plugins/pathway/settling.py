"""How long a pathway takes to fill, and how long its queues take to forget their past."""

import math

import numpy as np

from lossnet import Network
from lossnet.plugin import Arrivals, Floats, Law, Profile, Renewal, horizon
from lossnet_plugins.pathway.queues import queues_of

_TAIL_STAYS = 10  # the memory of a law of infinite variance, in its means. The host cautions of it
# Patience up to so many of the longest stays is covered by the fixed warm-up. More would lengthen
# every run for a queue that only some allocations have.
_SHORT_PATIENCE = 10


class Settling:
    """Get it with `settling_of`."""

    def __init__(self, network: Network) -> None:
        queues = self.queues = queues_of(network)
        layout, steps = queues.layout, queues.steps
        self.patience = np.array([_memory(law) if law else np.inf for law in steps.patience])
        is_short = queues.may_wait & (self.patience <= _SHORT_PATIENCE * layout.mean.max(initial=0))
        # Whether some queue may be slower to fill than `time`, if it has few enough servers.
        self.has_slow_queue = bool((queues.may_wait & ~is_short).any())
        self.time = self._filling_time(np.where(is_short, self.patience, 0))
        if layout.rota and queues.may_wait.any():  # time 0 may inherit a whole cycle's backlog
            self.time += layout.rota.cycle

        dispersion = np.ones(len(layout.rate))
        for stream in layout.streams:
            dispersion[list(stream.classes)] += (_dispersion(stream.arrivals) - 1) * np.array(
                stream.chances
            )
        of_stays = np.zeros(len(queues.rate))
        np.maximum.at(of_stays, steps.step, [2 * _memory(x) / x.mean - 1 for x in layout.laws])
        # By step: the squared cv of its arrivals plus that of its stays, which is 2 for M/M/c.
        self.variability: Floats = dispersion[steps.owner] + of_stays

        # By step: the work of all who can take its servers while it has a queue, and its variance.
        self.work, self.variance = np.zeros((2, len(queues.rate)))
        known: dict[tuple[bytes, int, int], tuple[float, float]] = {}
        for step in np.flatnonzero(queues.may_wait).tolist():
            key = queues.pool[step].tobytes(), queues.reserve[step], steps.priority[step]
            known[key] = self.work[step], self.variance[step] = known.get(key) or self._rivals(step)

    def _filling_time(self, patience: Floats) -> float:
        """With servers to spare. A loop forgets as slowly as customers leave it."""
        queues = self.queues
        layout, delays = queues.layout, queues.steps.delay
        used = queues.rate > 0
        length = queues.stay.max(axis=1) + [law.mean if law else 0 for law in delays]
        memories = [
            _memory(law) for law, is_used in zip(delays, used, strict=True) if law and is_used
        ]
        passage, memory = 0.0, max([patience.max(), *memories])
        for own, _, moves in queues.steps.routing():
            passes = np.linalg.inv(np.eye(len(moves)) - moves) * used[own, None]
            returns = (moves @ passes).T > 1e-12
            passage = max(passage, (passes @ length[own]).max())
            memory = max(memory, ((passes * returns) @ length[own]).max())
        own_time = horizon.MEMORIES_TO_SETTLE * memory
        longest = passage + max(own_time, horizon.settling_time(layout, sequential=False))
        return float(max(longest, horizon.settling_time(layout, sequential=True)))

    def _rivals(self, step: int) -> tuple[float, float]:
        queues, priority = self.queues, self.queues.steps.priority
        reserve = queues.reserve - queues.reserve[step]
        is_ahead = queues.may_wait & (priority <= priority[step])
        if queues.is_patient[step]:  # its queue outlasts the patience of equals
            is_ahead &= ~queues.may_give_up | (priority < priority[step])
        rate = queues.rate * (is_ahead | (reserve < 0) | queues.keeps_server)
        stay = queues.stay[:, queues.pool[step]].max(axis=1)
        return float(rate @ stay), float(rate @ (stay**2 * self.variability))

    def spare(self, allocations: Floats) -> Floats:
        """[..., step]: the least by which those on duty exceed their work, if none is held."""
        queues, spare = self.queues, np.zeros((*allocations.shape[:-1], len(self.work)))
        rota = queues.layout.rota
        servers = rota.mean(allocations) if rota else queues.steps.servers(allocations)
        for reserve in np.unique(queues.reserve):
            own = queues.reserve == reserve
            spare[..., own] = np.maximum(servers - reserve, 0) @ queues.pool[own].T
        return spare - self.work

    def relaxation(self, allocations: Floats) -> Floats:
        """[..., step]: the time that its queue takes to forget, or 0 where load cannot tell.

        Near saturation the work waiting is a reflected Brownian motion, whose time scale is its
        variance over its drift squared (Whitt, "Planning queueing simulations", 1989).
        """
        queues, spare = self.queues, self.spare(allocations)
        drift = np.maximum(np.abs(spare), 1e-9)
        free = np.where(spare > 1e-9, self.variance / drift**2, np.inf)
        room = queues.steps.room * queues.stay.max(axis=1)  # as work
        to_fill = np.minimum(room / drift, room**2 / np.maximum(self.variance, 1e-100))
        bounded = np.minimum(np.where(queues.is_patient, np.inf, to_fill), self.patience)
        time = np.minimum(free, bounded)
        return np.where(queues.may_wait & (time < np.inf), time, 0)


def settling_of(network: Network) -> Settling:
    return network.derived(Settling)


def _memory(law: Law) -> float:
    return law.residual if law.residual < math.inf else _TAIL_STAYS * law.mean


def _dispersion(arrivals: Arrivals) -> float:
    """Roughly the variance of the arrivals in a long time, over their mean."""
    if isinstance(arrivals, Renewal):
        return 2 * _memory(arrivals.gaps) / arrivals.gaps.mean - 1
    if isinstance(arrivals, Profile):
        return 1 + (arrivals.cv or 0) ** 2 * arrivals.rate * arrivals.period
    return 1 + 2 * max(arrivals.peak_rate - arrivals.rate, 0) * arrivals.memory
