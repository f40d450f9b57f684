"""The evaluator: tallies for a batch of allocations."""

import functools
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Protocol

import attrs
import numpy as np

from lossnet.components import stopping
from lossnet.components.base import Component
from lossnet.components.loss.journeys import stale_engines
from lossnet.components.loss.model import LossModel
from lossnet.components.model import Model, Tallies
from lossnet.core.errors import Unsupported
from lossnet.core.fields import Count, Delay, Floats, Number, Time
from lossnet.execution.executors import Executor, Threads, Tick, no_tick
from lossnet.network import horizon, plugged
from lossnet.network.elements import shared_key
from lossnet.network.network import Network
from lossnet.network.timing import timing_key

Nature = Literal["simulated", "exact", "recorded", "approximate"]
_Width = Annotated[float, Number(positive=True, most=1, unit="fraction")]
_Checks = Annotated[int, Number(least=1, most=100, whole=True)]  # each repeats the run so far


@attrs.frozen(kw_only=True)
class Effort:
    """How hard to measure. Equal `seed` and `stream` give common random numbers.

    None leaves `customers` or `replications` to the evaluator. Without `detail`, only the tallies
    behind the objective and the targets are needed. `tick` takes each further fraction of the work
    as it is done, and may raise to stop it. `drawn_rates` is as in `Run`.
    """

    seed: int = 1
    stream: int = 0
    customers: int | None = None
    replications: int | None = None
    detail: bool = True
    reuse: bool = False  # whether the same random numbers are likely to be asked for again
    executor: Executor = attrs.field(factory=Threads)
    tick: Tick = no_tick
    drawn_rates: tuple[float, ...] | None = None


@attrs.frozen(eq=False)
class Sample:
    """Tallies shaped [replication, allocation, ...]. Only a simulation has several replications."""

    tallies: Tallies
    nature: Nature
    customers: int = 0  # measured, for each allocation
    notes: tuple[str, ...] = ()

    def of(self, allocation: int) -> Tallies:
        """The tallies of one allocation, without that axis."""
        return {key: values[:, allocation] for key, values in self.tallies.items()}

    @classmethod
    def of_solutions(
        cls, solutions: Sequence[Mapping[str, Any]], nature: Nature, notes: Sequence[str] = ()
    ) -> "Sample":
        """From the tallies of each allocation, found with no simulation."""
        tallies = {key: np.array([[s[key] for s in solutions]], float) for key in solutions[0]}
        return cls(tallies, nature, notes=tuple(dict.fromkeys(notes)))


def joined(samples: Sequence[Sample]) -> Sample:
    """One sample from those of single allocations. A log's one replication stands for them all."""
    tallies = {
        key: np.concatenate(np.broadcast_arrays(*(each.tallies[key] for each in samples)), axis=1)
        for key in samples[0].tallies
    }
    natures = [each.nature for each in samples]
    return Sample(
        tallies,
        "simulated" if "simulated" in natures else natures[0],
        sum(each.customers for each in samples) // len(samples),
        tuple(dict.fromkeys(note for each in samples for note in each.notes)),
    )


Meter = Callable[[Floats, Effort], Sample]


@attrs.frozen(getstate_setstate=False)
class Evaluator(Component):
    """Measures allocations. A subclass writes `measure`, or `bind` if it has work to reuse."""

    kind = "evaluators"
    # Roughly the customers worth simulating for one estimate. Searches scale their effort by it.
    usual_customers: ClassVar[int] = 100_000
    # How many allocations cost about as much as one.
    batch: ClassVar[int] = 1
    # Whether it solves a network exactly. A search prefers it where the model has a closed form.
    is_exact: ClassVar[bool] = False
    # Whether it allows for `routes`, where a class's visits are not one path.
    takes_routes: ClassVar[bool] = False
    # Whether it allows for a profile's `seasons`, `cv` and `at_start`, or refuses them.
    takes_seasons: ClassVar[bool] = False
    # Whether it allows for shifts, `each_part` and a run with an end. Where the model names an
    # engine for it, the engine's class must say so instead.
    takes_shifts: ClassVar[bool] = False

    def refusal(self, network: Network) -> str | None:
        reason = super().refusal(network) or _unread_keys(self, network)
        if reason := reason or stale_engine(self, network):
            return reason
        # A formula never draws, so it would answer for what a plugin wrongly declares.
        return next(iter(plugged.misstatements(network)), None) if self.is_exact else None

    def measure(self, network: Network, allocations: Floats, effort: Effort) -> Sample:
        """Tally `allocations`, shaped [allocation, decision], or raise `Unsupported`."""
        if type(self).bind is Evaluator.bind:
            raise NotImplementedError(f"{type(self).__name__} needs a measure method.")
        return self.bind(network)(allocations, effort)

    def bind(self, network: Network) -> Meter:
        """A `measure` for one network, which a search will call many times."""
        return functools.partial(self.measure, network)

    def customers_for(self, network: Network) -> int:
        return self.usual_customers

    def batch_for(self, network: Network) -> int:
        return self.batch


def refusal_of(component: Component, network: Network) -> str | None:
    """Its `refusal`. An evaluator that replaces that method is still kept from new keys."""
    reason = component.refusal(network)
    if not reason and isinstance(component, Evaluator):
        return _unread_keys(component, network)
    return reason


def _unread_keys(evaluator: Evaluator, network: Network) -> str | None:
    if key := timing_key(network):
        path = network.rules.engines.get(evaluator.name)
        reader = pkgutil.resolve_name(path) if path else evaluator
        if not getattr(reader, "takes_shifts", False):
            return f"it does not allow for {key}"
    has_routes = any(shared_key(each, "routes") for each in network.classes.values())
    return "it does not allow for routes" if has_routes and not evaluator.takes_routes else None


def stale_engine(evaluator: Evaluator, network: Network) -> str | None:
    """Why the engine that the model names for it would answer for another model, if it would."""
    model = network.rules
    fault = evaluator.name in model.engines and network.derived(stale_engines)
    return f"as for the model '{model.name}', {fault}. Give it engines = {{}}" if fault else None


@attrs.frozen(kw_only=True)
class Run:
    """One replication. `warmup` and `duration` are None unless the user set them.

    Under a stopping rule the measured time is so many equal `periods`, and the run may be asked for
    again with more. It should then begin as it did before.

    Scenarios that differ in demand get the same `drawn_rates`, by class. An engine may draw that
    many customers and keep its own share of them, so that the scenarios meet the same ones.
    """

    seed: np.random.SeedSequence
    customers: float
    warmup: float | None
    duration: float | None
    detail: bool
    reuse: bool
    periods: int | None = None
    drawn_rates: tuple[float, ...] | None = None


class Simulator(Protocol):
    """The engine behind a `Simulation`: built from a network, and safe to share between threads.

    Its class may have its own `usual_customers` and `batch`, which replace the evaluator's. Or
    it may have a static `usual_customers_for(network)` or `batch_for(network)`.
    """

    # The fewest customers that make a valid replication.
    least_customers: float
    # False if a log leaves nothing to chance, so that one replication is the answer.
    is_random: bool

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> dict[str, Floats]:
        """Tallies shaped [allocation, ...], among them `customers`, the number measured.

        Call `tick` now and then with the further fraction done, so that the run can be stopped.
        """


@attrs.frozen
class Simulation(Evaluator):
    """An evaluator that runs independent replications of the engine that a model names for it.

    The last three options give the sampling of Patch, Squillante and van de Ven (2022). With
    `fresh`, each evaluation in a search has random numbers of its own. With `stop_width`,
    a replication is looked at after each of `stop_checks` equal periods, and ends once the 95%
    interval of every visit's blocking is narrower than that.
    """

    most_usual_customers: ClassVar[int] = 50_000_000

    customers: Count | None = None
    replications: Annotated[int, Number(least=2, most=10_000, whole=True)] = 16
    warmup: Delay | None = None
    duration: Time | None = None
    fresh: bool = attrs.field(default=False, kw_only=True)
    stop_width: _Width | None = attrs.field(default=None, kw_only=True)
    stop_checks: _Checks = attrs.field(default=10, kw_only=True)

    def supports(self, model: Model) -> bool:
        return self.name in model.engines

    def engine(self, network: Network) -> Simulator:
        engine: Simulator = pkgutil.resolve_name(network.rules.engines[self.name])(network)
        return engine

    def bind(self, network: Network) -> Meter:
        if self.stop_width and not isinstance(network.rules, LossModel):
            raise Unsupported(
                f"stop_width needs the blocking at each visit, which only loss models count, and "
                f"'{network.model}' is not one. Leave it out, or set customers."
            )
        if self.stop_width and horizon.recorded_span(network.layout):
            raise Unsupported("stop_width cannot end a log early. Leave it out.")
        given = [x for x in ("warmup", "duration", "stop_width") if getattr(self, x) is not None]
        if given and network.run:
            raise Unsupported(
                f"{given[0]} does not apply to a run with an end, which is measured from time 0 "
                "for the length under [run]. Leave it out, and set customers for more repeats."
            )
        return functools.partial(self._simulate, network, self.engine(network))

    def customers_for(self, network: Network) -> int:
        return self.customers or self._run_length(network, self.engine(network).least_customers)

    def _run_length(self, network: Network, least: float) -> int:
        """The usual run, or longer if each replication needs at least this many customers."""
        needed = min(least * self.replications, self.most_usual_customers)
        return max(self._engine_setting(network, "usual_customers"), int(needed))

    def batch_for(self, network: Network) -> int:
        is_shared = not (self.fresh or self.stop_width)
        return self._engine_setting(network, "batch") if is_shared else 1

    def _engine_setting(self, network: Network, key: str) -> int:
        path = network.rules.engines.get(self.name)
        engine = pkgutil.resolve_name(path) if path else None
        if by_network := getattr(engine, f"{key}_for", None):
            return int(by_network(network))
        return int(getattr(engine, key, getattr(self, key)))

    def _simulate(
        self, network: Network, engine: Simulator, allocations: Floats, effort: Effort
    ) -> Sample:
        # A fractional server is there by chance, even in a log.
        is_random = engine.is_random or bool((allocations % 1).any())
        count = (effort.replications or self.replications) if is_random else 1
        least = max(engine.least_customers, network.rules.least_customers(network, allocations))
        customers = effort.customers or self.customers or self._run_length(network, least)
        runs = [
            Run(
                seed=np.random.SeedSequence(effort.seed, spawn_key=(effort.stream, replication)),
                customers=customers / count,
                warmup=self.warmup,
                duration=self.duration,
                detail=effort.detail,
                reuse=effort.reuse and effort.drawn_rates is None,
                drawn_rates=effort.drawn_rates,
            )
            for replication in range(count)
        ]
        replicate = _Replication(self, network, allocations, engine)
        results = effort.executor.map(replicate, runs, effort.tick)
        tallies = {key: np.stack([result[key] for result in results]) for key in results[0]}
        measured = tallies.pop("customers").sum(axis=0)
        is_shown = effort.detail and isinstance(network.rules, LossModel)
        length = float(tallies["time"].mean()) if is_shown and "time" in tallies else np.inf
        notes = horizon.cautions(network.layout, self.warmup, length) if is_shown else ()
        if self.stop_width:
            return Sample(tallies, "simulated", int(measured.mean()), (*notes, stopping.NOTE))
        return Sample(tallies, "simulated" if is_random else "recorded", int(measured[0]), notes)


@attrs.frozen(eq=False)
class _Replication:
    """A task for an executor. Engines hold caches and locks, so another process builds its own."""

    evaluator: Simulation
    network: Network
    allocations: Floats
    engine: Simulator | None = None

    def __call__(self, run: Run, tick: Tick) -> dict[str, Floats]:
        engine = self.engine or self.evaluator.engine(self.network)
        if not self.evaluator.stop_width:
            return engine.replicate(self.allocations, run, tick)
        results = [self._until_narrow(engine, each, run, tick) for each in self.allocations]
        return {key: np.concatenate([each[key] for each in results]) for key in results[0]}

    def _until_narrow(
        self, engine: Simulator, allocation: Floats, run: Run, tick: Tick
    ) -> dict[str, Floats]:
        """An engine cannot pause, so the run is repeated with one more period each time."""
        checks = self.evaluator.stop_checks
        for periods in range(1, checks + 1):
            shorter = attrs.evolve(
                run,
                customers=run.customers * periods / checks,
                duration=run.duration and run.duration * periods / checks,
                periods=periods,
                detail=True,
                reuse=False,
            )
            tallies = engine.replicate(allocation[None], shorter, lambda done: tick(0.0))
            if stopping.widest_interval(tallies) < (self.evaluator.stop_width or 0):
                break
        tick(1 / len(self.allocations))
        return tallies

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), (self.evaluator, self.network, self.allocations)
