"""The tables and sentences of an allocation by shift."""

from collections.abc import Iterator

import attrs

from lossnet.core.errors import some_of
from lossnet.network.rota import Rota
from lossnet.render import clocks, vocabulary
from lossnet.render.numbers import Cell, roughly, value_of
from lossnet.render.table import Table
from lossnet.tasks.evaluate import duty
from lossnet.tasks.evaluate.performance import Capacity, Performance

_ALWAYS = "always"  # the shift of a station that has none
_MOST_ABREAST = 6  # shifts, as the columns of one table
_MOST_ROWS = 24
_MOST_IN_A_SENTENCE = 5
_MOST_NAMED = 3


def decided(answer: Performance, today: Performance | None) -> dict[str, dict[str, Cell]]:
    """By decision: today's number, its own, and its cost."""
    model = answer.network.rules
    costs = model.costs(answer.network, duty.allocation(answer.capacity)[None])[0]
    rows: dict[str, dict[str, Cell]] = {}
    for (name, value), cost in zip(answer.capacity.items(), costs.tolist(), strict=True):
        rows[name] = {"today": today.capacity[name]} if today else {}
        rows[name] |= {model.capacity_word: value, "cost": cost}
    return rows


def rota_tables(answer: Performance, today: Performance | None, rota: Rota) -> list[Table]:
    """A row for each station and shift. Readers get stations against shifts, where those fit."""
    network, numbers = answer.network, decided(answer, today)
    places = duty.places(network, rota)
    hours = {
        shift: clocks.hours_of(network.shifts[shift], network) if shift else "at all times"
        for shift in dict.fromkeys(shift for _, shift in places.values())
    }
    rows = [
        {"station": station, "shift": shift or _ALWAYS, "hours": hours[shift], **numbers[name]}
        for name, (station, shift) in places.items()
    ]
    per = network.time_unit or "unit of time"
    note = f"Shifts that overlap add up. Cost is per {per}, averaged over the time on and off duty."
    rota_table = with_used(Table.of("Rota", rows, note=note), answer, today)
    if len(duty.staffed(network, rota)) == 1 or len(hours) > _MOST_ABREAST:
        return [rota_table]
    word = network.rules.capacity_word
    grid: dict[str, dict[str, Cell]] = {}
    totals: dict[str, dict[str, Cell]] = {
        shift: {"shift": shift or _ALWAYS, "hours": when} for shift, when in hours.items()
    }
    for name, (station, shift) in places.items():
        row, on = (
            grid.setdefault(station, {"station": station}),
            f"on {shift}" if shift else _ALWAYS,
        )
        row[on] = numbers[name][word]
        row |= {f"today {on}": numbers[name]["today"]} if today else {}
        for key, value in numbers[name].items():
            totals[shift][key] = value_of(totals[shift].get(key), 0) + value_of(value)
    return [
        attrs.evolve(rota_table, hidden=rota_table.columns[1:]),
        Table.of("Shifts", list(totals.values()), note=note),
        with_used(Table.of("Rota by station", list(grid.values())), answer, today),
    ]


def with_used(table: Table, answer: Performance, today: Performance | None) -> Table:
    """The stations are the answer itself, so only those with nothing at them may be left out."""
    means = [duty.mean_servers(each) for each in (answer, today) if each]
    used = tuple(n for n, row in enumerate(table.rows) if any(m.get(str(row[0]), 1) for m in means))
    if len(table.rows) <= _MOST_ROWS or len(used) == len(table.rows):
        return table
    which = f"with any {vocabulary.capacity_noun(answer.network).many}"
    which += ", or with any today" if today else ""
    return attrs.evolve(table, highlights=used, highlighted=which)


def by_station(
    answer: Performance, today: Performance | None, rota: Rota
) -> dict[str, dict[str, Cell]]:
    """What the table of stations has in place of a number of servers."""
    network, servers = answer.network, duty.allocation(answer.capacity)
    costs, most = network.rules.costs(network, servers[None])[0], rota.most(servers)
    means, before = duty.mean_servers(answer), duty.mean_servers(today) if today else {}
    return {
        name: {
            **({"on duty today": before[name]} if today else {}),
            "on duty": means[name],
            "most on duty": float(most[s]),
            "cost": float(costs[rota.station == s].sum()),
        }
        for name, s in duty.staffed(network, rota).items()
    }


def is_listed(answer: Performance, rota: Rota) -> bool:
    """Whether a sentence can give each shift's number."""
    return len(duty.staffed(answer.network, rota)) == 1 and len(rota.names) <= _MOST_IN_A_SENTENCE


def on_duty_at_once(answer: Performance, capacity: Capacity, rota: Rota) -> str:
    """A whole rota in a phrase. The sum over its shifts would count those who never meet."""
    network, counts = answer.network, duty.at_once(rota, capacity)
    noun, places = vocabulary.capacity_noun(network), duty.places(network, rota)
    phrase = f"a rota of {duty.extent(counts)} {noun.of(counts.max())} on duty at a time"
    if (stations := len(duty.staffed(network, rota))) == 1 or not counts.any():
        return phrase
    used = len({places[name][0] for name, value in capacity.items() if value})
    where = f"{used} of the {stations}" if used < stations else stations
    return f"{phrase}, at {where} {network.station.many}"


def place_of(answer: Performance, decision: str, rota: Rota) -> str:
    """As "on night", or "at north on night"."""
    station, shift = duty.places(answer.network, rota)[decision]
    at = f"at {station} " if len(duty.staffed(answer.network, rota)) > 1 else ""
    return f"{at}{f'on {shift}' if shift else ''}".strip()


def findings(answer: Performance) -> Iterator[str]:
    network = answer.network
    if not duty.rota_of(network):
        return
    over = [
        f"{name} ({roughly(row['utilisation'], percent=True)})"
        for name, row in answer.stations.items()
        if value_of(row.get("utilisation"), 0) > 1 + 1e-9
    ]
    if over:
        yield (
            f"Utilisation is over 100% at {some_of(over, _MOST_NAMED)}, because "
            f"{vocabulary.capacity_noun(network).many} stay past the end of a shift to finish "
            f"with their {network.customer.many}. That overtime is not in the cost."
        )
