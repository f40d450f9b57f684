"""A comparison rebuilt from the files of its runs, for a study that has no saved result."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs

from lossnet.core.errors import InputError, some_of
from lossnet.files.results import NewerFormat
from lossnet.hooks import registry
from lossnet.network.network import Network
from lossnet.tasks.compare.jobs import ScoringOutcome, SearchOutcome
from lossnet.tasks.compare.plan import numbered
from lossnet.tasks.compare.records import Run
from lossnet.tasks.compare.regret import Namer, RegretBaseline, assess, namer
from lossnet.tasks.compare.result import Comparison, notes_of
from lossnet.tasks.compare.store import Record

_REBUILT = (
    "This is rebuilt from the files of the runs. They do not hold the order or your own names of "
    "the methods, the runs that were refused, or which allocation --best gave."
)


def rebuild(folder: Path) -> dict[str, Any]:
    """The JSON of a comparison of every run in the folder, with `notes` on what is missing."""
    notes = [_REBUILT]
    searches, scorings = (_by_network(folder / part, notes) for part in ("runs", "scores"))
    if not searches:
        found = f"no run that can be read. {notes[-1]}" if notes[1:] else "no finished run yet."
        raise InputError(f"{folder} holds {found}")
    runs: list[Run] = []
    references = {}
    labels = list(numbered(each[0].request["network"]["name"] for each in searches.values()))
    for label, (key, records) in zip(labels, searches.items(), strict=True):
        name, ideal = _model_of(records[0].request["network"], label, notes)
        baseline = _baseline(records, scorings.get(key, ()), ideal)
        ended = zip(_planned(label, records, name), records, strict=True)
        assessed = (assess(run, record.outcome, baseline, name) for run, record in ended)
        if math.isnan(ideal):
            assessed = (_without_regret(run) for run in assessed)
        runs += sorted(assessed, key=lambda run: (run.method, run.seed))
        if baseline:
            references[label] = baseline.reference(name)
    if any(run.status == "not scored" and not run.objective for run in runs):
        notes.append("Some runs were not scored with the rest. Repeat the command to finish.")
    seed = min(run.seed - run.start + 1 for run in runs)
    comparison = Comparison(runs=tuple(runs), references=references, seed=seed, resumed=0)
    every = [record.versions for records in searches.values() for record in records]
    versions = {
        key: some_of(sorted({each[key] for each in every if key in each})) for key in every[0]
    }
    return comparison.to_dict() | {"versions": versions, **_notes(labels, searches, notes)}


def _notes(
    labels: Iterable[str], searches: dict[str, list[Record]], own: list[str]
) -> dict[str, Any]:
    networks = (records[0].request["network"] for records in searches.values())
    caveats = notes_of({k: each.get("notes", ()) for k, each in zip(labels, networks, strict=True)})
    return {"notes": [*caveats, *own], "network_notes": caveats}


def _by_network(folder: Path, notes: list[str]) -> dict[str, list[Record]]:
    """The readable records. One damaged file must not hide the rest, so it becomes a note."""
    found: dict[str, list[Record]] = {}
    for path in sorted(folder.glob("*.json")):
        try:
            record = Record.read(path)
        except NewerFormat:
            raise
        except InputError:
            notes.append(f"{path} is damaged, and is left out.")
            continue
        found.setdefault(json.dumps(record.request["network"]), []).append(record)
    return dict(sorted(found.items()))


def _model_of(data: dict[str, Any], label: str, notes: list[str]) -> tuple[Namer, float]:
    """The two things that only the model knows: the decisions' names, and the ideal objective."""
    try:
        network = Network.from_dict(data)
    except InputError as error:
        notes.append(f"Regrets and the decisions' names on {label} need its model. {error}")
        return lambda capacity: {str(n): c for n, c in enumerate(capacity, start=1)}, math.nan
    return namer(network), float(network.rules.ideal(network))


def _without_regret(run: Run) -> Run:
    status = "not scored" if run.status == "done" else run.status
    return attrs.evolve(run, status=status, regret=None, trace=())


def _baseline(
    searches: Iterable[Record], scorings: Iterable[Record], ideal: float
) -> RegretBaseline | None:
    """From the scoring that covers most answers. Scorings differ in their random numbers."""
    finished = (each.outcome for each in searches if isinstance(each.outcome, SearchOutcome))
    answers = [outcome.history[-1].capacity for outcome in finished]
    baselines = []
    for each in scorings:
        if isinstance(each.outcome, ScoringOutcome):
            allocations = map(tuple, each.request["allocations"])
            scores = dict(zip(allocations, each.outcome.marks, strict=True))
            baseline = RegretBaseline(
                scores=scores,
                answers=[answer for answer in answers if answer in scores],
                known=None,
                ideal=ideal,
                scorer=each.request["evaluator"]["name"],
                customers=each.outcome.customers,
            )
            baselines.append(baseline)
    return max(baselines, key=lambda each: (len(each.answers), each.customers), default=None)


def _planned(label: str, records: Sequence[Record], name: Namer) -> Iterator[Run]:
    """Each record's row. A method is named by the settings in which its optimiser's runs differ."""
    requests = [record.request for record in records]
    values: dict[tuple[str, str], set[str]] = {}
    for request in requests:
        for key, value in _settings(request).items():
            values.setdefault((request["optimiser"]["name"], key), set()).add(value)
    first_seeds = {request["seed"] for request in requests if request["start"] is None}
    first_seeds = first_seeds or {min(request["seed"] for request in requests)}  # a start range
    for request in requests:
        optimiser, seed, own = request["optimiser"]["name"], request["seed"], _settings(request)
        varied = {key: value for key, value in own.items() if len(values[optimiser, key]) > 1}
        suffix = f" + {varied.pop('surrogate')}" if "surrogate" in varied else ""
        options = ", ".join(f"{key}={value}" for key, value in varied.items())
        parts = filter(None, map(registry.entries("optimisers").get, optimiser.split("+")))
        uses_surrogate = suffix or any(part.component.uses_surrogate for part in parts)
        yield Run(
            network=label,
            method=f"{optimiser}({options}){suffix}" if options else optimiser + suffix,
            optimiser=optimiser,
            surrogate=own.get("surrogate") if uses_surrogate else None,
            evaluator=own["evaluator"],
            start=seed - max((s for s in first_seeds if s <= seed), default=seed - 1) + 1,
            start_capacity=name(request["start"]) if request["start"] else None,
            seed=seed,
        )


def _settings(request: dict[str, Any]) -> dict[str, str]:
    settings = {key: request[key] for key in ("time_limit", "threads")}
    for role in ("optimiser", "surrogate", "evaluator", "model"):
        if part := request[role]:
            prefix = "" if role == "optimiser" else f"{part['name']}."
            own = part["options"] | {"version": part.get("version"), "code": part["code"][:6]}
            settings |= {role: part["name"]} | {prefix + key: value for key, value in own.items()}
    return {key: str(value) for key, value in settings.items()}
