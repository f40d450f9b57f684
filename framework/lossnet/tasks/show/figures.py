"""A saved result's figures, drawn again from its numbers by the code that first drew them."""

from types import SimpleNamespace
from typing import Any

import attrs
import numpy as np
from matplotlib.figure import Figure

from lossnet.components.optimiser import Step
from lossnet.core.errors import InputError, echo
from lossnet.core.statistics import Estimate
from lossnet.hooks import registry
from lossnet.network.flows import Flow
from lossnet.network.network import Network
from lossnet.render import drawing
from lossnet.tasks.compare.result import Comparison
from lossnet.tasks.control import figures as control_figures
from lossnet.tasks.evaluate.performance import Measures, Verdict
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.frontier.curve import Point
from lossnet.tasks.frontier.result import Frontier
from lossnet.tasks.optimise.margins import Alternative, Certainty, Margin
from lossnet.tasks.optimise.result import Result
from lossnet.tasks.scenarios import figures as scenario_figures
from lossnet.tasks.show.data import MALFORMED, build, is_estimate
from lossnet.tasks.show.result import Drawn
from lossnet.tasks.show.scenarios import has_scenarios

Data = dict[str, Any]


def redraw(kind: str | None, document: Data) -> Drawn:
    if kind == "fit":
        return {}, ["The figures are left out: they need the log, which a result does not hold."]
    if kind != "compare" and (kind not in (*_DRAWERS, "scenarios") or "view" not in document):
        return {}, []
    try:
        with drawing.style():
            # Some numbers fail only when rendered. That shifts the layout, so try a spare set.
            for spare in _draw(kind, document).values():
                spare.draw_without_rendering()
            return _draw(kind, document), []
    except InputError as error:
        return {}, [f"The figures are left out. {error}"]
    except MALFORMED:
        return {}, ["The figures are left out: the numbers that they are drawn from are damaged."]


def _draw(kind: str, document: Data) -> dict[str, Figure]:
    if kind == "compare":
        return build(document, Comparison).figures()
    if has_scenarios(document):
        return scenario_figures.draw(document["view"]["figures"]["panels"])
    data = {key: _with_estimates(value) for key, value in document.items() if key != "view"}
    return _DRAWERS[kind](data, document["view"]["figures"])


def _with_estimates(value: Any) -> Any:
    """The data with its estimates, tuples and rows of measures as a result in Python has them."""
    if is_estimate(value):
        return build(value, Estimate)
    if isinstance(value, dict):
        return Measures({key: _with_estimates(item) for key, item in value.items()})
    return tuple(map(_with_estimates, value)) if isinstance(value, list) else value


def _network(saved: Data) -> Network:
    if (model := saved["network"]["model"]) not in registry.entries("models"):
        raise InputError(f"They need the model {echo(model)}. Install its plugin.")
    return Network.from_dict(saved["network"])


def _fields(kind: Any, data: Data, **changes: Any) -> Any:
    """An attrs class from those keys of `data` that are its fields."""
    return kind(**{key: data[key] for key in attrs.fields_dict(kind) if key in data} | changes)


def _measured(kind: Any, data: Data, saved: Data, network: Network, **changes: Any) -> Any:
    """An `Evaluation`, or one of its subclasses."""
    return _fields(
        kind,
        data,
        network=network,
        groups={name: data[name] for name in saved.get("groups", ("stations", "classes"))},
        targets={name: _fields(Verdict, each) for name, each in data["targets"].items()},
        flows=tuple(_flow(*flow) for flow in saved.get("flows", ())),
        **changes,
    )


def _flow(*values: Any) -> Flow:
    """JSON has null for an endless queue."""
    flow: Any = Flow(*values)
    return attrs.evolve(flow, waiting=float("inf") if flow.waiting is None else flow.waiting)  # type: ignore[no-any-return]


def _evaluate(data: Data, saved: Data) -> dict[str, Figure]:
    return dict(_measured(Evaluation, data, saved, _network(saved)).figures())


def _optimise(data: Data, saved: Data) -> dict[str, Figure]:
    def alternative(other: Data | None) -> Any:
        return other and _fields(Alternative, other, capacity={})

    network, today = _network(saved), data["today"]
    if today:
        keys = [key for key in ("parts", "timeline") if f"{key}_today" in saved]
        groups = {key: _with_estimates(saved[f"{key}_today"]) for key in keys}
        today = _measured(Evaluation, {**data, **today, **groups}, saved, network)
    margins = {
        name: Margin(more=alternative(each["more"]), fewer=alternative(each["fewer"]))
        for name, each in data["certainty"]["margins"].items()
    }
    search = {
        "certainty": _fields(Certainty, data["certainty"], margins=margins),
        "history": tuple(_fields(Step, step) for step in data["history"]),
    }
    result = _measured(Result, data, saved, network, today=today, **search)
    return dict(result.figures())


def _frontier(data: Data, saved: Data) -> dict[str, Figure]:
    def point(own: Data | None) -> Any:
        return own and _measured(Point, {**data, **own}, saved, network)

    network = _network(saved)
    landmarks = {key: point(data[key]) for key in ("optimum", "today")}
    points = tuple(map(point, data["points"]))
    return dict(_fields(Frontier, data, network=network, points=points, **landmarks).figures())


def _control(data: Data, saved: Data) -> dict[str, Figure]:
    curves = [
        SimpleNamespace(**{key: None if x is None else np.array(x) for key, x in curve.items()})
        for curve in data["policy"]["by_units_free"].values()
    ]
    # A policy is not saved, and the figures read only these of its attributes.
    traffic: Any = SimpleNamespace(classes=list(data["classes"]), reward=saved["rewards"])
    summary: Any = SimpleNamespace(curves=curves)
    return control_figures.draw(
        traffic, data["classes"], summary, lambda count: sorted(saved["ranking"][:count])
    )


_DRAWERS = {
    "evaluate": _evaluate,
    "optimise": _optimise,
    "frontier": _frontier,
    "control": _control,
}
