"""Laws and arrivals from outside, against closed forms and chains that the tests solve."""

import ast
import contextlib
import itertools
import math
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import optimize, stats

import lossnet
from lossnet import InputError, LossnetWarning, Unsupported
from lossnet.execution.processes import Processes
from lossnet.hooks import registry
from lossnet.network import pilot
from lossnet.plugin import (
    MAP,
    MMPP,
    Arrivals,
    Deterministic,
    Exponential,
    Gamma,
    Law,
    Lognormal,
    PhaseType,
    Poisson,
    Profile,
    Rate,
    Renewal,
    erlang_b,
    horizon,
    stationary,
)
from own_draws import (
    BATCHES,
    LAW,
    Even,
    Fixed,
    Groups,
    Pareto,
    SelfExciting,
    Stages,
    near,
    queue,
    station,
)

pytestmark = pytest.mark.filterwarnings("error::lossnet.LossnetWarning")
RUNS = [("fast", 100_000), ("simpy", 10_000)]
UNIT = {"mean": 1}


@pytest.fixture(autouse=True)
def fresh_registry():
    yield
    registry.forget()


def loss(network, evaluator="fast", customers=100_000, servers=4):
    result = lossnet.evaluate(network, [servers], evaluator=evaluator, customers=customers)
    return result.classes["jobs"].loss


def batch_loss(rate, size, servers):
    """From the chain of busy servers, where a group takes what is free."""
    busy = np.arange(servers + 1)
    rates = np.diag(busy[1:].astype(float), -1)
    rates[busy[:-1], np.minimum(busy[:-1] + size, servers)] += rate / size
    return 1 - stationary(rates - np.diag(rates.sum(axis=1))) @ busy / rate


def even_loss(rate, servers):
    """Takács's formula for D/M/c/c."""
    odds = np.cumprod([1, *np.expm1(np.arange(1, servers + 1) / rate)])
    return 1 / sum(math.comb(servers, j) * odds[j] for j in range(servers + 1))


def test_the_tutorials_plugins_are_short():
    assert max(len(LAW.splitlines()), len(BATCHES.splitlines())) < 30


@pytest.mark.parametrize(("evaluator", "customers"), [*RUNS, ("exact", None)])
@pytest.mark.parametrize("model", ["series", "overflow", "circuit"])
def test_pareto_stays_lose_what_erlang_says(model, evaluator, customers):
    network = station({"rate": 2}, Pareto(1.25).shifted(0.25), model)
    assert near(loss(network, evaluator, customers), erlang_b(4, 3))


@pytest.mark.parametrize(("evaluator", "customers"), RUNS)
@pytest.mark.parametrize("model", ["series", "circuit"])
def test_groups_lose_what_their_chain_says(model, evaluator, customers):
    network = station(Groups(3, size=3), UNIT, model)
    assert near(loss(network, evaluator, customers), batch_loss(3, 3, 4))
    with pytest.raises(Unsupported):
        loss(network, "exact")


@pytest.mark.parametrize(("evaluator", "customers"), RUNS)
@pytest.mark.parametrize(
    ("arrivals", "service", "jobs"),
    [
        ({"rate": 0.5}, Pareto(1, shape=5), 0.5 + 0.25 * (1 + 1 / 15)),  # Pollaczek–Khinchine
        ({"rate": 0.5}, Fixed(1), 0.75),
        (Groups(0.5, size=3), UNIT, 2.0),  # ρ(size + 1) / 2(1 - ρ)
        (Even(0.5), UNIT, 0.5 / (1 - optimize.brentq(lambda s: np.exp(2 * s - 2) - s, 0, 0.9))),
    ],
)
def test_queues_take_them(arrivals, service, jobs, evaluator, customers):
    result = lossnet.evaluate(queue(arrivals, service), evaluator=evaluator, customers=customers)
    assert near(result.objective, -jobs)


def test_control_replays_them():
    network = station(Groups(3, size=3), Fixed(1), "circuit", reward=1)
    controlled = lossnet.control(network, method="complete-sharing", customers=50_000)
    plain = loss(station(Groups(3, size=3), Deterministic(1)), customers=1_000_000)
    assert near(controlled.classes["jobs"].loss, plain.value)


def test_exact_solves_a_plugin_that_is_phase_type():
    bursty = MMPP((1, 5), ((0, 1), (1, 0)))
    solved = loss(station(bursty, Stages(0.5)), "exact", None)
    assert solved.value == pytest.approx(loss(station(bursty, Gamma(1, 0.5**0.5)), "exact").value)
    assert near(loss(station(bursty, Stages(0.5))), solved.value)
    with pytest.raises(Unsupported, match=r"pareto service.*not phase-type"):
        loss(station(bursty, Pareto(1)), "exact")


@pytest.mark.parametrize(
    ("parent", "keys"),
    [
        (Poisson, (3,)),
        (Renewal, (Exponential(1 / 3),)),
        (MMPP, ((1, 5), ((0, 1), (1, 0)))),
        (MAP, (((-3,),), ((3,),))),
        (Profile, ((1, 5), 2)),
    ],
)
def test_a_subclass_of_arrivals_draws_for_itself(parent, keys):
    own = type(parent.__name__, (parent,), {"draw": Even.draw})(*keys)
    network = station(own, UNIT).scaled(1.5)
    assert type(network.classes["jobs"].arrivals) is type(own)
    assert near(loss(network), even_loss(4.5, 4))
    assert not network.rules.has_closed_form(network)
    for other in (network, station(own, UNIT, "circuit"), queue(own, {"mean": 0.1})):
        with pytest.raises(Unsupported):
            lossnet.evaluate(other, evaluator="exact")


@pytest.mark.parametrize(
    ("parent", "keys"),
    [
        (Exponential, (1.5,)),
        (Lognormal, (1.5, 1)),
        (Gamma, (1.5, 1)),
        (PhaseType, ((1,), ((-1 / 1.5,),))),
    ],
)
def test_a_subclass_of_a_law_draws_for_itself(parent, keys):
    """A stay of 1.5 gaps turns away every second customer. It ignores any other mean."""
    own = type("Own", (parent,), {"sample": lambda self, rng, size: np.full(size, 1.5)})(*keys)
    with pytest.warns(LossnetWarning, match="has cv = 1, but its draws have 0"):
        network = station(Renewal(Deterministic(1)), own)
        chain = station(MMPP((1, 5), ((0, 1), (1, 0))), own)
        loop = queue({"rate": 0.1}, own, routing={"q": 0.5})
    for evaluator in ("fast", "simpy"):
        assert loss(network, evaluator, 3200, servers=1).value == pytest.approx(0.5, abs=0.005)
    for other in (chain, loop):
        with pytest.raises(Unsupported):
            lossnet.evaluate(other, evaluator="exact")


def test_a_rare_class_is_not_probed_as_if_it_were_poisson():
    class Crowds(Poisson):
        size, draw = 6, Groups.draw

    network = lossnet.Network(
        stations={"a": {"service": UNIT, "capacity": 5}},
        classes={
            "common": {"arrivals": {"rate": 0.5}, "path": ["a"]},
            "rare": {"arrivals": Crowds(0.004), "path": ["a"], "max_loss": 0.5},
        },
    )
    rare = lossnet.evaluate(network, customers=300_000).classes["rare"].loss
    assert near(rare, 1.5 / 6)  # the sixth of each crowd, and one for each busy server


def test_no_shortcut_tests_for_a_parent_class():
    """`isinstance` would give a subclass its parent's sampler or formula. Fits are never one."""
    parents = {"Poisson", "MMPP", "MAP", "Exponential", "Deterministic", "Coxian", "Lognormal"}
    parents |= {"Gamma", "Weibull"}
    root = Path(__file__).parents[3]
    texts = {
        file: file.read_text("utf-8")
        for folder in ("framework", "plugins")
        for file in (root / folder).rglob("*.py")
        if "fit" not in file.relative_to(root).parts
    }
    assert not [
        f"{file.name}:{node.lineno}"
        for file, text in texts.items()
        if "isinstance" in text
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance"
        if parents & {getattr(name, "id", "") for name in ast.walk(node.args[1])}
    ]


@pytest.mark.parametrize("suffix", ["toml", "json", "yaml", "csv", "xlsx"])
def test_files_name_them(suffix, tmp_path):
    lossnet.register(Stages), lossnet.register(Groups)
    stay = {"distribution": "Stages", "stage_time": "12 hours", "K": 3, "plus": "6 hours"}
    network = lossnet.Network(
        time_unit="day",
        stations={"a": {"service": stay}},
        sources={"road": {"process": "groups", "rate": "14/week"}},
        classes={
            "crashes": {"source": "road", "path": ["a"]},
            "booked": {"arrivals": stay, "path": ["a"]},
        },
    )
    assert network.stations["a"].service == Stages(0.5, 3).shifted(0.25)
    assert network.sources["road"] == Groups(2)
    lossnet.save(network, tmp_path / f"network.{suffix}")
    assert lossnet.load(tmp_path / f"network.{suffix}") == network


def test_a_class_that_no_name_leads_to_is_not_saved_as_its_parent(tmp_path):
    impostor = type("Impostor", (Fixed,), {"name": "exponential"})
    for law in (Fixed(1.0), impostor(1.0)):
        with pytest.raises(InputError, match=r"lossnet\.register"):
            lossnet.save(station({"rate": 1}, law), tmp_path / "network.toml")
    lossnet.register(Fixed), lossnet.register(Even)
    lossnet.save(network := station(Even(1), Fixed(1)), tmp_path / "network.toml")
    assert lossnet.load(tmp_path / "network.toml") == network


def test_they_are_listed_and_made_like_any_component():
    lossnet.register(Pareto(1, shape=3))
    *_, listed = lossnet.list_components("laws")
    assert (listed["name"], listed["options"]["shape"]["default"]) == ("pareto", 3)
    assert "queueing" in listed["models"] and "slotted" not in listed["models"]
    assert lossnet.list_components("arrivals")[0]["options"]["rate"]["required"]
    assert lossnet.component("law", "pareto", mean=2).cv == pytest.approx(3**-0.5)
    with pytest.raises(InputError, match="Did you mean 'pareto'"):
        station({"rate": 1}, {"distribution": "paretto", "mean": 1})


def test_worker_processes_get_a_notebooks_classes():
    def measure(network):
        return lossnet.evaluate(network, evaluator="simpy", customers=500, demand=2).objective

    network = station(Groups(3), Pareto(1))
    with contextlib.closing(Processes(1)) as workers:
        assert list(workers.as_finished(measure, [network])) == [(0, measure(network))]


@pytest.mark.parametrize("gaps", [Stages(0.5), Pareto(2).shifted(1), Fixed(2.0)])
def test_demand_scales_every_draw_of_the_gaps(gaps):
    before, after = (
        list(itertools.islice(each.draw(np.random.default_rng(1)), 50))
        for each in (Renewal(gaps), Renewal(gaps).scaled(4))
    )
    assert np.multiply(after, 4) == pytest.approx(before)


def test_demand_is_refused_where_no_key_says_how():
    @attrs.frozen
    class Bare(Stages):
        stage_time: float = 1.0

    @attrs.frozen
    class Hourly(Arrivals):
        rate, draw = 1.0, Even.draw

    for arrivals in (Renewal(Bare()), Hourly()):
        with pytest.raises(Unsupported, match="cannot be scaled"):
            arrivals.scaled(2)


@pytest.mark.parametrize(("rate", "size"), [(1, 40), (30, 10), (500, 3)])
def test_ample_servers_lose_next_to_nobody_of_large_groups(rate, size):
    (decision,) = station(Groups(rate, size), UNIT).decisions
    assert batch_loss(rate, size, int(decision.ample)) < 1e-4
    assert batch_loss(rate, size, int(decision.ample / 3)) > 1e-4


@pytest.mark.parametrize("rate", [0.5, 5])
def test_a_self_exciting_stream_is_measured(rate):
    """Its dispersion is 1 / (1 - offspring)², and it relaxes in delay / (1 - offspring)."""
    arrivals = SelfExciting(rate, offspring=0.75, delay=2.0)
    assert arrivals.bursts.dispersion == pytest.approx(16, rel=0.35)
    assert horizon.settling_time(station(arrivals, {"mean": 0.01}).layout, False) > 5 * 8


def test_bursts_that_outlast_the_trial_bring_a_caution(monkeypatch):
    monkeypatch.setattr(pilot, "_ARRIVALS", (2**14,))
    slow = SelfExciting(1, offspring=0.9, delay=25.0)
    assert "outlasted" in horizon.cautions(station(slow, UNIT).layout)[0]
    assert not horizon.cautions(station(Groups(3), UNIT).layout)


def test_stays_of_infinite_variance_get_a_long_warm_up_and_a_caution():
    network = station({"rate": 3}, Pareto(1, shape=1.5))
    assert near(loss(network, customers=None), erlang_b(4, 3))
    (note,) = horizon.cautions(network.layout, warmup=100)
    missing = (1 / 3 / 100) ** 0.5 / 1.5  # the integral of Pareto's tail
    shown = float(note.partition("About ")[2].partition("%")[0])
    assert shown / 100 == pytest.approx(missing, rel=0.2)
    assert not horizon.cautions(station({"rate": 3}, Pareto(1)).layout)
    gaps = station(Renewal(Pareto(1, shape=1.8)), UNIT)
    assert gaps.decisions[0].ample < 100 and horizon.cautions(gaps.layout)


@pytest.mark.parametrize(
    "law",
    [*(Pareto(2, s) for s in (1.1, 1.5, 2, 2.1, 3, 9)), Lognormal(1, 10), Gamma(1, 5), Fixed(0.1)],
)
def test_trial_draws_accuse_no_sound_law(law):
    for seed in range(5):
        low, high = pilot.mean_bounds(pilot.draws_of(law, 50_000, seed))
        assert low <= law.mean <= high
    assert pilot.wrong_law(law) is None


def test_draws_that_refute_a_declaration_bring_a_warning():
    class Doubled(Lognormal):
        def sample(self, rng, size):
            return 2 * super().sample(rng, size)

    class Pairs(Poisson):
        def draw(self, rng):
            return (time for time in super().draw(rng) for _ in range(2))

    with pytest.warns(LossnetWarning, match="'Doubled' has mean = 1, but its draws average"):
        network = station({"rate": 2}, Doubled(1, 0.5))
    assert near(loss(network), erlang_b(4, 4))
    with pytest.warns(LossnetWarning, match="'Pairs' has rate = 2, but its draws come at"):
        station(Pairs(2), UNIT)


def law(**body):
    return type("Mine", (Law,), {"mean": 1.0, "cv": 0.0, "sample": Fixed.sample} | body)()


@attrs.frozen
class Gaps(Arrivals):
    rate: Rate

    def draw(self, rng):
        return iter(stats.expon.rvs(size=99, random_state=rng))


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"service": law(sample=lambda self, rng, size: rng.normal(1, 1, size))}, "0 or more"),
        ({"service": law(sample=lambda self, rng, size: 1.0)}, "array of `size`"),
        ({"service": law(mean=math.inf)}, "positive and finite"),
        ({"service": law(__init__=lambda self: None)}, "fields under @attrs.frozen"),
        ({"service": law(__annotations__={"shape": float})}, "Put @attrs.frozen"),
        ({"service": type("Mine", (Law,), {"mean": 1})()}, "has no cv"),
        ({"service": type("Mine", (Gamma,), {"stream": None})(1, 1)}, "no sample method"),
        ({"service": Pareto(-1)}, "mean: -1 is not positive"),
        ({"arrivals": Gaps(1)}, "not the gaps"),
        ({"arrivals": Pareto(1)}, "one of the laws"),
    ],
)
def test_a_faulty_class_is_refused_with_a_remedy(keys, remedy):
    with pytest.raises(InputError, match=remedy):
        station(**{"arrivals": {"rate": 1}, "service": UNIT} | keys)
