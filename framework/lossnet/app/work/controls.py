"""What can be tried on a network, as the keys of a scenario."""

import contextlib
import math
import secrets
from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from lossnet.app.work.plans import capacity_keys, with_changes
from lossnet.core.errors import InputError, echo
from lossnet.core.rounding import significant
from lossnet.core.units import spoken
from lossnet.network.changes import DEMAND, STAYS, Changes
from lossnet.network.network import Network
from lossnet.render import vocabulary

_MOST_FACTORS = 500  # for classes or for stations: more would make the page slow
_PROBES = 3  # of those, tried before they are offered: each builds a network


@attrs.frozen
class Plan:
    """How a trial differs from today: numbers by decision, and a scenario's other keys."""

    capacity: Mapping[str, float] = attrs.field(factory=dict)
    changes: Changes = attrs.field(factory=dict)
    # A form carries that of the plan it was drawn for, so what an older form sends is ignored.
    serial: str = attrs.field(factory=lambda: secrets.token_hex(4), eq=False, init=False)


@attrs.frozen
class Control:
    """One field. Its `group` is "capacity", "all", "shifts", "classes" or "stations".

    A number of servers is shown as it is, a factor in per cent, and a shift's times as text.
    """

    group: str
    key: str
    label: str
    usual: float | str
    most: float = 200
    is_whole: bool = True
    decision: str = ""  # of a number of servers

    def shown(self, plan: Plan) -> float | str:
        if self.group == "capacity":
            return _tidy(plan.capacity.get(self.decision, float(self.usual)))
        if (value := plan.changes.get(self.key)) is None:
            return self.usual
        return _joined(value) if self.group == "shifts" else _tidy(significant(100 * value, 12))


def controls_of(network: Network, capacity: Mapping[str, float]) -> Iterator[Control]:
    keys = capacity_keys(network)
    for each in network.decisions:
        usual = _tidy(capacity[each.name])
        most = max(min(each.max, max(2 * usual, usual + 5, min(each.ample, 4 * usual))), usual)
        yield Control(
            group="capacity",
            key=keys[each.name],
            label=_label(network, each.name),
            usual=usual,
            most=math.ceil(most),
            is_whole=each.integer,
            decision=each.name,
        )
    for key, label in ((DEMAND, "Demand"), (STAYS, _stay_words(network))):
        if _can_scale(network, [key]):
            yield Control("all", key, label, 100)
    for name, shift in network.shifts.items():
        yield Control("shifts", f"shifts.{name}.start", f"{name} starts", _joined(shift.start))
        length = spoken(shift.length, network.time_unit)
        yield Control("shifts", f"shifts.{name}.length", f"{name} lasts", length)
    for group, key in (("classes", DEMAND), ("stations", STAYS)):
        factors = {f"{group}.{name}.{key}": name for name in getattr(network, group)}
        if 1 < len(factors) <= _MOST_FACTORS and _can_scale(network, list(factors)):
            yield from (Control(group, factor, name, 100) for factor, name in factors.items())


def _label(network: Network, decision: str) -> str:
    if vocabulary.is_unnamed(network) and decision in network.stations:
        return vocabulary.capitalised(vocabulary.capacity_noun(network).many)
    for shift in network.shifts:
        if (station := decision.removesuffix(f".{shift}")) != decision:
            return shift if len(network.stations) == 1 else f"{station}, {shift}"
    return decision


def _stay_words(network: Network) -> str:
    is_ward = network.server.one.endswith("bed")
    return "Length of stay" if is_ward else f"Time per {network.customer.one}"


def _can_scale(network: Network, keys: list[str]) -> bool:
    """A recording's demand cannot be, say, nor the stay at one of the links that a call holds."""
    for key in keys[:_PROBES]:
        with contextlib.suppress(InputError):
            with_changes(network, {key: 0.99})
            return True
    return False


def read(controls: tuple[Control, ...], fields: Mapping[str, str]) -> Plan:
    """The plan in a form, whose fields are named by the numbers of their controls."""
    capacity: dict[str, float] = {}
    changes: dict[str, Any] = {}
    for number, control in enumerate(controls):
        if (text := fields.get(str(number))) is None:
            continue
        if control.group == "shifts":
            times = [time.strip() for time in text.split(";")]
            if _joined(times) != control.usual:
                changes[control.key] = times if len(times) > 1 else times[0]
        elif (value := _number(text, control)) == control.usual:
            continue
        elif control.group == "capacity":
            capacity[control.decision] = value
        else:
            changes[control.key] = significant(value / 100, 12)
    return Plan(capacity, changes)


def plan_of(controls: tuple[Control, ...], changes: Changes) -> Plan | None:
    """A scenario as a plan, unless it changes something that has no control."""
    by_key = {control.key: control for control in controls}
    for key, value in changes.items():
        if key not in by_key or not (by_key[key].group == "shifts" or type(value) in (int, float)):
            return None
    servers = {key for key in changes if by_key[key].group == "capacity"}
    return Plan(
        {by_key[key].decision: changes[key] for key in servers},
        {key: value for key, value in changes.items() if key not in servers},
    )


def in_words(controls: tuple[Control, ...], changes: Changes) -> str:
    """Such as "demand 115%, stays at Rehab 90%"."""
    forms = {"classes": "demand of {} {}%", "stations": "stays at {} {}%", "shifts": "{} {}"}
    return ", ".join(
        forms.get(each.group, "{} {}%").format(
            each.label.lower() if each.group == "all" else each.label, each.shown(Plan({}, changes))
        )
        for each in controls
        if each.key in changes
    )


def _number(text: str, control: Control) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f"{echo(control.label)} needs a number, of 0 or more.")
    return _tidy(value)


def _tidy(number: float) -> float:
    return int(number) if number == int(number) else number


def _joined(times: Any) -> str:
    every = times if isinstance(times, tuple | list) else [times]
    return "; ".join(each if isinstance(each, str) else str(_tidy(each)) for each in every)
