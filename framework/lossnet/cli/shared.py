"""The options of every command that works on one network, declared once."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from lossnet.cli import options
from lossnet.cli.inputs import Request, parse_customers
from lossnet.cli.outputs import Destination
from lossnet.hooks import registry
from lossnet.tasks.evaluate.run import DEFAULT_SEED


class NetworkOptions:
    """What those options ask for. `arguments` are the keywords that every such task takes."""

    def __init__(
        self,
        network: options.NetworkName,
        customers: options.Customers = None,
        model: options.ModelName = None,
        demand: options.Demand = 1.0,
        settings: options.Settings = None,
        seed: options.Seed = DEFAULT_SEED,
        threads: options.Threads = None,
        encoding: options.Encoding = None,
        as_json: options.Json = False,
        report: options.Report = None,
        export: options.Export = None,
        force: options.Force = False,
    ) -> None:
        self.destination = Destination(as_json, report, export, force)
        self.request = Request(settings)
        self.name, self.encoding, self.customers = network, encoding, parse_customers(customers)
        self.network = self.request.network(network, model, encoding)
        self.arguments: dict[str, Any] = {"demand": demand, "seed": seed, "threads": threads}

    def component(self, kind: str, name: str | None) -> Any:
        """The named component or the default one, with its options. None if there is no default."""
        chosen = registry.create(kind, name) if name else registry.default(kind, self.network)
        return chosen and self.request.configure(chosen, self.network.time_unit)

    def evaluator_for_scenarios(self, name: str | None, scenarios: Any, vary: Any) -> str | None:
        """A search's evaluator. An exact one is the default only if it suits every scenario."""
        from lossnet.tasks.scenarios import plan, run

        if name or self.customers:
            return name
        every = plan.chosen(self.network, scenarios, vary, 1.0).values()
        exact = run.common_evaluator(each.network for each in every)
        return exact or registry.choose("evaluators", None, self.network).name

    def search_components(
        self, optimiser: str | None, evaluator: str | None, surrogate: str | None
    ) -> dict[str, Any]:
        """The keywords of a search. Asking for a number of customers asks for a simulation."""
        from lossnet.tasks.optimise.run import default_evaluator  # only searches pay to load it

        if self.customers is None:
            chosen = self.component("evaluators", evaluator or default_evaluator(self.network))
        else:
            chosen = self.component("evaluators", evaluator)
            chosen = chosen.with_options({"customers": self.customers})
        return {
            "evaluator": chosen,
            "optimiser": self.component("optimisers", optimiser),
            "surrogate": self.component("surrogates", surrogate),
        }


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the options of `NetworkOptions` in place of the command's first parameter."""
    network, *common = inspect.signature(NetworkOptions).parameters.values()
    _, *own = inspect.signature(command).parameters.values()

    @functools.wraps(command)
    def run(**given: Any) -> None:
        shared = NetworkOptions(**{each.name: given.pop(each.name) for each in (network, *common)})
        command(shared, **given)

    vars(run)["__signature__"] = inspect.Signature([network, *own, *common])
    return run
