"""What the neighbours of an answer would change."""

import math
from collections.abc import Iterator, Mapping

import attrs

from lossnet.core.statistics import Estimate
from lossnet.render import vocabulary
from lossnet.render.numbers import value_of
from lossnet.render.table import Table
from lossnet.tasks.evaluate import tables, traits
from lossnet.tasks.evaluate.duty import rota_of
from lossnet.tasks.evaluate.performance import Capacity, Performance
from lossnet.tasks.evaluate.tables import Rows, table_of, top_rows
from lossnet.tasks.evaluate.targets import subject_of, when
from lossnet.tasks.evaluate.traits import decides_stations

MARGINS = "Gain from one more or fewer"


@attrs.frozen
class Alternative:
    """Another allocation, against the chosen one on the same random numbers.

    `change` is its objective less the chosen one's. `obstacle` says why it is not a candidate:
    "outside the limits" or "misses a target". `target` names the one that it does worst against,
    and `attained` is what it reaches there.
    """

    capacity: Capacity
    change: Estimate | None
    obstacle: str | None = None
    target: str | None = None
    attained: float | None = None


@attrs.frozen
class Margin:
    """What one server more or fewer at a station would do. None where that has no meaning."""

    more: Alternative | None
    fewer: Alternative | None


@attrs.frozen
class Certainty:
    """How sure the answer is.

    With chance `confidence`, none of the `neighbours` tried gains more than `bound`. `ties` are
    those that cannot be told from the answer, `better` those shown to beat it, and `doubtful` those
    that seem to, on too little evidence of the gain or of their targets. Time ran out before the
    `skipped` ones. `proved` says that no allocation at all is better.
    """

    margins: Mapping[str, Margin]
    ties: tuple[Alternative, ...]
    neighbours: int
    bound: float | None
    confidence: float
    proved: bool
    better: tuple[Alternative, ...] = ()
    doubtful: tuple[Alternative, ...] = ()
    skipped: int = 0


def margin_tables(result: Performance, certainty: Certainty) -> Iterator[Table]:
    rows: Rows = {}
    for name, margin in certainty.margins.items():
        steps = {"fewer": margin.fewer, "more": margin.more}
        rows[name] = {
            f"one {w}": handy_gain(x.change, result) if x else None for w, x in steps.items()
        }
        rows[name] |= {f"with {w}": _consequence(result, x) if x else "" for w, x in steps.items()}
    for key in ("with fewer", "with more"):
        if not any(cells[key] for cells in rows.values()):
            for cells in rows.values():
                del cells[key]
    if rows:
        table = table_of("stations" if decides_stations(result) else "decisions", rows, frozenset())
        network, hidden = result.network, list[str]()
        note = f"The change in the objective ({goal_with_unit(result)}) from that one step alone."
        headings = {"with fewer": "with one fewer", "with more": "with one more"}
        if network.time_unit and traits.objective_is_wait(result):
            unit = traits.in_handy_unit(None, result, "wait")[1]
            headings |= {key: f"{key}: {unit} saved" for key in ("one fewer", "one more")}
        if traits.is_countable(result) or rota_of(network):
            headings[MARGINS] = f"One {vocabulary.capacity_noun(network).one} more or fewer"
        if result.targets and traits.objective_is_cost(result):
            # The changes in the objective would only list the prices.
            note, hidden = "The target that is then hardest to meet.", ["one fewer", "one more"]
        elif result.targets:
            note += " Beside it is what is then worst off against its target."
        table = attrs.evolve(
            table,
            title=MARGINS,
            note=note,
            highlights=top_rows(best_changes(certainty)),
            highlighted="that are the closest calls",
            headings=headings,
            hidden=tuple(hidden),
        )
        yield tables.in_words(table, network)


def handy_gain(change: Estimate | None, result: Performance) -> Estimate | None:
    """A change in the objective, in the unit that `goal_with_unit` names."""
    if traits.objective_is_wait(result):
        change = traits.in_handy_unit(change, result, "wait")[0]
    return change


def goal_with_unit(result: Performance) -> str:
    goal = vocabulary.goal(result.network)
    if result.network.time_unit and traits.objective_is_wait(result):
        goal += f", in {traits.in_handy_unit(None, result, 'wait')[1]}"
    return goal


def best_changes(certainty: Certainty) -> list[float]:
    """For each margin, the better of its two changes."""
    return [
        max(value_of(x.change if x else None, -math.inf) for x in (margin.fewer, margin.more))
        for margin in certainty.margins.values()
    ]


def _consequence(result: Performance, other: Alternative) -> str:
    """The limit that a neighbour breaks, or what it attains against its hardest target."""
    if other.target is None or other.obstacle == "outside the limits":
        return other.obstacle or ""
    if other.attained is None:
        return "unstable"
    verdict = result.targets[other.target]
    attained = traits.show_measure(other.attained, result, verdict.measure, briefly=True)
    whose = subject_of(other.target, verdict)
    if whose in (other.target, verdict.row) and len(result.classes or result.targets) == 1:
        whose = vocabulary.headings(result.network).get(verdict.measure, verdict.measure)
    attained += when(result, verdict)
    if not other.obstacle:
        return f"{whose} {attained}"
    return f"{whose} {attained}: {'under' if verdict.at_least else 'over'} target"
