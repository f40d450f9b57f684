import itertools
import math
from fractions import Fraction

import attrs
import numpy as np
import pytest
from hypothesis import assume, given, settings

import lossnet
from lossnet.plugin import Effort, stationary
from lossnet_plugins.loss.markov import engines as markov
from small_networks import MARKOVIAN_ARRIVALS, PHASE_TYPE_LAWS, networks, row

COXIAN = PHASE_TYPE_LAWS[2]
LOGNORMAL = {"distribution": "lognormal", "mean": 1, "cv": 2}
MMPP = MARKOVIAN_ARRIVALS[2]
ENGINES = {"series": markov.InTurn, "overflow": markov.FirstFree, "circuit": markov.AllAtOnce}


def exact(network, capacity=None):
    return lossnet.evaluate(network, capacity, evaluator="exact")


def loss(network, capacity):
    return exact(network, capacity).overall.loss.value


def erlang(servers, load):
    lost = 1.0
    for n in range(1, servers + 1):
        lost = load * lost / (n + load * lost)
    return lost


def steady(rate):
    """Poisson arrivals in disguise, which only a chain can handle."""
    return {"process": "mmpp", "rates": [rate, rate], "switch": [[0, 1], [2, 0]]}


@pytest.mark.parametrize(
    ("model", "capacity", "objective"),
    [("series", [26, 32], 13.497504), ("overflow", [26, 0], 10.204877)],
)
def test_the_papers_tandem_optima(model, capacity, objective):
    result = exact(lossnet.topology("tandem", model=model), capacity)
    assert result.objective.value == pytest.approx(objective, abs=5e-7)
    assert result.objective.low == result.objective.high


class PlainChain:
    """A second implementation: every customer by name, with no splitting, merging or formulas."""

    def __init__(self, network, capacity):
        self.layout, self.model, self.capacity = network.layout, network.model, capacity
        self.matrices = [stream.arrivals.matrices() for stream in self.layout.streams]

    def held(self, visit):
        is_call = self.model == "circuit"
        return self.layout.visits(self.layout.owner[visit]) if is_call else [visit]

    def room(self, present, visit):
        layout, station = self.layout, self.layout.station[visit]
        visits = (v for first, _ in present for v in self.held(first))
        busy = sum(layout.units[v] for v in visits if layout.station[v] == station)
        need = layout.units[visit] + layout.reserve[visit]
        return min(max(self.capacity[station] - busy - need + 1, 0), 1)

    def ask(self, present, visit):
        """Each outcome: its chance, who is then present, and what is tallied."""
        k = self.layout.owner[visit]
        rooms = {v: self.room(present, v) for v in self.held(visit)}
        admitted = math.prod(rooms.values())
        yield 1, None, [("offered", v) for v in rooms]
        for v, room in rooms.items():
            yield 1 - room, None, [("refused", v)]
        for phase, chance in enumerate(self.layout.laws[visit].phases()[0]):
            yield admitted * chance, tuple(sorted([*present, (visit, phase)])), []
        if self.model == "overflow" and visit + 1 in self.layout.visits(k):
            for chance, *rest in self.ask(present, visit + 1):
                yield (1 - admitted) * chance, *rest
        else:
            yield 1 - admitted, present, [("lost", k)]

    def events(self, phases, present):
        for s, (hidden, arriving) in enumerate(self.matrices):
            stream = self.layout.streams[s]
            for new in range(len(hidden)):
                moved = (*phases[:s], new, *phases[s + 1 :])
                yield hidden[phases[s], new], moved, present, []
                for k, share in zip(stream.classes, stream.chances, strict=True):
                    for chance, *rest in self.ask(present, self.layout.first[k]):
                        yield arriving[phases[s], new] * share * chance, moved, *rest
        for n, (visit, phase) in enumerate(present):
            others, rates = (
                present[:n] + present[n + 1 :],
                self.layout.laws[visit].phases()[1][phase],
            )
            for new, rate in enumerate(rates):
                yield rate, phases, tuple(sorted([*others, (visit, new)])), []
            goes_on = self.model == "series" and visit + 1 not in self.layout.first
            for chance, *rest in self.ask(others, visit + 1) if goes_on else [(1, others, [])]:
                yield -rates.sum() * chance, phases, *rest

    def solve(self, most=250):
        states, jumps, counts = [((0,) * len(self.matrices), ())], [], []
        for here, state in enumerate(states):
            if len(states) > most:
                return None
            for rate, phases, present, marks in self.events(*state):
                if rate > 0 and present is not None:
                    if (phases, present) not in states:
                        states.append((phases, present))
                    jumps.append((here, states.index((phases, present)), rate))
                counts += [(here, mark, rate) for mark in marks]
        generator = np.zeros((len(states),) * 2)
        for here, there, rate in jumps:
            generator[here, there] += rate
        chances = stationary(generator - np.diag(generator.sum(axis=1)))
        tallies = {key: np.zeros(len(self.layout.station)) for key in ("offered", "refused")}
        tallies |= {"lost": np.zeros(len(self.layout.rate)), "busy": np.zeros(self.layout.stations)}
        for here, (key, index), rate in counts:
            tallies[key][index] += chances[here] * rate
        for chance, (_, present) in zip(chances, states, strict=True):
            for v in (v for first, _ in present for v in self.held(first)):
                tallies["busy"][self.layout.station[v]] += chance * self.layout.units[v]
        return tallies


def assert_as_the_plain_chain(network, capacity, expected):
    found = ENGINES[network.model](network).solve(np.array(capacity, float))
    for key, values in expected.items():
        assert found[key] == pytest.approx(values, abs=1e-9), key


@settings(max_examples=40)
@given(networks(markovian=True))
def test_random_networks_match_a_plain_chain(network):
    capacity = [station.capacity for station in network.stations.values()]
    expected = PlainChain(network, capacity).solve()
    assume(expected)
    assert_as_the_plain_chain(network, capacity, expected)


def test_a_call_that_a_closed_station_dooms_still_sees_the_others_as_they_are():
    network = lossnet.Network(
        model="circuit",
        stations={name: {"service": {"mean": 1}} for name in "abc"},
        classes={
            "doomed": {"arrivals": MMPP, "path": ["a", "b", "c"]},
            "free": {"arrivals": MARKOVIAN_ARRIVALS[4], "path": ["c", "b"]},
        },
    )
    assert_as_the_plain_chain(network, [0, 1, 2], PlainChain(network, [0, 1, 2]).solve())


@pytest.mark.parametrize("service", PHASE_TYPE_LAWS[2:])
def test_a_chain_finds_erlangs_formula_for_any_law(service):
    network = row(1, steady(6), service)
    assert loss(network, [7]) == pytest.approx(erlang(7, 6 * network.layout.mean[0]), rel=1e-10)


def test_renewal_arrivals_match_takacs_formula():
    def transform(s):  # of two exponential stages, each of rate 8
        return Fraction(8, 8 + s) ** 2

    odds = ((1 - transform(s)) / transform(s) for s in range(1, 6))
    products = itertools.accumulate(odds, lambda a, b: a * b, initial=1)
    expected = 1 / sum(math.comb(5, j) * product for j, product in enumerate(products))
    gaps = {"process": "renewal", "distribution": "gamma", "mean": 0.25, "cv": 0.5**0.5}
    assert loss(row(1, gaps), [5]) == pytest.approx(float(expected), rel=1e-10)


@pytest.mark.parametrize("arrivals", [99_500, steady(99_500)], ids=["formula", "chain"])
def test_a_hundred_thousand_servers(arrivals):
    assert loss(row(1, arrivals), [100_000]) == pytest.approx(erlang(100_000, 99_500), rel=1e-7)


def test_a_tiny_loss_keeps_its_digits():
    assert loss(row(2, 2, model="overflow"), [15, 12]) == pytest.approx(erlang(27, 2), 1e-7, 0)


def test_servers_beyond_any_use_cost_no_states():
    result = exact(lossnet.topology("tandem"), [100_000, 32])
    assert result.overall.loss.value == pytest.approx(erlang(32, 16 / 0.6), rel=1e-9)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_unit_of_time_makes_no_odds(scale):
    network = row(2, 5 * scale, {"mean": 1 / scale}, "overflow")
    assert loss(network, [4, 3]) == pytest.approx(erlang(7, 5), rel=1e-10)


@pytest.mark.parametrize(
    "limits",
    [(), ("factorisation.WIDEST_BAND",), ("equations.WIDEST_DIRECT",)],
    ids=["banded", "sparse", "iterative"],
)
def test_each_way_of_solving_the_equations(limits, monkeypatch):
    for name in limits:
        monkeypatch.setattr(f"lossnet.core.markov.{name}", 0)
    network = row(2, 4, COXIAN, "overflow")  # in all, one Erlang system
    assert loss(network, [4, 3]) == pytest.approx(erlang(7, 3.2), rel=1e-9)


@pytest.mark.parametrize("switch", [1e-6, 1e-12, 1e-20])
def test_a_very_slow_chain_is_right_or_refused(switch):
    bursts = {"process": "mmpp", "rates": [1, 8], "switch": [[0, switch], [3 * switch, 0]]}
    expected = (0.75 * erlang(6, 1) + 0.25 * 8 * erlang(6, 8)) / 2.75
    try:
        assert loss(row(1, bursts), [6]) == pytest.approx(expected, rel=1e-4)
    except lossnet.Unsupported as error:
        assert switch < 1e-9
        assert "time scales" in str(error)


def test_closed_stations_leave_erlang_systems_of_any_law():
    network = row(3, 4, LOGNORMAL, "overflow")
    assert loss(network, [0, 5, 0]) == pytest.approx(erlang(5, 4))
    with pytest.raises(lossnet.Unsupported, match=r"lognormal service at 's2'.*--evaluator fast"):
        exact(network, [0, 5, 1])


def test_an_entrance_with_many_wards_is_solved_a_ward_at_a_time():
    def hospital(wards):
        return lossnet.Network(
            stations={name: {"service": {"mean": 1}} for name in ("door", *wards)},
            classes={
                name: {"arrivals": {"rate": 1}, "path": ["door", name][: 1 + (name in wards)]}
                for name in "abcdefghijkl"
            },
        )

    every, one = exact(hospital("abcdefghijkl"), [14] + [3] * 12), exact(hospital("a"), [14, 3])
    assert every.stations["door"].blocking.value == pytest.approx(erlang(14, 12))
    assert every.classes["l"].loss.value == pytest.approx(one.classes["a"].loss.value)


def test_a_batch_by_formula_equals_the_chain_at_fractional_servers():
    allocations, evaluator = (
        np.array([[0], [0.3], [4], [4.75]]),
        lossnet.component("evaluator", "exact"),
    )
    formula, chain = (
        evaluator.measure(row(1, arrivals, reward=2), allocations, Effort()).tallies
        for arrivals in (3, steady(3))
    )
    assert formula.keys() == chain.keys()
    for key, values in formula.items():
        assert values == pytest.approx(chain[key]), key


@pytest.mark.parametrize(
    ("network", "capacity", "count"),
    [
        (row(4, 80), [99] * 4, "100,000,000 states"),
        (row(2, 80, COXIAN), [99, 99], "25,502,500 states"),
        (row(300, 50), [9] * 300, r"1.0e\+300 states"),
    ],
)
def test_a_chain_too_large_is_refused_with_its_count(network, capacity, count):
    with pytest.raises(lossnet.Unsupported, match=f"{count}.*--evaluator fast"):
        exact(network, capacity)


def test_a_circuit_too_large_is_refused_before_it_is_listed():
    link = row(1, steady(5_000), model="circuit")
    wide = attrs.evolve(link.classes["jobs"], units=2)
    network = attrs.evolve(link, classes={**link.classes, "wide": wide})
    with pytest.raises(lossnet.Unsupported, match=r"over [\d,]+ states"):
        exact(network, [10_000])


@pytest.mark.parametrize(
    "arrivals",
    [{"process": "profile", "rates": [1, 2], "period": 3}, {"process": "renewal", **LOGNORMAL}],
)
def test_other_arrivals_are_refused_with_those_that_can(arrivals):
    with pytest.raises(lossnet.Unsupported, match=r"'jobs'.*not Markovian.*fast, simpy"):
        exact(row(1, arrivals), [3])


def test_a_stream_that_hardly_ever_switches_is_a_mixture_of_two_steady_ones():
    stations = {f"s{n}": {"service": {"mean": 1 + n}} for n in range(4)}

    def loss(**arrivals):
        classes = {"a": {"arrivals": arrivals, "path": list(stations)}}
        network = lossnet.Network(stations=stations, classes=classes)
        return lossnet.evaluate(network, [10] * 4, evaluator="exact").overall.loss.value

    mixture = (3 * 1 * loss(rate=1) + 1 * 5 * loss(rate=5)) / 8  # by time and by rate
    switching = loss(process="mmpp", rates=[1, 5], switch=[[0, 1e-9], [3e-9, 0]])
    assert switching == pytest.approx(mixture, rel=1e-5)
