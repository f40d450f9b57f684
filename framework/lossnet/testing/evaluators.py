"""Checks for evaluators."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from lossnet.components.evaluator import Effort, Evaluator, Sample
from lossnet.core.errors import Unsupported
from lossnet.core.fields import Floats
from lossnet.core.statistics import Estimate
from lossnet.execution.executors import Threads
from lossnet.hooks import registry
from lossnet.network.network import Network
from lossnet.render.numbers import show
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.run import evaluate
from lossnet.testing import samples
from lossnet.testing.verdicts import NotApplicable, require

_CUSTOMERS = 8_000  # more would catch a smaller bias, and make the checks slower
# Twice a 95% interval of 16 replications is over four standard errors.
_INTERVALS = 2
_APPROXIMATELY = 0.05  # the relative error allowed to an approximation


@attrs.frozen
class _KnownValue:
    """A network whose loss, or other overall measure, has a closed form."""

    title: str
    model: str
    tables: dict[str, Any]
    capacity: tuple[float, ...]
    value: float
    measure: str = "loss"


def _one_class(load: float, *names: str) -> dict[str, Any]:
    calls = {"arrivals": {"rate": load / 2}, "service": {"mean": 2}, "path": names, "reward": 1}
    return {"stations": {name: {} for name in names}, "classes": {"calls": calls}}


_QUEUE = {"stations": {"a": {"arrivals": {"rate": 1}, "service": {"mean": 1}}}}
_ONE_QUEUE = _KnownValue("the M/M/1 formula", "queueing", _QUEUE, (3,), 0.5, "jobs")
_KNOWN = (
    _KnownValue("Erlang B", "series", _one_class(2, "a"), (3,), 4 / 19),
    _KnownValue("Erlang B of all 5 servers", "overflow", _one_class(2, "a", "b"), (3, 2), 4 / 109),
    _KnownValue("Erlang B of the smaller link", "circuit", _one_class(2, "a", "b"), (3, 5), 4 / 19),
    _ONE_QUEUE,
)
# One station in heavy overload, where even a fluid approximation is nearly right.
_KNOWN_IN_OVERLOAD = (
    *(
        _KnownValue("Erlang B", model, _one_class(150, "a"), (50,), 0.6699051)
        for model in ("series", "overflow", "circuit")
    ),
    _ONE_QUEUE,
)


def _measure(evaluator: Evaluator, network: Network, batch: Floats, **effort: Any) -> Sample:
    short = Effort(customers=200, replications=2, executor=Threads(1))
    return evaluator.measure(network, batch.copy(), attrs.evolve(short, **effort))


def _trials(evaluator: Evaluator) -> Iterator[tuple[Network, Floats, Sample]]:
    """Each sample network that it takes, two allocations, and a short measurement of them."""
    tried = False
    for network in samples.networks_for(evaluator):
        first = samples.typical(network)
        batch = np.array([first, first + np.eye(len(first))[0]])
        try:
            sample = _measure(evaluator, network, batch)
        except Unsupported:
            continue
        tried = True
        yield network, batch, sample
    if not tried:
        raise NotApplicable("it refuses every sample network")


def _same_tallies(one: Sample, other: Sample, order: slice = slice(None)) -> bool:
    return all(
        np.allclose(values, other.tallies[key][:, order], rtol=1e-7, atol=1e-12, equal_nan=True)
        for key, values in one.tallies.items()
    )


def check_gives_the_tallies_of_the_model(evaluator: Evaluator) -> None:
    """Tallies are shaped [replication, allocation, ...], and the model finds all that it needs."""
    for network, batch, sample in _trials(evaluator):
        shapes = {key: np.shape(values)[:2] for key, values in sample.tallies.items()}
        rows = max((shape[0] for shape in shapes.values() if shape), default=0)
        wrong = [key for key, shape in shapes.items() if shape != (rows, len(batch))]
        require(not wrong, f"The tallies {wrong} are not shaped [replication, allocation, ...].")
        require(
            (rows > 1) == (sample.nature == "simulated"),
            f"It gave {rows} replications of nature '{sample.nature}'. A simulation needs several, "
            "and anything else has one.",
        )
        try:
            network.rules.measures(network, batch[0], sample.of(0))
            objective = network.rules.objective(network, batch, sample.tallies)
        except KeyError as error:
            raise AssertionError(f"'{network.model}' needs the tally {error}.") from None
        require(np.isfinite(objective).all(), f"On '{network.model}' the objective is not finite.")


def check_agrees_with_known_values(evaluator: Evaluator) -> None:
    """Within its own error it matches Erlang's and the M/M/1 formula; an approximation, to 5%."""
    found = list(_estimates(evaluator, _KNOWN))
    if not found or any(estimate and estimate.low is None for _, estimate in found):
        found = list(_estimates(evaluator, _KNOWN_IN_OVERLOAD))
    if not found:
        raise NotApplicable("it refuses every network with a known value")
    for known, estimate in found:
        require(
            estimate and abs(estimate.value - known.value) <= margin(estimate),
            f"On '{known.model}' with capacity {known.capacity} it gives {known.measure} = "
            f"{show(estimate)}, where {known.title} gives {known.value:.6g}.",
        )


def _estimates(
    evaluator: Evaluator, cases: Sequence[_KnownValue]
) -> Iterator[tuple[_KnownValue, Any]]:
    for known in cases:
        if known.model not in registry.entries("models"):
            continue
        network = Network(model=known.model, **known.tables)
        with contextlib.suppress(Unsupported):
            result = evaluate(network, known.capacity, evaluator=evaluator, customers=_CUSTOMERS)
            yield known, result.overall[known.measure]


def margin(estimate: Estimate) -> float:
    """How far the truth may lie from an estimate."""
    if estimate.low is None or estimate.high is None:
        return _APPROXIMATELY * abs(estimate.value)
    return _INTERVALS * (estimate.high - estimate.low) / 2 + 1e-6 * abs(estimate.value)


def measurements(network: Network) -> Iterator[Evaluation]:
    """A typical allocation, by each evaluator that can do it and is no approximation."""
    for evaluator in registry.matching("evaluators", lambda each: not each.refusal(network)):
        with contextlib.suppress(Unsupported):
            allocation = samples.typical(network)
            result = evaluate(network, allocation, evaluator=evaluator, customers=_CUSTOMERS)
            if result.nature != "approximate":
                yield result


def check_repeats_under_a_seed(evaluator: Evaluator) -> None:
    """One seed gives the same tallies, on one thread or two."""
    for network, batch, sample in _trials(evaluator):
        require(
            _same_tallies(sample, _measure(evaluator, network, batch, executor=Threads(2))),
            f"Two runs on '{network.model}' with one seed differ. Draw only from the given seed.",
        )


def check_follows_its_seed(evaluator: Evaluator) -> None:
    """A simulation draws afresh for another seed, another stream, and each replication."""
    simulations = [trial for trial in _trials(evaluator) if trial[2].nature == "simulated"]
    if not simulations:
        raise NotApplicable("it does not simulate")
    for network, batch, sample in simulations:
        for key in ("seed", "stream"):
            other = _measure(evaluator, network, batch, **{key: 2})
            require(
                not _same_tallies(sample, other), f"Another effort.{key} gives the same tallies."
            )
        varies = any(np.any(values != values[0]) for values in sample.tallies.values())
        require(varies, "All replications are alike. Give each its own random numbers.")


def check_uses_common_random_numbers(evaluator: Evaluator) -> None:
    """An allocation's tallies do not depend on its place in the batch."""
    for network, batch, sample in _trials(evaluator):
        require(
            _same_tallies(sample, _measure(evaluator, network, batch[::-1]), slice(None, None, -1)),
            f"On '{network.model}' the order of the allocations changes their tallies. "
            "Let each meet the same customers.",
        )
