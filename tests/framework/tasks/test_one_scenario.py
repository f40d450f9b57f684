"""`--scenario` on the searches."""

from pathlib import Path

import attrs
import pytest

import lossnet
from lossnet.app.work.opening import example_file
from lossnet.files.network_file import write_network

EXAMPLES = Path(__file__).parents[3] / "docs/examples"
QUIET = {"demand": 0.5}


def wards():
    return lossnet.Network(
        stations={x: {"service": {"mean": 1}, "capacity": 7} for x in "AB"},
        classes={x: {"arrivals": {"rate": 3}, "path": [x], "max_loss": 0.1} for x in "AB"},
    )


@pytest.fixture
def ask(cli):
    def run(network, changes, task, *words):
        write_network(attrs.evolve(network, scenarios={"it": changes}), Path("n.toml"), True, {})
        return cli(task, "n.toml", "--scenario", "it", *words)

    return run


@pytest.mark.parametrize("start", [(), ("--start", "A=5")])
def test_the_best_is_that_of_the_scenario(ask, start):
    found = ask(wards(), QUIET, "optimise", *start, "--json").json
    # By Erlang's formula, 1.5 erlangs lose 13% with 3 beds and 4.8% with 4.
    assert found["capacity"] == {"A": 4, "B": 4}
    assert found["today"] is found["gain"] is None


@pytest.mark.parametrize("sweep", [("--budgets", "6,8"), ("--targets", "20%,10%")])
def test_a_frontier_is_that_of_the_scenario(ask, sweep):
    curve = ask(wards(), QUIET, "frontier", *sweep, "--json").json
    assert [x["capacity"] for x in curve["points"]] == [{"A": 3, "B": 3}, {"A": 4, "B": 4}]
    assert curve["today"] is None
    assert [x["gain"] for x in curve["points"]] == [None, None]


@pytest.mark.parametrize(
    "network",
    [
        pytest.param(lambda: lossnet.load(example_file("help-line")), id="shifts"),
        pytest.param(lambda: lossnet.load(EXAMPLES / "web-shop.toml"), id="queueing"),
        pytest.param(lambda: lossnet.topology("slotted-three-node"), id="slotted"),
    ],
)
def test_no_model_passes_off_the_scenario_as_today(ask, network):
    assert all(each.today is not None for each in network().decisions)
    quickly = "--customers", 1_000, "--time-limit", 0.2
    found = ask(network(), QUIET, "optimise", *quickly, "--json").json
    assert found["today"] is found["gain"] is None


def test_the_rows_of_a_log_stay_out_of_the_answer(ask):
    stays = {"distribution": "empirical", "values": [0.5, 0.713137, 1.8]}
    times = {"process": "recorded", "times": [n + 0.424243 for n in range(300)], "span": 300}
    changes = {"stations.A.service": stays, "classes.B.arrivals": times}
    ran = ask(wards(), changes, "optimise", "--customers", 2_000, "--json")
    assert "This is the scenario 'it'" in ran.out
    assert "0.713137" not in ran.out  # only the range of a list is given
    assert "7.42424" not in ran.out


def test_one_scenario_and_several_are_refused_together(ask):
    ran = ask(wards(), QUIET, "optimise", "--scenarios", "all")
    assert ran.status
    assert "Keep one" in ran.err
