"""The answer of `optimise`."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import attrs

from lossnet.components.optimiser import Step
from lossnet.core.statistics import Estimate
from lossnet.render import vocabulary
from lossnet.render.numbers import roughly, show
from lossnet.render.table import KeyFigure, Table
from lossnet.render.view import search_time
from lossnet.tasks.evaluate import tables
from lossnet.tasks.evaluate.neglect import neglect
from lossnet.tasks.evaluate.performance import can_deadlock, missed_targets
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.targets import listed, standings
from lossnet.tasks.evaluate.traits import objective_is_cost, show_gain
from lossnet.tasks.evaluate.wording import (
    MAY_CONGEST,
    MAY_DEADLOCK,
    against_today,
    counted,
    counterpart,
    difference,
    endless,
    placed,
)
from lossnet.tasks.optimise.margins import Alternative, Certainty, margin_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CHANGES = 3  # named in one sentence


@attrs.frozen(kw_only=True, repr=False)
class Result(Evaluation):
    """The best allocation found, measured afresh, with how it was found and how sure it is."""

    optimiser: str
    surrogate: str | None
    stopped: str
    complete: bool  # False if a time limit or Ctrl-C cut the search short
    evaluations: int
    history: tuple[Step, ...]
    certainty: Certainty
    today: Evaluation | None
    gain: Estimate | None  # over today, on the same random numbers

    def headline(self) -> str:
        """It says "best" only if no better neighbour was found, and names any unmet targets."""
        lead = "Best allocation found" if self.complete else "Best so far (search cut short)"
        if self.certainty.better or can_deadlock(self):
            lead = "Allocation found" if self.complete else "Allocation so far (search cut short)"
        line = f"{lead} for {self.network.name}: {self.describe(self.capacity)}"
        return ". ".join([line, *_caveats(self)])

    def tables(self) -> list[Table]:
        return [*tables.measure_tables(self, self.today), *margin_tables(self, self.certainty)]

    def opening(self) -> tuple[str, list[str]]:
        caveats = (f"{caveat}." for caveat in _caveats(self))
        return " ".join([_advice(self), *caveats]), self._findings()

    def key_figures(self) -> list[KeyFigure]:
        return tables.key_figures(self, self.today)

    def figures(self) -> dict[str, "Figure"]:
        from lossnet.tasks.optimise.figures import search_figures

        return self._figures(self.today) | dict(search_figures(self, self.certainty, self.history))

    def _without_today(self) -> "Result":
        """In a scenario, what today's servers achieve is not what happens today."""
        return attrs.evolve(self, today=None, gain=None)

    def outcome(self) -> str:
        return against_today(self, self.today)

    def workings(self) -> list[str]:
        search = (
            f"The search looked for {vocabulary.aim(self.network)}, and made {self.evaluations:,} "
            f"{search_time(self.seconds)}"
        )
        if not self.complete or self.certainty.better or missed_targets(self):
            search += f" Why it stopped: {self.stopped}."
        return [search, *_bound(self), *super().workings()]

    def _findings(self) -> list[str]:
        return [*super()._findings(), *_against_today(self), *_certainty_remarks(self)]

    def _settings(self) -> dict[str, object]:
        search = {"optimiser": self.optimiser, "surrogate": self.surrogate, "stopped": self.stopped}
        return search | super()._settings()

    def _data(self) -> dict[str, Any]:
        today = self.today._data() if self.today else {}
        shown = ("capacity", "cost", "objective", "overall", "classes", "targets")
        return super()._data() | {
            "optimiser": self.optimiser,
            "surrogate": self.surrogate,
            "stopped": self.stopped,
            "complete": self.complete,
            "evaluations": self.evaluations,
            "today": {key: today[key] for key in shown} if today else None,
            "gain": self.gain,
            "certainty": self._certainty_dict(),
            "history": [
                attrs.asdict(step, recurse=False)
                | {"capacity": dict(zip(self.capacity, step.capacity, strict=True))}
                for step in self.history
            ],
        }

    def _figure_data(self) -> dict[str, Any]:
        parts = self.today.groups.get("parts", {}) if self.today else {}
        drawn = {
            name: {key: part[key] for key in ("loss", "wait", "in_time") if key in part}
            for name, part in parts.items()
        }
        data = super()._figure_data() | {"parts_today": drawn}
        if self.today and self.network.run:
            data["timeline_today"] = self.today.groups.get("timeline", {})
        return data

    def _certainty_dict(self) -> dict[str, Any]:
        def effect(other: Alternative | None) -> dict[str, Any] | None:
            keys = ("change", "obstacle", "target", "attained")
            return {key: getattr(other, key) for key in keys} if other else None

        sure = self.certainty
        return attrs.asdict(sure, recurse=False) | {
            "margins": {
                name: {"fewer": effect(margin.fewer), "more": effect(margin.more)}
                for name, margin in sure.margins.items()
            },
            **{
                key: [
                    {"capacity": dict(x.capacity), "change": x.change} for x in getattr(sure, key)
                ]
                for key in ("ties", "better", "doubtful")
            },
        }


def _caveats(result: Result) -> Iterator[str]:
    if result.objective is None:
        yield "It has no objective, as when a queue is unstable, so do not use it"
    statuses = [each.status for each in standings(result).values()]
    if count := statuses.count("missed"):
        yield f"It misses {counted(count, 'targets')}"
    elif count := sum(not status.startswith("met") for status in statuses):
        yield f"It is not shown to meet {counted(count, 'targets')}"
    if result.objective is not None and can_deadlock(result):
        yield MAY_DEADLOCK
    yield from neglect(result)
    if result.may_congest:
        yield MAY_CONGEST
    if better := result.certainty.better:
        yield f"It would be better with {difference(result, better[0].capacity)}"


def _advice(result: Result) -> str:
    plan = placed(result, result.capacity)
    if result.today is None:
        advice = f"use {plan}"
    elif result.today.capacity == result.capacity:
        advice = f"keep today's allocation: {plan}"
    else:
        advice = f"use {plan}, against {counterpart(result.today, result.capacity)} today"
    is_unsound = missed_targets(result) or result.objective is None or can_deadlock(result)
    if result.certainty.better or is_unsound:
        ending = "ended" if result.complete else "was cut short"
        return f"The search {ending} at {plan}."
    if not result.complete:
        return f"The search was cut short; on its best so far, {advice}."
    if result.nature == "approximate":
        return f"By an approximation, {advice}."
    return f"{advice[0].upper()}{advice[1:]}."


def _against_today(result: Result) -> Iterator[str]:
    if (today := result.today) is not None:
        by_name = standings(today)
        missed = [name for name, each in by_name.items() if each.status == "missed"]
        caveat = f" Today misses {counted(len(missed), 'targets')}: {listed(today, 'missed')}."
        if len(by_name) == 1 and missed == [listed(today, "missed")]:  # a lone class
            caveat = " Today misses the target."
        caveat = caveat if missed else ""
        network, extra = result.network, result.cost - today.cost
        extra = 0 if math.isclose(result.cost, today.cost) else extra
        is_saving = objective_is_cost(result) and objective_is_cost(today)
        if today.capacity == result.capacity:
            change = ""
        elif not vocabulary.has_costs(network):
            amount = vocabulary.capacity_noun(network).count(abs(extra))
            change = f"That is {amount} {'more' if extra > 0 else 'fewer'} than today."
            change = change if extra else "That is as many in all as today."
        elif is_saving and extra:
            amount = f"{show(abs(extra))} {'more' if extra > 0 else 'less'}"
            change = f"It costs {amount} than today's {show(today.cost)}."
        elif is_saving:
            change = "It costs the same as today."
        elif today.objective is None:
            why = endless(today) or "no gain over it can be measured"
            change = f"Today's allocation costs {show(today.cost)}, but {why}."
        else:
            gain = show_gain(result.gain, result)
            change = f"Gain over today, which costs {show(today.cost)}: {gain}."
        if change or caveat:
            yield f"{change}{caveat}".strip()


def _certainty_remarks(result: Result) -> Iterator[str]:
    sure = result.certainty
    if sure.proved:
        yield "Proved optimal: no allocation within the limits is better."
    elif sure.better:
        gains = (
            f"{difference(result, other.capacity)} "
            + (
                f"saves {roughly(other.change)}"
                if objective_is_cost(result)
                else f"gains {show_gain(other.change, result)}"
            )
            for other in sure.better
        )
        yield f"Better than it: {_either(gains)}. Search again from there, with --start."
    if sure.skipped:
        yield f"There was no time to compare {counted(sure.skipped, 'nearby allocations')}."
    leads = {
        "May be better, but too close to call": sure.doubtful,
        "About as good": sure.ties,
    }
    for lead, others in leads.items():
        if others:
            yield f"{lead}: {_either(difference(result, other.capacity) for other in others)}."


def _bound(result: Result) -> Iterator[str]:
    sure = result.certainty
    if (
        sure.proved
        or sure.better
        or sure.bound is None
        or missed_targets(result)
        or can_deadlock(result)
    ):
        return
    how = f"With {sure.confidence:.0%} confidence, n" if result.nature == "simulated" else "N"
    gain = f"gains more than {show_gain(sure.bound, result, briefly=True)}"
    gain = gain if sure.bound > 0 else "is better"
    if sure.bound > 0 and objective_is_cost(result):
        is_priced = vocabulary.has_costs(result.network)
        amount = vocabulary.capacity_noun(result.network).count(sure.bound)
        gain = f"saves more than {roughly(sure.bound) if is_priced else amount}"
    yield (
        f"{how}one of the {sure.neighbours} nearby allocations tried {gain}. "
        "Allocations further away are not ruled out."
    )


def _either(changes: Iterable[str]) -> str:
    every = list(changes)
    rest = len(every) - _MOST_CHANGES
    return "; or ".join([*every[:_MOST_CHANGES], *([counted(rest, "others")] if rest > 0 else [])])
