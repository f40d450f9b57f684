"""Targets on stations, on time and over all customers, against closed forms."""

import itertools
import math

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lossnet
from lossnet.plugin import Effort, Evaluator, LossModel, Ratio, Sample
from lossnet.tasks.evaluate.run import gains_over
from small_networks import networks, row

EXACT = lossnet.component("evaluator", "exact")


def erlang(servers, load):
    blocking = 1.0
    for n in range(1, servers + 1):
        blocking = load * blocking / (n + load * blocking)
    return blocking


def fewest(is_enough):
    return next(n for n in itertools.count(1) if is_enough(n))


def town(model="overflow", north=None, south=None, hill=None, quay=None, limits=None):
    """Two posts, and two zones that are each in time only from their own."""
    zone = {"travel": [0.1, 0.3], "standard": 0.15}
    return lossnet.Network(
        model=model,
        stations={
            "north": {"capacity": 3, "service": {"mean": 1}} | (north or {}),
            "south": {"capacity": 2, "service": {"mean": 1}} | (south or {}),
        },
        classes={
            "hill": {"arrivals": {"rate": 2}, "path": ["north", "south"]} | zone | (hill or {}),
            "quay": {"arrivals": {"rate": 1}, "path": ["south", "north"]} | zone | (quay or {}),
        },
        limits=limits,
    )


def by_hand(north, south):
    """The town's measures, from the balance equations of its chain."""
    states = list(itertools.product(range(north + 1), range(south + 1)))
    rates = np.zeros((len(states), len(states)))
    for i, (n, s) in enumerate(states):
        moves = {
            (n + 1, s): 2 + (s == south),
            (n, s + 1): 1 + 2 * (n == north),
            (n - 1, s): n,
            (n, s - 1): s,
        }
        for state, rate in moves.items():
            if state in states:
                rates[i, states.index(state)] += rate
                rates[i, i] -= rate
    equations = np.vstack([rates.T, np.ones(len(states))])
    chance = np.linalg.lstsq(equations, np.eye(len(states) + 1)[-1], rcond=None)[0]
    n, s = np.array(states).T
    full_n, full_s, both = (chance @ x for x in (n == north, s == south, n + s == north + south))
    return {
        "overall.loss": both,
        "overall.in_time": 1 - (2 * full_n + full_s) / 3,
        "classes.quay.in_time": 1 - full_s,
        "stations.north.blocking": (2 * full_n + both) / (2 + full_s),
        "stations.north.utilisation": chance @ n / north if north else float(not south),
        "response": (0.1 * (1 - full_n) + 0.3 * (full_n - both)) / max(1 - both, 1e-9),
    }


def servers(result):
    return tuple(result.capacity.values())


def covers(estimate, truth, times=2):
    """Within so many of its own half-widths."""
    below, above = estimate.value - estimate.low, estimate.high - estimate.value
    return -times * below - 1e-9 <= truth - estimate.value <= times * above + 1e-9


@pytest.mark.parametrize("evaluator", ["exact", "fast", "simpy"])
def test_the_share_in_time_and_the_response(evaluator):
    customers = None if evaluator == "exact" else 30_000
    result = lossnet.evaluate(town(), evaluator=evaluator, customers=customers)
    truth = by_hand(3, 2)
    assert truth["overall.in_time"] == pytest.approx(0.737868, abs=1e-6)
    assert 1.5 * (truth["overall.in_time"] - truth["classes.quay.in_time"] / 3) == pytest.approx(
        0.752321, abs=1e-6
    )
    assert covers(result.overall.in_time, truth["overall.in_time"])
    assert covers(result.classes["quay"].in_time, truth["classes.quay.in_time"])
    assert covers(result.classes["hill"].response, truth["response"])
    assert result.classes["hill"].response.high - result.classes["hill"].response.low < 0.005
    assert result.to_dict()["overall"].keys() == {"loss", "in_time", "response"}


@settings(max_examples=12)
@given(networks(markovian=True), st.randoms(use_true_random=False))
def test_simpy_which_counts_the_late_itself_agrees_with_exact(network, random):
    classes = {
        name: attrs.evolve(each, standard=2, travel=[random.choice([1, 2, 3]) for _ in each.path])
        for name, each in network.classes.items()
    }
    network = attrs.evolve(network, classes=classes)
    try:
        exact = lossnet.evaluate(network, evaluator="exact")
    except lossnet.Unsupported:
        return
    simulated = lossnet.evaluate(network, evaluator="simpy", customers=4_000)
    pairs = zip(
        *((each.overall, *each.classes.values()) for each in (exact, simulated)), strict=True
    )
    for truth, found in pairs:
        assert covers(found.in_time, truth.in_time.value, 2.5)
        assert found.response is None or covers(found.response, truth.response.value, 2.5)


@pytest.mark.parametrize("optimiser", ["exhaustive", "two-phase", "functional-form"])
@pytest.mark.parametrize("model", ["series", "overflow", "circuit"])
@pytest.mark.parametrize(
    ("keys", "is_enough"),
    [
        ({"station": {"max_blocking": "2%"}}, lambda n: erlang(n, 30) <= 0.02),
        ({"station": {"max_utilisation": "85%"}}, lambda n: 30 * (1 - erlang(n, 30)) <= 0.85 * n),
        ({"station": {"max_utilisation": 0.251}}, lambda n: 30 * (1 - erlang(n, 30)) <= 0.251 * n),
        ({"limits": {"max_loss": 0.001}}, lambda n: erlang(n, 30) <= 0.001),
        ({"standard": 1, "travel": 1, "min_in_time": 0.9}, lambda n: erlang(n, 30) <= 0.1),
        ({"standard": 0, "limits": {"min_in_time": 0.97}}, lambda n: erlang(n, 30) <= 0.03),
    ],
    ids=["blocking", "utilisation", "idle", "overall loss", "in time", "overall in time"],
)
def test_one_station_gets_what_erlang_says(keys, is_enough, model, optimiser):
    result = lossnet.optimise(row(1, 30, model=model, **keys), optimiser=optimiser)
    assert servers(result) == (fewest(is_enough),)
    assert [verdict.status for verdict in result.targets.values()] == ["met"]


@pytest.mark.parametrize("optimiser", ["exhaustive", "two-phase"])
@pytest.mark.parametrize(
    ("keys", "name", "limit"),
    [
        ({"limits": {"max_loss": 0.02}}, "overall.loss", 0.02),
        ({"limits": {"min_in_time": 0.9}}, "overall.in_time", 0.9),
        ({"quay": {"min_in_time": 0.95}}, "classes.quay.in_time", 0.95),
        ({"north": {"max_blocking": 0.05}}, "stations.north.blocking", 0.05),
        ({"north": {"max_utilisation": 0.5}}, "stations.north.utilisation", 0.5),
    ],
)
def test_two_posts_get_the_cheapest_that_the_balance_equations_allow(keys, name, limit, optimiser):
    def is_met(allocation):
        value = by_hand(*allocation)[name]
        return value >= limit if "in_time" in name else value <= limit

    plans = sorted(itertools.product(range(10), repeat=2), key=lambda c: c[0] + 1.3 * c[1])
    best = next(filter(is_met, plans))
    network = town(south={"cost": 1.3}, **keys)
    result = lossnet.optimise(network, optimiser=optimiser, evaluator="exact")
    assert servers(result) == best
    verdict = result.to_dict()["targets"][name]
    assert (verdict["limit"], verdict["at_least"]) == (limit, "in_time" in name)
    assert verdict["measure"] == name.rpartition(".")[2]
    assert verdict["attained"]["value"] == pytest.approx(by_hand(*best)[name])


@pytest.mark.parametrize("optimiser", ["exhaustive", "two-phase"])
def test_with_a_standard_and_no_target_the_goal_is_the_most_in_time(optimiser):
    result = lossnet.optimise(town(limits={"servers": 7}), optimiser=optimiser, evaluator="exact")
    best = max(((n, 7 - n) for n in range(8)), key=lambda c: by_hand(*c)["overall.in_time"])
    assert servers(result) == best
    assert result.objective.value == pytest.approx(by_hand(*best)["overall.in_time"] - 1)
    with pytest.raises(lossnet.InputError, match="sets no goal"):
        lossnet.optimise(town())


@pytest.mark.parametrize("model", ["series", "overflow", "circuit"])
def test_the_functional_form_has_the_right_slopes_for_every_kind(model):
    both = {"max_blocking": 0.1, "max_utilisation": 0.6}
    limits = {"max_loss": 0.1, "min_in_time": 0.8}
    network = town(model, both, both, {"max_loss": 0.1}, {"min_in_time": 0.7}, limits)
    at = np.array([4.0, 3.0])
    tallies = EXACT.measure(network, at[None], Effort()).of(0)
    form = network.rules.fit(network, lossnet.component("surrogate", "erlang"), at, tallies)
    margins, jacobian = form._margins(at)
    ends = [(form._margins(at + step)[0], form._margins(at - step)[0]) for step in 1e-4 * np.eye(2)]
    slopes = [(above - below) / 2e-4 for above, below in ends]
    assert jacobian == pytest.approx(np.transpose(slopes), abs=1e-3)
    assert len(margins) == len(network.rules.targets(network)) == 8


@pytest.mark.parametrize("sliver", [1e-11, 1e-3])
def test_the_functional_form_takes_a_sliver_of_a_server_for_none(sliver):
    network, curve = town(limits={"max_loss": 0.05}), lossnet.component("surrogate", "exp-square")

    def loss_foreseen_from(at):
        tallies = EXACT.measure(network, np.array([at]), Effort()).of(0)
        form = network.rules.fit(network, curve, np.array(at), tallies)
        return form.predict(np.array([1.0, 3.0]))[0]

    assert loss_foreseen_from([sliver, 3]) == pytest.approx(loss_foreseen_from([0.0, 3]), rel=0.01)


@pytest.mark.parametrize("model", ["series", "overflow", "circuit"])
@pytest.mark.parametrize("evaluator", ["fast", "simpy"])
def test_simulations_attain_what_exact_does_on_every_kind(model, evaluator):
    both = {"max_blocking": 0.1, "max_utilisation": 0.6}
    limits = {"max_loss": 0.1, "min_in_time": 0.8}
    network = town(model, both, both, {"max_loss": 0.1}, {"min_in_time": 0.7}, limits)
    truth = lossnet.evaluate(network, evaluator="exact").targets
    found = lossnet.evaluate(network, evaluator=evaluator, customers=10_000).targets
    assert len(found) == 8
    for name, verdict in found.items():
        assert covers(verdict.attained, truth[name].attained.value), name
        assert verdict.attained.high - verdict.attained.low < 0.05


def test_a_default_run_grows_until_a_small_target_is_seen():
    done = []
    result = lossnet.evaluate(row(1, 5, max_loss=1e-5), [18], progress=done.append)
    verdict = result.targets["jobs"]
    assert verdict.status == "met"
    assert covers(verdict.attained, erlang(18, 5))
    assert verdict.attained.low > erlang(18, 5) / 2
    assert 10_000_000 < result.customers < 50_000_000
    assert sum(done) == pytest.approx(1)


@attrs.frozen
class Brief(type(lossnet.component("evaluator", "fast"))):
    usual_customers = 2_000


@pytest.mark.parametrize(
    ("limit", "evaluator", "customers", "expected"),
    [
        (1e-9, Brief(), None, 100_000),
        (1e-9, Brief(), 3_000, 3_000),
        (1e-9, Brief(customers=3_000), None, 3_000),
        (1e-9, Brief(duration=50), None, 4_000),
        (0, Brief(), None, 2_000),
        (0.1, Brief(), None, 2_000),
    ],
    ids=["capped", "customers", "evaluator's customers", "duration", "never seen", "seen"],
)
def test_a_run_grows_no_further_than_is_wanted(limit, evaluator, customers, expected):
    network = row(1, 5, max_loss=limit)
    result = lossnet.evaluate(network, [30], evaluator=evaluator, customers=customers)
    assert result.customers == pytest.approx(expected, rel=0.1)
    assert result.targets["jobs"].status == ("met" if limit == 0.1 else "too small to see")


def statuses(network, capacity, **options):
    result = lossnet.evaluate(network, capacity, customers=5_000, **options)
    return {name: (each.status, each.attained.value) for name, each in result.targets.items()}


def test_closed_stations():
    occupancy, blocking = {"max_utilisation": 0.85}, {"max_blocking": 0.5}
    name = "stations.south.utilisation"
    assert statuses(town(south=occupancy), [3, 0]) == {name: ("met", 0)}
    assert statuses(town(south=occupancy), [0, 0]) == {name: ("missed", 1)}
    assert statuses(town("series", south=occupancy), [3, 0]) == {name: ("missed", 1)}
    # It is asked too rarely for a simulation to see, but it refuses whoever does ask.
    spare = town(south=blocking, quay={"path": ["north", "south"]})
    assert statuses(spare, [40, 0]) == {"stations.south.blocking": ("missed", 1)}
    behind = attrs.evolve(spare, model="series")
    assert statuses(behind, [0, 0]) == {"stations.south.blocking": ("met", 0)}
    assert any("Nobody reaches south" in note for note in lossnet.evaluate(behind, [0, 0]).notes)
    # Room for no call is no better than no room.
    wide = row(1, 0.1, model="circuit", station=occupancy, units=5)
    assert servers(lossnet.optimise(wide)) == (5,)


def test_utilisation_has_students_interval_beside_targets_that_count():
    network = town(north={"max_utilisation": 0.7, "max_blocking": 0.3})
    at = np.array([[3.0, 2.0], [4.0, 1.0]])
    tallies = lossnet.component("evaluator", "fast").measure(network, at, Effort(customers=9_000))
    low, high = network.rules.attained(network, at, tallies.tallies).bounds(0.975)
    busy = tallies.tallies["busy"][:, 1, 0] / tallies.tallies["time"][:, 1] / 4
    expected = stats.t.interval(0.95, len(busy) - 1, busy.mean(), stats.sem(busy))
    assert (low[1, 1], high[1, 1]) == pytest.approx(expected)


def test_what_is_certain_has_no_interval_and_what_was_not_seen_has_one():
    result = lossnet.evaluate(town(quay={"standard": 0.05}), [30, 30], customers=5_000)
    hill, quay = result.classes.values()
    assert attrs.astuple(quay.in_time) == (0, 0, 0)
    assert hill.in_time.low < hill.in_time.value == 1
    assert hill.response.value == pytest.approx(0.1)
    assert 0.1 + 1e-5 < hill.response.high < 0.105
    assert result.overall.response.high > 0.1 + 1e-5
    alone = lossnet.evaluate(town(), [30, 0], customers=5_000).classes["quay"]
    assert attrs.astuple(alone.response) == pytest.approx((0.3, 0.3, 0.3), abs=1e-12)
    assert attrs.astuple(alone.in_time) == (0, 0, 0)


def test_a_mean_with_a_span_is_students_when_events_are_plenty():
    served = np.full(16, 1000.0)
    total = served + 2 * np.random.default_rng(1).binomial(1000, 0.3, 16)
    plain, spanned = Ratio(total, served), Ratio(total, served, 3, span=(1, 3))
    assert spanned.bounds(0.975) == pytest.approx(plain.bounds(0.975), abs=5e-4)


@pytest.mark.parametrize("evaluator", ["fast", "simpy"])
@pytest.mark.parametrize(
    ("keys", "ideal", "worth"),
    [({"reward": 1e6}, 5e6 - 22, 5e6), ({}, 0, 1), ({"standard": 1}, 0, 1)],
    ids=["reward", "loss", "in time"],
)
def test_no_loss_seen_leaves_the_objective_uncertain(keys, ideal, worth, evaluator):
    network = row(1, 5, **keys)
    found = lossnet.evaluate(network, [22], evaluator=evaluator, customers=20_000).objective
    assert found.value == found.high == ideal
    assert found.low < ideal - worth * 3 / 20_000 < ideal - worth * erlang(22, 5)
    assert found.low > ideal - worth * 30 / 20_000


def test_the_objective_and_its_changes_are_covered_when_losses_are_rare():
    network, at = row(1, 5, reward=1e6), np.array([[15.0], [16.0], [15.0]])
    truth = [5e6 * (1 - erlang(n, 5)) - n for n in (15, 16)]
    fast, hits = lossnet.component("evaluator", "fast"), np.zeros(2)
    for seed in range(60):
        found = lossnet.evaluate(network, [15], customers=8_000, seed=seed, threads=1).objective
        effort = Effort(seed=seed, customers=8_000)
        change, nothing = gains_over(at[0], at[1:], network, fast.bind(network), effort)
        hits += covers(found, truth[0], 1), covers(change, truth[1] - truth[0], 1)
        assert attrs.astuple(nothing) == (0, 0, 0)
    assert hits.min() >= 54


@attrs.frozen
class Doctored(Evaluator):
    """Exact tallies with some left out, or with probes that always fare in the same way."""

    name = "doctored"
    without: tuple[str, ...] = ()

    def measure(self, network, allocations, effort):
        tallies = dict(EXACT.measure(network, allocations, effort).tallies)
        shares = {"probes": 100, "probes_lost": 20, "probes_late": 30, "probes_travel": 16}
        tallies |= {key: np.full_like(tallies["lost"], count) for key, count in shares.items()}
        return Sample({k: v for k, v in tallies.items() if k not in self.without}, "exact")


def test_probes_speak_for_classes_and_for_nothing_else():
    targets = {"max_loss": 0.5, "min_in_time": 0.5}
    network = town(hill=targets | {"reward": 2}, limits=targets)
    probed, real = (lossnet.evaluate(network, evaluator=e) for e in (Doctored(), "exact"))
    hill = probed.classes["hill"]
    assert [hill[key].value for key in ("loss", "in_time", "response")] == [0.2, 0.7, 0.2]
    assert probed.targets["hill"].attained.value == 0.2
    assert probed.targets["classes.hill.in_time"].attained.value == 0.7
    assert probed.targets["overall.in_time"] == real.targets["overall.in_time"]
    for key in ("overall", "stations", "objective"):
        assert getattr(probed, key) == getattr(real, key)


def test_an_evaluator_that_leaves_out_a_tally_is_told_so():
    with pytest.raises(lossnet.Unsupported, match="leaves out the tally 'busy'"):
        lossnet.optimise(town(north={"max_utilisation": 0.5}), evaluator=Doctored(("busy",)))


def test_target_names_never_collide():
    calls = {"arrivals": {"rate": 1}, "path": ["s"], "max_loss": 0.1}
    network = lossnet.Network(
        stations={"s": {"service": {"mean": 1}}},
        classes={"overall.loss": calls},
        limits={"max_loss": 0.2},
    )
    verdicts = lossnet.evaluate(network, [2], evaluator="exact").targets
    assert {name: each.limit for name, each in verdicts.items()} == {
        "overall.loss": 0.1,
        "overall.loss_": 0.2,
    }


@attrs.frozen(kw_only=True)
class Caller(lossnet.CustomerClass):
    max_wait: float = 0.0  # its own key, which the host must leave alone


@attrs.frozen
class Dawdling(LossModel):
    """Half of the customers wait before they ask."""

    name = "dawdling"
    class_type = Caller

    def journey(self, customer):
        if customer.rng.random() < 0.5:
            yield from customer.wait(customer.table.max_wait)
        if not customer.ask(0):
            return None
        yield from customer.stay(0)
        return 0.0


def test_a_third_partys_wait_counts_towards_the_standard():
    keys = {"travel": 1, "standard": 2, "max_wait": 4, "min_in_time": 0.6}
    result = lossnet.evaluate(row(1, 2, model=Dawdling(), **keys), [3], customers=10_000)
    assert covers(result.overall.in_time, (1 - erlang(3, 2)) / 2)
    assert covers(result.classes["jobs"].response, 3)
    assert result.targets["classes.jobs.in_time"].status == "missed"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hill": {"max_wait": 1}}, "classes.hill.max_wait: .*'overflow' cannot.*no queue"),
        ({"limits": {"max_wait": 1}}, "limits.max_wait: .*cannot honour"),
        ({"hill": {"travel": [1, 2, 3]}}, "travel: has 3 entries"),
        ({"hill": {"standard": None, "min_in_time": 0.9}}, "hill.min_in_time: .*a standard"),
        ({"limits": {"min_in_time": 90}}, '"5%"'),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(lossnet.InputError, match=message):
        town(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"quay": {"standard": 0.05}, "limits": {"min_in_time": 0.9}},
            r"90% cannot be met.* more than 66\.7% .*Too far.*: quay \(0\.1\)",
        ),
        ({"south": {"max": 0}, "limits": {"min_in_time": 0.6667}}, r"66\.667%.*quay \(0\.3\)"),
        ({"south": {"max": 0}, "limits": {"min_in_time": 2 / 3}}, "Too far"),
        ({"quay": {"standard": 0.05, "min_in_time": 0.5}}, r"of quay .*66\.7%.*under \[limits\]"),
        (
            {"model": "series", "south": {"max": 0}, "limits": {"max_loss": 0.5}},
            "lose less than 100%.*hill, quay.*max of south",
        ),
        ({"hill": {"max_loss": 0}}, "max_loss of hill is 0, which cannot be met"),
        ({"limits": {"min_in_time": 1}}, "limits.min_in_time is 100%"),
        ({"north": {"max_blocking": 0}}, "north.max_blocking is 0"),
        ({"north": {"max_blocking": 0.5, "max": 0}}, "north.max_blocking .*closed"),
        ({"model": "circuit", "north": {"max_utilisation": 0.5, "max": 0}}, "nowhere to go"),
    ],
)
def test_what_plainly_cannot_be_met_is_refused_before_any_search(keys, message):
    network = town(**keys)
    with pytest.raises(lossnet.Infeasible, match=message):
        network.rules.require_goal(network)


def test_what_can_be_met_is_not_refused():
    regular = {"process": "renewal", "distribution": "deterministic", "mean": 1}
    stay = {"distribution": "deterministic", "mean": 2.5}
    for network in (
        row(1, regular, stay, max_loss=0),
        town(south={"max": 0}, limits={"min_in_time": 0.66}),
        town(south={"max": 0, "max_utilisation": 0.5}),
        town("circuit", north={"max_blocking": 0}),  # a larger link than the other is never full
    ):
        assert network.rules.require_goal(network) is None
    assert math.isclose(lossnet.evaluate(row(1, regular, stay), [3]).overall.loss.value, 0)


def test_tables_figures_and_exports_carry_every_kind(tmp_path):
    both = {"max_blocking": 0.1, "max_utilisation": 0.6}
    network = town(north=both, hill={"max_loss": 0.1}, limits={"min_in_time": 0.9})
    result = lossnet.optimise(network, evaluator="exact")
    targets = result.to_frame("Targets")
    assert list(targets.index) == ["north blocking", "north utilisation", "overall in time"]
    assert list(targets.loc["overall in time", ["must be", "limit"]]) == ["at least", 0.9]
    assert targets.loc["overall in time", "today"] == pytest.approx(0.737868, abs=1e-6)
    assert {"target", "in_time", "response"} <= {*result.to_frame("Classes")}
    assert {"In time", "Targets"} <= result.plot().keys()
    result.export(tmp_path / "all.csv")
    assert "north utilisation" in (tmp_path / "all.csv").read_text("utf-8")
    assert "are reached in time" in result.today.opening()[0]


@pytest.mark.parametrize(("travel", "warns"), [({}, True), ({"travel": 0.1}, False)])
def test_a_standard_with_no_travel_time_is_pointed_out(travel, warns):
    network = lossnet.Network(
        stations={"a": {"service": {"mean": 1}}},
        classes={"k": {"arrivals": {"rate": 1}, "path": ["a"], "standard": 0.2, **travel}},
    )
    notes = lossnet.evaluate(network, [2], evaluator="exact").notes
    assert any("travel time" in note for note in notes) == warns
