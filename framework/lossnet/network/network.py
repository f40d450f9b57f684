"""The network: what a file, a topology or a program describes."""

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import attrs

from lossnet.core.errors import InputError, LossnetWarning, echo, suggest
from lossnet.core.fields import FrozenDict, Number
from lossnet.core.schema import Mistakes, read_at, read_option, structure, unstructure
from lossnet.core.units import unit_named
from lossnet.network import lookup, plugged
from lossnet.network.arrivals import Arrivals
from lossnet.network.changes import Changes, read_scenarios
from lossnet.network.elements import CustomerClass, Limits, Station
from lossnet.network.layout import Layout, OwnLayout
from lossnet.network.scenarios import changed, scenario_mistakes
from lossnet.network.shifts import RunWithEnd, Shift
from lossnet.network.words import Noun, Words, require_short

if TYPE_CHECKING:
    from lossnet.network.lookup import Decision, Model

T = TypeVar("T")
FORMAT = 1
MOST = {"stations": 5_000, "sources": 20_000, "classes": 20_000, "shifts": 1_000}
MOST_SCENARIOS = 1_000
_KEYS = (
    "name", "model", "time_unit", "notes", "words",
    "options", "shifts", "run", "stations", "sources", "classes", "limits", "scenarios",
)  # fmt: skip


@attrs.frozen(init=False, repr=False)
class Network:
    """Stations, the customers who visit them, and the limits on the answer.

    The arguments mirror the network file. Each table may be a plain dict or a typed object such
    as `Station`. All are checked on the way in; `attrs.evolve` makes a changed copy.
    `options` sets the fields of the model, and `rules` is the model with those options.
    A model that is given as an object brings its own, which `options` may change.
    `notes` are caveats that every result repeats, and `words` names things for its readers.
    `scenarios` are named changes to it, each of `demand` and of dotted keys.
    """

    name: str
    model: str
    time_unit: str | None
    options: Mapping[str, Any]
    stations: Mapping[str, Station]
    sources: Mapping[str, Arrivals]
    classes: Mapping[str, CustomerClass]
    limits: Limits
    notes: tuple[str, ...]
    words: Words
    shifts: Mapping[str, Shift]
    run: RunWithEnd | None
    scenarios: Mapping[str, Changes]
    rules: "Model" = attrs.field(eq=False, alias="_rules")

    def __init__(
        self,
        *,
        name: str = "network",
        model: "str | Model" = "series",
        time_unit: str | None = None,
        options: Mapping[str, Any] | None = None,
        stations: Mapping[str, Any],
        sources: Mapping[str, Any] | None = None,
        classes: Mapping[str, Any] | None = None,
        limits: Limits | Mapping[str, Any] | None = None,
        notes: Sequence[str] | None = None,
        words: Words | Mapping[str, str] | None = None,
        shifts: Mapping[str, Any] | None = None,
        run: RunWithEnd | Mapping[str, Any] | None = None,
        scenarios: Mapping[str, Any] | None = None,
        _rules: "Model | None" = None,
    ) -> None:
        # A copy keeps its model, which may have been passed as an object and have no entry.
        kept = type(_rules) if _rules is not None and _rules.name == model else None
        kind = kept or read_at("model", lookup.model_type, model)
        unit = None if time_unit is None else read_at("time_unit", unit_named, str(time_unit))
        read_at("notes", require_short, notes)
        wanted: dict[str, tuple[Any, Any]] = {
            "name": (name, str),
            "options": (_options(model, options, _rules), kind),
            "stations": (stations, Mapping[str, kind.station_type]),  # type: ignore[name-defined]
            "sources": (sources, Mapping[str, Arrivals]),
            "classes": (classes, Mapping[str, kind.class_type]),  # type: ignore[name-defined]
            "limits": (limits, kind.limits_type),
            "notes": (() if notes is None else notes, tuple[str, ...]),
            "words": (words, Words),
            "shifts": (shifts, Mapping[str, Shift]),
            **({} if run is None else {"run": (run, RunWithEnd)}),
        }
        built: dict[str, Any] = {"run": None}
        mistakes: list[str] = []
        for key, (value, target) in wanted.items():
            _require_few(key, value)
            data = {} if value is None else unstructure(value, keep=True)
            data, refusals = lookup.without_refused(kind, key, data)
            mistakes += refusals
            try:
                built[key] = structure(data, target, unit, key)
            except Mistakes as error:
                mistakes += error.lines
        if mistakes:
            raise Mistakes([*mistakes, *kind.misspelt_names(stations, sources, classes)])
        built |= {"model": kind.name, "time_unit": unit, "_rules": built["options"]}
        built["options"] = _options_of(built["options"])
        built["notes"] = tuple(" ".join(note.split()) for note in built["notes"] if note.strip())
        built["scenarios"] = read_scenarios({} if scenarios is None else scenarios)
        _require_few("scenarios", built["scenarios"])
        self.__attrs_init__(**built)
        if not self.stations:
            raise Mistakes(["stations: there are none. Add at least one under [stations]."])
        for fault in plugged.misstatements(self, quick=True):
            remedy = "Loads and formulas go by what it declares. Run `lossnet check-plugin` on it."
            warnings.warn(f"{fault}. {remedy}", LossnetWarning, stacklevel=2)
        if mistakes := list(self.rules.check(self)):
            raise Mistakes(mistakes)
        # A copy may have lost what a scenario changes, which matters only if that is run.
        if _rules is None and (mistakes := list(scenario_mistakes(self))):
            raise Mistakes(mistakes)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Network":
        """The network that a parsed file describes."""
        written = data.get("format", FORMAT)
        if read_option("format", written, Number(least=1, whole=True)) > FORMAT:
            reason = f"this is format {echo(written)}, and this lossnet reads up to format {FORMAT}"
            raise Mistakes([f"format: {reason}. Upgrade lossnet."])
        mistakes = [
            f"{key}: unknown key. {suggest(key, _KEYS)}"
            for key in data
            if key not in (*_KEYS, "format")
        ]
        known = {key: data[key] for key in _KEYS if data.get(key) is not None}
        try:
            network = cls(**{"stations": {}, **known})
        except Mistakes as error:
            raise Mistakes([*mistakes, *error.lines]) from None
        if mistakes:
            raise Mistakes(mistakes)
        return network

    def to_dict(self) -> dict[str, Any]:
        """The content of the network's file."""
        tables = {key: unstructure(getattr(self, key)) for key in _KEYS}
        return {"format": FORMAT} | {key: table for key, table in tables.items() if table}

    def scenario(self, name: str) -> "Network":
        """The network as it is in one of its `scenarios`."""
        if name not in self.scenarios:
            raise InputError(f"There is no scenario {echo(name)}. {suggest(name, self.scenarios)}")
        return changed(self, name, self.scenarios[name])[0]

    def scaled(self, demand: float) -> "Network":
        """The network with `demand` times as many arrivals everywhere."""
        factor = read_option("demand", demand, Number(positive=True))
        if factor == 1:
            return self

        def scale(tables: Mapping[str, Any]) -> dict[str, Any]:
            return {
                name: attrs.evolve(table, arrivals=table.arrivals.scaled(factor))
                if getattr(table, "arrivals", None)
                else table
                for name, table in tables.items()
            }

        sources = {name: source.scaled(factor) for name, source in self.sources.items()}
        return attrs.evolve(
            self, stations=scale(self.stations), classes=scale(self.classes), sources=sources
        )

    @property
    def server(self) -> Noun:
        """What readers call a server: `.one`, `.many`, or `.count(3)` for "3 beds"."""
        return self.words.noun("server")

    @property
    def customer(self) -> Noun:
        return self.words.noun("customer")

    @property
    def station(self) -> Noun:
        return self.words.noun("station")

    @functools.cached_property
    def decisions(self) -> "tuple[Decision, ...]":
        """What an allocation sets, in order."""
        return self.rules.decisions(self)

    @functools.cached_property
    def layout(self) -> Layout:
        """The classes and their paths as arrays."""
        model = self.rules
        return model.lay_out(self) if isinstance(model, OwnLayout) else Layout.of(self, self)

    def derived(self, function: "Callable[[Network], T]") -> T:
        """`function(self)`, computed once. A model may keep its own arrays this way."""
        if function not in self._derived:
            self._derived[function] = function(self)
        found: T = self._derived[function]
        return found

    @functools.cached_property
    def _derived(self) -> dict[Any, Any]:
        return {}

    def __repr__(self) -> str:
        size = f"{len(self.stations)} stations, {len(self.classes)} classes"
        return f"<Network {self.name!r}: {self.model}, {size}>"


def _options(model: "str | Model", options: Any, copied: "Model | None") -> Any:
    """The options to build the model with. `copied` is the model of a network being copied."""
    if isinstance(model, str | type) or not isinstance(options, Mapping | None):
        return options
    # `attrs.evolve` passes the old model's options along, though nobody asked for them.
    is_stale = isinstance(options, FrozenDict) and copied and options == _options_of(copied)
    return {**unstructure(model, keep=True), **({} if is_stale else options or {})}


def _options_of(model: "Model") -> FrozenDict[Any]:
    return FrozenDict(unstructure(model, keep=any(plugged.plugged_in(model))))


def _require_few(key: str, tables: Any) -> None:
    most = MOST_SCENARIOS if key == "scenarios" else MOST.get(key)
    if most and isinstance(tables, Mapping) and len(tables) > most:
        count = f"there are {len(tables):,}; the limit is {most:,}"
        raise Mistakes([f"{key}: {count}. Merge some, or split the network."])
