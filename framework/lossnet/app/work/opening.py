"""From an example or an upload to a network that the page can work on."""

import inspect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import lossnet
from lossnet.app.markup import fragment
from lossnet.app.work import answers, controls
from lossnet.app.work.answers import Shown
from lossnet.app.work.controls import Control
from lossnet.app.work.offers import Offer
from lossnet.app.work.plans import as_changes, capacity_keys, with_changes, with_scenarios
from lossnet.app.work.process import Line
from lossnet.app.work.questions import FOUND, TRIED, Question
from lossnet.components.evaluator import refusal_of
from lossnet.components.region import Region
from lossnet.core.errors import InputError, LossnetError
from lossnet.files.guessing.main_file import main_file
from lossnet.files.guessing.table import Guess, guess_columns
from lossnet.files.network_file import from_data
from lossnet.files.text import only_uploads
from lossnet.hooks import registry
from lossnet.network.allocations import named, read_allocation
from lossnet.network.network import Network
from lossnet.render import vocabulary

EXAMPLES = {
    "wards": ("Hospital beds", "Patients pass through two wards, or are turned away."),
    "ambulances": ("Ambulance posts", "A call goes to the nearest post with a crew free."),
    "help-line": ("A help line", "Callers queue for advisers, who work in shifts."),
}
_NEEDED_FOR_ZONES = {
    "rate": "Choose the column that has each zone's demand.",
    "rate_unit": "Choose the unit of demand.",
    "travel_unit": "Choose the unit of the travel times.",
    "mean": "Give the minutes that a call takes, on average.",
}
_COMPONENTS = ("evaluators", "optimisers", "surrogates")


@attrs.frozen(eq=False)
class Opened:
    """A network, with what the page's forms need. `capacity` is a guess unless `has_today`."""

    network: Network
    capacity: Mapping[str, float]
    has_today: bool
    controls: tuple[Control, ...]
    servers: str
    offer: Offer
    components: Mapping[str, Sequence[str]]
    warnings: Sequence[str]
    fit: Shown | None = None
    # By station, the most that the log held at once, where that is more than today's servers.
    fewer_than_logged: Mapping[str, int] = attrs.field(factory=dict)


@attrs.frozen(eq=False)
class Preview:
    """An uploaded table, whose columns the user has yet to confirm."""

    folder: Path
    file: str
    encoding: str | None
    guess: Guess
    models: Sequence[str]


def given(
    line: Line,
    network: Network,
    warnings: Sequence[str] = (),
    guess: Mapping[str, float] | None = None,
) -> Opened:
    said = [*warnings, *line.take_warnings()]
    known = {each.name: each.today for each in network.decisions if each.today is not None}
    has_today = len(known) == len(network.decisions)
    guess = guess or _saved_answer(network)
    capacity = known if has_today else {**_first_guess(network), **guess, **known}
    components = {
        registry.KINDS[kind]: [
            each.name for each in registry.matching(kind, lambda x: not refusal_of(x, network))
        ]
        for kind in _COMPONENTS
    }
    return Opened(
        network,
        capacity,
        has_today,
        tuple(controls.controls_of(network, capacity)),
        vocabulary.capacity_noun(network).many,
        Offer.of(network),
        components,
        [each for each in said if " ".join(each.split()) not in network.notes],
    )


def _saved_answer(network: Network) -> Mapping[str, float]:
    """The numbers in a file that was taken away from the page."""
    saved = network.scenarios.get(FOUND) or network.scenarios.get(TRIED, {})
    found = {name: saved.get(key) for name, key in capacity_keys(network).items()}
    return {name: number for name, number in found.items() if isinstance(number, int | float)}


def _first_guess(network: Network) -> Mapping[str, float]:
    typical = np.array([each.typical for each in network.decisions], float)
    try:
        return named(network, Region.of(network).round(typical).round(2))
    except LossnetError:  # its limits allow nothing, as a search will say
        return named(network, typical)


def example_file(name: str) -> Path:
    return Path(__file__).parents[1] / "examples" / f"{name}.toml"


def example(line: Line, name: str) -> Opened:
    if name not in EXAMPLES:
        raise InputError("There is no such example. Reload the page.")
    return given(line, lossnet.load(example_file(name)))


def topology(line: Line, name: str) -> Opened:
    return given(line, lossnet.topology(name))


def uploaded(
    line: Line, folder: Path, encoding: str | None, sheet: str | None = None
) -> Opened | Preview:
    with only_uploads(folder):
        file, is_network = main_file(sorted(Path().iterdir()), encoding)
        if is_network:
            return given(line, lossnet.load(file, encoding=encoding))
        guess = guess_columns(file, encoding, sheet)
    return Preview(folder, file.name, encoding, guess, list(registry.entries("models")))


def fitted(line: Line, preview: Preview, fields: Mapping[str, str]) -> Opened:
    """The fields are named as the arguments of `fit`."""
    texts = _filled({**fields, "sheet": preview.guess.sheet, "encoding": preview.encoding})
    known = inspect.signature(lossnet.fit).parameters
    options = {key: _option(key, text) for key, text in texts.items() if key in known}
    if "arrival" not in options:
        raise InputError("Choose the column that says when a visit began.")
    if not options.keys() & {"departure", "duration", "event"}:
        raise InputError(
            "Choose the column that says when a visit ended, or how long it lasted. "
            "If a row is only a start or an end, give --event."
        )
    with only_uploads(preview.folder):
        fit = lossnet.fit(preview.file, **options)
    of_reading = [each for each in line.take_warnings() if each not in fit.warnings]
    summary = answers.summary(fit) + fragment("parts.messages", warnings=of_reading)
    question = Question("fit", fit.network, "fit", options, preview.file)
    shown = Shown(question=question, result=fit, summary=summary, details=answers.details(fit))
    needed = (fit.to_dict()["servers"] or {}).get("stations", {})
    guess = {x.name: needed[x.name]["servers"] for x in fit.network.decisions if x.name in needed}
    return attrs.evolve(given(line, fit.network, guess=guess), fit=shown)


def _filled(fields: Mapping[str, str | None]) -> dict[str, str]:
    return {key: text.strip() for key, text in fields.items() if text and text.strip()}


def _option(key: str, text: str) -> Any:
    if key in ("where", "refused"):  # each line repeats the flag
        return [each.strip() for each in text.splitlines() if each.strip()]
    if key in ("overflow", "recorded"):
        return True
    return f"{text.rstrip('% ')}%" if key == "max_loss" else text


def from_zones(line: Line, preview: Preview, fields: Mapping[str, str]) -> Opened:
    """The network file that the form stands for, with the table under [zones]."""
    texts = _filled({**fields, "sheet": preview.guess.sheet})

    def keys(*names: str) -> dict[str, Any]:
        return {name: texts[name] for name in names if name in texts}

    for key, remedy in _NEEDED_FOR_ZONES.items():
        if key not in texts:
            raise InputError(remedy)
    service = {"mean": f"{texts['mean']} minutes"}
    service |= {"distribution": "lognormal", **keys("cv")} if "cv" in texts else {}
    zones = keys("sheet", "name", "rate", "rate_unit", "travel_unit", "nearest", "busy_travel")
    zones |= {"file": preview.file, "station": {"service": service, **keys("cost")}}
    zones |= {"standard": f"{texts['standard']} minutes"} if "standard" in texts else {}
    zones["ignore"] = [text for key, text in fields.items() if key.startswith("ignore ")]
    words = keys("server", "customer", "station")
    data = {"name": Path(preview.file).stem, "time_unit": "hour", "words": words, "zones": zones}
    with only_uploads(preview.folder):
        return given(line, from_data(data, preview.encoding))


def with_today(line: Line, opened: Opened, fields: Mapping[str, str]) -> Opened:
    """With the numbers in the form as today's."""
    network = opened.network
    capacity = {**opened.capacity, **controls.read(opened.controls, fields).capacity}
    read_allocation(network, capacity)
    if changes := as_changes(network, capacity):
        network = with_scenarios(with_changes(network, changes), network.scenarios)
    elif changes is None and all(each.today is not None for each in network.decisions):
        # A search would go on comparing with the file's numbers.
        raise InputError(
            f"The page cannot correct today's numbers in the model '{network.model}'. "
            "Change them in the network file, and upload it again."
        )
    return attrs.evolve(
        opened,
        network=network,
        offer=Offer.of(network),
        fewer_than_logged={x: n for x, n in _peaks(opened).items() if capacity.get(x, n) < n},
        capacity=capacity,
        has_today=True,
        controls=tuple(controls.controls_of(network, capacity)),
    )


def _peaks(opened: Opened) -> dict[str, int]:
    stations = opened.fit.result.to_dict()["stations"] if opened.fit else {}
    return {name: each["peak"] for name, each in stations.items()}
