"""The comments that turn a network file into something to learn from and edit."""

import attrs

from lossnet.components.loss.model import LossModel
from lossnet.files.network_text import Comments
from lossnet.network.elements import TIMING_KEYS, step_type
from lossnet.network.network import Network

_LAW = (
    "The time that a customer holds a server: { mean = 2 } is exponential, or { distribution = "
    '"lognormal", mean = 2, cv = 1.2 }. `lossnet list laws` shows the other distributions.'
)
_MEANINGS = {
    "cost": "Per server per unit of time. Default 1.",
    "service": _LAW,
    "capacity": "Today's servers: what `evaluate` measures, and what `optimise` compares with.",
    "min": "The fewest servers allowed.",
    "max": "The most servers allowed.",
    "max_blocking": 'The largest share of requests that may find it full, such as "5%".',
    "max_utilisation": 'The highest mean occupancy, such as "85%".',
    "shifts": 'Its shifts, as in ["day", "night"]. Then capacity, min and max may go by shift.',
    "occupied": "In a run with an end, the servers that are busy at time 0.",
    "arrivals": "{ rate = 3 } is Poisson. `lossnet list arrivals` shows each other process.",
    "path": "The stations that a customer needs, or tries, in order.",
    "routes": 'In place of path, paths to try in order: [["a"], ["b", "c"]].',
    "reward": "What serving one customer is worth.",
    "max_loss": "The largest fraction of the class that may be lost, such as 0.05.",
    "travel": "The time to reach a customer: one, or a list by position in the path.",
    "standard": "A customer who is served with at most this much travel is in time.",
    "min_in_time": 'The smallest share of the class that must be in time, such as "90%".',
    "max_wait": "The longest that the class may wait in all, on average.",
}
_STEPS_IN_TABLES = (
    "A row of steps is one step of a class that has no path. Write stations to try in order as "
    "a | b, no station as (none), and the next steps as rehab: 30%; home: 10%."
)
_GOAL = (
    "The goal: with rewards, the most reward less cost; with only targets, such as max_loss, the "
    "least cost; with neither, the fewest customers lost, or late, within the limits."
)
_LIMITS = (
    "Limits are optional: budget is the most total cost, and servers the most in all; max_loss "
    "and min_in_time are targets over all customers together."
)
_SHIFTS = (
    'To staff by shift, add [shifts] with lines such as day = { start = "Mon-Fri 07:00", length = '
    '"8 hours", premium = 1.2 }. With each_part = true under [limits], targets hold in every part '
    'of the arrivals\' profile. [run] with length = "1 day" measures one day from time 0, or '
    'from its start = "Fri 08:00".'
)
_SHIFTS_IN_TABLES = (
    "To staff by shift, add a sheet named shifts with the columns name, start and length. A "
    "station then has shifts such as day; night, and a capacity such as day: 9; night: 4. The "
    "settings limits.each_part and run.length hold targets in every part, and measure one run."
)
_WORDS = 'Reports use your own words, given as words = { server = "bed", customer = "patient" }.'
_UNITS = 'With time_unit = "day", any time or rate may have a unit: "36 hours", "5/week".'
_IN_TABLES = (
    "A row is a station or a class, and a column is a key. Leave a cell empty for the default.",
    "Write a path as acute > rehab, and a list as 1; 2; 3. "
    "The column 'service mean' is the key mean within service.",
    "A column headed 'notes', or whose heading starts with #, is not read. Nor is this sheet.",
)


def guide(network: Network, file: str) -> Comments:
    """What each key of this network's model means, and what to do with `file`."""
    model, is_table = network.rules, file.lower().endswith(".xlsx")
    is_loss = isinstance(model, LossModel)
    is_timed = "shifts" in model.honours

    def keys(row_type: type, skip: str = "") -> list[str]:
        meanings = {
            name: field.metadata.get("help") or (is_loss and _MEANINGS.get(name))
            for name, field in attrs.fields_dict(row_type).items()
            if name != skip
            and (name not in ("routes", "max_wait") or f"classes.{name}" in model.honours)
            and (name not in TIMING_KEYS["stations"] or is_timed or "help" in field.metadata)
        }
        return [f"{name}: {meaning}" for name, meaning in meanings.items() if meaning]

    limits = _LIMITS if is_table or "limits" in network.to_dict() else f"{_LIMITS} Add [limits]."
    return {
        (): [
            f"A network for lossnet. Edit it, then run: lossnet optimise {file}",
            *(_IN_TABLES if is_table else ()),
            *([_STEPS_IN_TABLES] if is_table and step_type(model.class_type) else []),
            *([_GOAL, limits, _UNITS] if is_loss else []),
            *([_SHIFTS_IN_TABLES if is_table else _SHIFTS] if is_timed else []),
            *([] if is_table else [_WORDS]),
        ],
        ("model",): [f"{model.name}: {model.summary()} See `lossnet list models`."],
        ("notes",): ["Caveats, which every result repeats."] if network.notes else [],
        ("stations",): keys(model.station_type),
        ("sources",): ["Streams of arrivals that classes share, through their source and share."],
        ("classes",): keys(model.class_type, skip="service"),
    }
