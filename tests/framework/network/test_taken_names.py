"""Plugins that used a name before lossnet did."""

import pickle

import attrs
import pytest

from lossnet import Limits, Network, Station
from lossnet.core.schema import unstructure
from lossnet.hooks import registry
from lossnet.network.elements import shared_key
from lossnet.plugin import Law, Recorded


@attrs.frozen(kw_only=True)
class Ward(Station):
    beds: int = 2

    @property
    def occupied(self):
        return self.beds

    def shifts(self):
        return 3


@attrs.frozen(kw_only=True)
class Wing(Ward):
    floor: int = 1


class Strict(Limits):
    each_part = property(lambda self: "ours")


@attrs.frozen
class Log(Recorded):
    start = property(lambda self: self.times[0])


@pytest.mark.parametrize("kind", [Ward, Wing])
def test_a_subclass_keeps_its_property_and_method(kind):
    station = pickle.loads(pickle.dumps(attrs.evolve(kind(), beds=5)))
    assert (station.occupied, station.shifts()) == (5, 3)
    assert shared_key(station, "occupied") is None
    assert unstructure(station) == {"beds": 5}


def test_so_do_limits_and_logs():
    assert (Strict(budget=1).each_part, Log((1.0,), 2.0).start) == ("ours", 1)


@pytest.mark.parametrize(("word", "others"), [("Mixture", ()), ("blend", ("mixture",))])
def test_a_plugins_mixture_wins_however_it_is_spelt(word, others, monkeypatch):
    @attrs.frozen
    class Own(Law):
        name, aliases, cv = word, others, 1.0
        mean: float

        def sample(self, rng, size):
            return rng.exponential(self.mean, size)

    monkeypatch.setitem(registry._registered, "laws", {})
    registry.register(Own)
    network = Network(
        stations={"a": {"service": {"distribution": word, "mean": 2}}},
        classes={"c": {"arrivals": {"rate": 1}, "path": ["a"]}},
    )
    assert network.stations["a"].service == Own(2)
    assert registry.type_of("laws", "mixture") is Own
