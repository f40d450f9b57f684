import itertools
import json
import math
import re

import attrs
import numpy as np
import pytest

import lossnet
from chains import erlang_part
from lossnet import Infeasible, InputError, Network
from lossnet.core.deadline import Deadline
from lossnet.tasks.compare.identity import as_request
from lossnet.tasks.optimise.run import build_problem
from lossnet.tasks.robust.search import JointSearch

STAY = {"distribution": "lognormal", "mean": 1.0, "cv": 0.6}
LEVEL = {"process": "profile", "period": 24, "rates": [5, 5]}  # Poisson, but it has a clock
DAILY = LEVEL | {"rates": [3, 7]}


def erlang_b(servers, load):
    loss = 1.0
    for n in range(1, servers + 1):
        loss = load * loss / (n + load * loss)
    return loss


def ward(scenarios=None, arrivals=None, model="series", servers=12, **keys):
    each = {"arrivals": arrivals or {"rate": 5}, "path": ["St. Ann"], **keys}
    return Network(
        model=model,
        time_unit="day",
        stations={"St. Ann": {"capacity": servers, "service": STAY}},
        classes={"x": each, "y": each},
        scenarios=scenarios,
    )


def narrowed(network):
    """With few allocations to search."""
    station = {"capacity": 12, "min": 11, "max": 14, "service": STAY}
    return attrs.evolve(network, stations={"St. Ann": station})


def is_near(estimate, truth):
    return abs(estimate.value - truth) <= estimate.high - estimate.low  # about four errors


@pytest.mark.parametrize(
    ("changes", "read", "wanted"),
    [
        ({"stations.St. Ann.service.mean": "36 hours"}, lambda s: s.service.mean, 1.5),
        ({"stations": {"St. Ann": {"service": {"rate": 4}}}}, lambda s: s.service.mean, 0.25),
        ({"stations.*.cost": 3}, lambda s: s.cost, 3),
        ({"stations.St. Ann.cost": 2, "stations.*.cost": 3}, lambda s: s.cost, 2),
        ({"stations.*.service.distribution": "deterministic"}, lambda s: s.service.cv, 0),
        ({"stations.*.service.plus": 1}, lambda s: s.service.mean, 2),
        ({"stations.*.capacity": "none"}, lambda s: s.capacity, None),
    ],
)
def test_keys_reach_the_network(changes, read, wanted):
    network = ward({"other": changes})
    assert read(network.scenario("other").stations["St. Ann"]) == wanted
    assert network.stations == ward().stations


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ({"a": {"stations.St. Anne.cost": 1}}, "Did you mean 'stations.St. Ann.cost'"),
        ({"a": {"stations.St. Ann.servce.mean": 1}}, "Did you mean 'service'"),
        ({"a": {"demnd": 1.1}}, "Did you mean 'demand'"),
        ({"a": {"demand": -1}}, "scenarios.a: demand"),
        ({"a": {"limits.budjet": 1}}, "Did you mean 'budget'"),
        ({"a": {"limits.budget": "none"}}, "matches nothing"),
        ({"a": {"stations.*.capacity.night": 1}}, "has no keys"),
        ({"a": {"limits.budget": 1, "limits": {"budget": 2}}}, "given twice"),
        ({"Base": {}}, "reserved"),
        ({"a": 1.2}, "not a table"),
    ],
)
def test_a_bad_scenario_is_refused_at_once(scenarios, message):
    with pytest.raises(InputError, match=re.escape(message)):
        ward(scenarios)


def test_an_overridden_key_is_refused_or_named():
    with pytest.raises(InputError, match="changes nothing"):
        ward({"a": {"stations.*.service.mean": 2}}, service={"mean": 3})
    study = lossnet.scenarios(ward({"same": {"stations.*.cost": 1}}), customers=2000)
    assert any("Nothing differs from the base in same" in line for line in study.remarks())


def test_scenarios_are_saved_and_are_no_part_of_a_study(tmp_path):
    network = ward({"a b": {"demand": 1.2, "classes": {"x": {"path": ["St. Ann"]}}}})
    for name in ("a.toml", "a.json", "a.yaml", "a.xlsx"):
        lossnet.save(network, tmp_path / name)
        assert lossnet.load(tmp_path / name) == network
    assert network.scaled(2).scenarios == network.scenarios
    assert as_request(network) == as_request(ward())


def test_a_key_of_zones_is_as_if_the_file_had_it(tmp_path):
    (tmp_path / "z.csv").write_text("zone,rate,a,b\nnorth,1,3,9\nsouth,2,8,4\n")
    text = (
        'time_unit = "hour"\n[zones]\nfile = "z.csv"\ntravel_unit = "minute"\nbusy_travel = 2\n'
        "nearest = {}\nstation.service.mean = {}\n"
    )
    scenario = "[scenarios]\na = { zones.nearest = 1, zones.station.service.mean = 3 }"
    (tmp_path / "n.toml").write_text(text.format(2, 1) + scenario)
    found = lossnet.load(tmp_path / "n.toml").scenario("a")
    (tmp_path / "n.toml").write_text(text.format(1, 3))
    assert found == lossnet.load(tmp_path / "n.toml")


# Each way to pair, in each engine: a faster clock, thinning, and a change of stay or of servers.
TRUTHS = {
    "more": ({"demand": 1.05}, erlang_b(12, 10.5)),
    "fewer": ({"demand": 0.6}, erlang_b(12, 6)),
    "far more": ({"demand": 3}, erlang_b(12, 30)),
    "one class": ({"classes.x.arrivals": {"process": "poisson", "rate": 5.5}}, erlang_b(12, 10.5)),
    "longer": ({"stations.*.service.mean": 1.05}, erlang_b(12, 10.5)),
    "a server": ({"stations.*.capacity": 13}, erlang_b(13, 10)),
}
ENGINES = {
    "loss": {},
    "routed": {"model": "pathway", "path": [], "steps": {"St. Ann": {"next": {"rest": 0.5}}}},
    "loop": {"model": "pathway", "when_full": "wait", "patience": {"mean": 1e-9}},
}
ENGINES["routed"]["steps"]["rest"] = {"at": [], "service": {"mean": 1}}


@pytest.mark.parametrize("arrivals", [None, LEVEL], ids=["steady", "by the clock"])
@pytest.mark.parametrize("engine", ENGINES)
def test_scenarios_match_erlang_b_and_are_paired(engine, arrivals):
    network = ward({name: each[0] for name, each in TRUTHS.items()}, arrivals, **ENGINES[engine])
    study = lossnet.scenarios(network, customers=60_000)
    base = study.scenarios["base"].overall.loss
    assert is_near(base, erlang_b(12, 10))
    for name, (_, truth) in TRUTHS.items():
        own, change = study.scenarios[name].overall.loss, study.differences[name].overall.loss
        assert is_near(own, truth), name
        assert is_near(change, truth - erlang_b(12, 10)), name
        if name in ("more", "longer", "a server"):
            apart = math.hypot(own.high - own.low, base.high - base.low)
            assert change.high - change.low < apart / 2, name


def test_thinning_leaves_a_rare_class_and_a_shared_source_as_they_are():
    tables = {
        "stations": {"a": {"capacity": 7, "service": STAY}, "b": {"capacity": 7, "service": STAY}},
        "sources": {"calls": DAILY},
        "classes": {
            "x": {"source": "calls", "path": ["a"]},
            "rare": {"source": "calls", "share": 0.002, "path": ["a", "b"], "max_loss": 0.5},
        },
    }
    network = Network(**tables, scenarios={"more": {"demand": 1.3}})
    change = lossnet.scenarios(network, customers=30_000).differences["more"]
    old, new = (lossnet.evaluate(network, demand=x, customers=900_000, seed=2) for x in (1, 1.3))
    for name, row in new.classes.items():
        assert is_near(change.classes[name].loss, row.loss.value - old.classes[name].loss.value)


@pytest.mark.parametrize("optimise", [False, True])
def test_each_scenario_is_as_if_it_were_run_alone(optimise, monkeypatch):
    def printed(result):
        return {
            key: result.to_dict()[key] for key in ("capacity", "evaluator", "overall", "targets")
        }

    bursty = {"process": "renewal", "distribution": "gamma", "mean": 0.2, "cv": 2}
    scenarios = {"bursty": {"classes.x.arrivals": bursty}, "more": {"demand": 1.1}}
    network = narrowed(ward(scenarios, max_loss=0.25))
    options = {"optimiser": "exhaustive"} if optimise else {"customers": 5000}
    if optimise:  # a run of the usual length is slow
        monkeypatch.setattr(type(lossnet.component("evaluators", "fast")), "usual_customers", 5000)
    study = lossnet.scenarios(network, optimise=optimise, seed=3, **options)
    alone = lossnet.optimise if optimise else lossnet.evaluate
    for name, found in study.scenarios.items():
        own = network if name == "base" else network.scenario(name)
        assert printed(found) == printed(alone(own, seed=3, **options))
    fewer = lossnet.scenarios(network, names=["more"], optimise=optimise, seed=3, **options)
    assert fewer.differences["more"] == study.differences["more"]


@pytest.mark.parametrize("engine", ["loss", "loop"])
def test_a_run_with_an_end_is_paired_and_matches_its_markov_chain(engine):
    def loss(rate):
        """The mean probability of being full, over two days from four of five busy."""
        _, full = erlang_part(rate, servers=5, time=2, most=5)
        return full[4]

    tables = ward({"more": {"demand": 1.05}}, {"rate": 2}, **ENGINES[engine]).to_dict()
    tables["stations"] = {"St. Ann": {"capacity": 5, "occupied": 4, "service": {"mean": 1}}}
    study = lossnet.scenarios(Network.from_dict(tables | {"run": {"length": 2}}), customers=100_000)
    own, change = study.scenarios["more"].overall.loss, study.differences["more"].overall.loss
    assert is_near(change, loss(4.2) - loss(4))
    assert change.high - change.low < (own.high - own.low) / math.sqrt(2)


def test_a_change_that_no_run_saw_is_not_called_zero():
    study = lossnet.scenarios(ward({"more": {"demand": 1.05}}, servers=30), customers=5000)
    change = study.differences["more"].overall.loss
    assert change.value == 0
    assert change.high > erlang_b(30, 10.5) - erlang_b(30, 10) > 0


def test_an_exact_change_has_no_width_and_an_endless_queue_has_none():
    network = ward({"more": {"demand": 1.3}})
    change = lossnet.scenarios(network, evaluator="exact").differences["more"].overall.loss
    assert change.low == change.high == pytest.approx(erlang_b(12, 13) - erlang_b(12, 10))
    queue = ward(network.scenarios, model="pathway", when_full="wait")
    study = lossnet.scenarios(queue, customers=5000)
    assert study.differences["more"].overall.wait is None
    assert "endless queue" in study.tables()[0].rows[1]


def test_a_scenario_s_capacity_overrides_the_one_given():
    network = ward({"as today": {"stations.*.capacity": 12}, "more": {"demand": 2}})
    study = lossnet.scenarios(network, [20], evaluator="exact")
    assert [x.capacity["St. Ann"] for x in study.scenarios.values()] == [20, 12, 20]


def test_the_command_makes_a_grid_that_show_opens(cli, tmp_path):
    lossnet.save(ward({"winter": {"demand": 1.2}}, max_loss=0.05), "n.toml")
    grid = ("--vary", "demand=1.1,1.2", "--vary", "stations.*.service.mean=1 day,2 days")
    ran = cli("scenarios", "n.toml", "--optimise", *grid, "--json", "--report", "a.html")
    servers = [each["capacity"]["St. Ann"] for each in ran.json["scenarios"].values()]
    loads = (10, 11, 22, 12, 24)
    assert servers == [next(n for n in range(99) if erlang_b(n, a) <= 0.05) for a in loads]
    (tmp_path / "r.json").write_text(ran.out)
    assert cli("show", "r.json", "--report", "b.html", "--export", "b.csv").status == 0
    assert all("Change from the base" in (tmp_path / x).read_text() for x in ("a.html", "b.html"))
    many = ",".join(map(str, range(1, 41)))
    too_many = cli(
        "scenarios", "n.toml", "--vary", f"demand={many}", f"--vary=limits.budget={many}"
    )
    assert "1,600 scenarios; the limit is 1,000" in too_many.err


@pytest.mark.parametrize("optimise", [False, True])
def test_a_folder_resumes_and_only_what_changed_is_run_again(tmp_path, cli, optimise):
    def run(winter):
        scenarios = {"summer": {"demand": 0.9}, "winter": {"demand": winter}}
        network = narrowed(ward(scenarios, max_loss=0.25))
        search = {"optimise": True, "optimiser": "exhaustive"} if optimise else {}
        return lossnet.scenarios(network, out=tmp_path / "s", customers=4000, **search)

    first, again = run(1.2), run(1.2)
    assert (first.resumed, again.resumed) == (0, 3)
    assert json.loads(again.to_json())["scenarios"] == json.loads(first.to_json())["scenarios"]
    assert again.differences == first.differences
    assert run(1.3).resumed == 2
    assert cli("show", "s", "--json").json["changes"]["winter"] == {"demand": 1.3}
    for path in (tmp_path / "s" / "scenarios").glob("*.json"):
        path.write_text(path.read_text().replace("Estimate", "Estimato"))
    with pytest.warns(lossnet.LossnetWarning, match="damaged"):
        assert run(1.2).resumed == 0


def test_a_cluster_gives_the_same_answer():
    distributed = pytest.importorskip("distributed")
    network = ward({"winter": {"demand": 1.2}}, DAILY)
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        there = lossnet.scenarios(network, customers=4000, scheduler=client)
    assert there.differences == lossnet.scenarios(network, customers=4000).differences


LOADS = {"base": (4, 4), "east": (9, 2), "west": (2, 9), "mild": (4.2, 4.2)}


def pools(limits, **keys):
    """Two Erlang systems, whose scenarios pull in different directions."""
    rates = {
        n: {f"classes.{c}.arrivals.rate": r for c, r in zip("ab", x, strict=True)}
        for n, x in LOADS.items()
    }
    return Network(
        stations={"a": {"service": {"mean": 1}}, "b": {"service": {"mean": 1}, "cost": 1.3}},
        classes={c: {"arrivals": {"rate": 4}, "path": [c], **keys} for c in "ab"},
        limits=limits,
        scenarios={name: each for name, each in rates.items() if name != "base"},
    )


def lost(allocation, loads):
    return sum(a * erlang_b(n, a) for n, a in zip(allocation, loads, strict=True))


def cost(allocation):
    return allocation[0] + 1.3 * allocation[1]


def cheapest(loads):
    grid = itertools.product(range(25), repeat=2)
    return min((x for x in grid if all(lost(x, a) <= 0.1 * sum(a) for a in loads)), key=cost)


@pytest.mark.parametrize(
    "options",
    [{}, {"optimiser": "exhaustive"}, {"optimiser": "exhaustive+two-phase"}],
    ids=str,
)
def test_one_allocation_for_all_is_the_cheapest_by_enumeration(options):
    best, own = cheapest(LOADS.values()), [cheapest([each]) for each in LOADS.values()]
    assert cost(best) < cost(np.max(own, axis=0))
    result = lossnet.optimise(pools({"max_loss": 0.1}), scenarios="all", **options)
    assert tuple(result.capacity.values()) == best
    assert result.extra_cost == pytest.approx(cost(best) - cost(own[0]))
    assert set(result.binding) == {"east", "west"}
    assert list(result.scenarios) == list(LOADS)


def test_a_server_is_exchanged_for_dearer_ones():
    network, best = pools({"max_loss": 0.1}), cheapest(LOADS.values())
    problems = {x: build_problem(network if x == "base" else network.scenario(x)) for x in LOADS}
    search = JointSearch(problems, None, Deadline.after(None))
    stuck = search._trimmed(np.array([best[0] - 1, 24.0]), kept=0)
    assert cost(search._trimmed(stuck)) > cost(best)
    assert tuple(search._exchanged(stuck)) == best


def test_one_allocation_for_all_by_simulation():
    evaluator = lossnet.component("evaluators", "fast", customers=8000)
    options = {"scenarios": "east,west", "evaluator": evaluator, "optimiser": "exhaustive"}
    found = tuple(lossnet.optimise(pools({"max_loss": 0.1}), **options).capacity.values())
    assert all(lost(found, loads) <= 0.1 * sum(loads) for loads in LOADS.values())
    assert cost(found) <= cost(cheapest(LOADS.values())) + 1.3


def test_without_targets_it_is_the_best_mean():
    grid = list(itertools.product(range(25), repeat=2))
    result = lossnet.optimise(pools({}, reward=4), scenarios="all")
    best = min(grid, key=lambda x: cost(x) + 4 * np.mean([lost(x, a) for a in LOADS.values()]))
    assert tuple(result.capacity.values()) == best
    assert any("the mean over" in line for line in result.remarks())
    result = lossnet.optimise(pools({"budget": 14}), scenarios=["east"], optimiser="exhaustive")
    allowed = (x for x in grid if cost(x) <= 14)
    best = min(
        allowed, key=lambda x: sum(lost(x, a) / sum(a) for a in (LOADS["base"], LOADS["east"]))
    )
    assert tuple(result.capacity.values()) == best


def test_with_rewards_the_targets_hold_in_all():
    network = pools({"max_loss": 0.1}, reward=1.5)
    grid = itertools.product(range(25), repeat=2)
    kept = (x for x in grid if all(lost(x, a) <= 0.1 * sum(a) for a in LOADS.values()))
    best = min(kept, key=lambda x: cost(x) + 1.5 * np.mean([lost(x, a) for a in LOADS.values()]))
    assert tuple(lossnet.optimise(network, scenarios="all").capacity.values()) == best


def test_targets_that_only_a_scenario_has_are_kept():
    scenarios = {"a": {"classes.a.max_loss": 0.01}, "b": {"stations.b.max_blocking": 0.001}}
    network = attrs.evolve(pools({"max_loss": 0.1}), scenarios=scenarios)
    wanted = [next(n for n in range(99) if erlang_b(n, 4) <= most) for most in (0.01, 0.001)]
    assert list(lossnet.optimise(network, scenarios="all").capacity.values()) == wanted


def test_it_says_which_scenario_makes_it_impossible():
    with pytest.raises(Infeasible, match="scenario 'west'"):
        lossnet.optimise(pools({"max_loss": 0.1, "budget": 15}), scenarios="mild,west")
    with pytest.raises(Infeasible, match=r"(east, west|west, east) together"):
        lossnet.optimise(pools({"max_loss": 0.1, "budget": 21}), scenarios="all")


def test_optimise_prints_and_saves_every_scenario(cli, tmp_path):
    lossnet.save(ward({"winter": {"demand": 1.2}}, max_loss=0.05), "n.toml")
    ran = cli("optimise", "n.toml", "--scenarios", "all", "--json")
    assert (ran.json["extra_cost"], ran.json["binding"]) == (2, ["winter"])
    loss = ran.json["scenarios"]["winter"]["overall"]["loss"]["value"]
    assert loss == pytest.approx(erlang_b(17, 12))
    (tmp_path / "r.json").write_text(ran.out)
    assert "The scenario that binds is winter" in cli("show", "r.json").out
    assert "Did you mean 'winter'" in cli("optimise", "n.toml", "--scenarios", "wintr").err


@pytest.mark.parametrize("engine", ["loss", "loop"])
def test_scenarios_of_a_rota_are_paired_and_agree_with_separate_runs(engine):
    tables = ward(arrivals=DAILY, **ENGINES[engine]).to_dict()
    tables["shifts"] = {
        name: {"start": at, "length": 12, "every": 24} for name, at in (("early", 0), ("late", 12))
    }
    tables["stations"]["St. Ann"]["shifts"] = ["early", "late"]
    tables["scenarios"] = {"more": {"demand": 1.05}, "staff": {"stations.*.capacity.late": 15}}
    network = Network.from_dict(tables)
    study = lossnet.scenarios(network, {"St. Ann.early": 9}, customers=60_000)
    assert list(study.scenarios["staff"].capacity.values()) == [9, 15]
    old, new = (
        lossnet.evaluate(network, [9, 12], demand=x, customers=900_000, seed=2) for x in (1, 1.05)
    )
    found, change = study.scenarios["more"].overall.loss, study.differences["more"].overall.loss
    assert is_near(change, new.overall.loss.value - old.overall.loss.value)
    assert change.high - change.low < (found.high - found.low) / math.sqrt(2)
