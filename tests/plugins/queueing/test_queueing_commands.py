"""The host's tasks and commands, on a model whose decisions are speeds."""

import attrs
import pytest

import lossnet
import waiting_models
from lossnet.plugin import Evaluator, Topology
from lossnet.testing import checks_for
from plugins.queueing.networks import single


@attrs.frozen
class TooFast(Evaluator):
    """Wrong on purpose: every speed is higher by 1."""

    name = "too-fast"

    def measure(self, network, allocations, effort):
        return lossnet.component("evaluator", "exact").measure(network, allocations + 1, effort)


@attrs.frozen
class Unstable(Topology):
    """A queue that no allowed speed keeps stable."""

    name = "unstable"

    def build(self):
        return single(max=1)


def test_it_is_listed_after_the_loss_models_with_its_own_surrogate(cli):
    listed = cli("list", "--json").json
    slack, tandem = listed["surrogates"][3], listed["topologies"][0]
    assert [each["name"] for each in listed["models"][3:5]] == ["pathway", "queueing"]
    assert (slack["name"], slack["models"]) == ("inverse-slack", ["queueing"])
    assert "queueing" not in tandem["models"]


def test_queues_follow_the_square_root_rule_and_skip_an_unstable_budget():
    stations = {
        "a": {"arrivals": {"rate": 1}, "service": {"mean": 1}, "routing": {"b": 1}},
        "b": {"service": {"mean": 1}, "weight": 4},
    }
    found = lossnet.frontier(lossnet.Network(model="queueing", stations=stations), [1, 5, 8])
    assert found.impossible == (1,)
    for point in found.points:
        slack = (point.budget - 2) / 3
        assert list(point.capacity.values()) == pytest.approx([1 + slack, 1 + 2 * slack], rel=0.01)
    assert found.plot()


def test_a_queues_response_time_can_be_swept():
    stations = {"a": {"arrivals": {"rate": 1}, "service": {"mean": 1}}}
    network = lossnet.Network(model="queueing", stations=stations)
    found = lossnet.frontier(network, targets="max_response_time=2,0.5")
    assert [point.cost for point in found.points] == pytest.approx([1.5, 3], rel=0.01)


def test_crosscheck_compares_the_measures_of_queues():
    network = lossnet.Network(
        model="queueing", stations={"web": {"arrivals": {"rate": 1}, "service": {"mean": 1}}}
    )
    for speed in (2, 0.5):  # the second is unstable, which all must say
        result = lossnet.crosscheck(network, [speed], evaluators="simpy,exact", customers=5_000)
        assert result.agree
        assert "stations.web.jobs" in [c.measure for c in result.checks if c.verdict == "agree"]
    assert not lossnet.crosscheck(network, [2], evaluators=[TooFast(), "exact"]).agree


def test_its_surrogate_is_refused_for_a_loss_network():
    with pytest.raises(lossnet.Unsupported, match="These can: exp-square"):
        lossnet.optimise(lossnet.topology("tandem"), surrogate="inverse-slack")


def test_control_is_refused(cli, tmp_path):
    ran = cli("control", "queueing-tree")
    assert (ran.status, list(tmp_path.iterdir())) == (2, [])
    assert "for loss models" in ran.err


def test_an_unstable_topology_fails_its_checks():
    checks = {check.__name__: check for check in checks_for(Unstable())}
    with pytest.raises(AssertionError, match="no objective"):
        checks["check_can_be_evaluated"](Unstable())


def test_targets_on_loss_are_refused_and_the_models_that_honour_them_are_named():
    waiting_models.require_loss_targets_refused("queueing", {"rate": 0.5})


def test_the_report_has_a_diagram():
    waiting_models.require_a_diagram_in_the_report("queueing-tree")


def test_the_rest_works_without_this_model(tmp_path):
    waiting_models.require_the_rest_to_work_without("queueing", tmp_path)
