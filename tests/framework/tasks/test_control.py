"""`lossnet.control` and its command."""

import attrs
import numpy as np
import pytest

import lossnet
from link_cases import Plain, line, link, small_link
from lossnet.plugin import Controller, Policy

FILE = """\
# Our uplink
model = "circuit"
time_unit = "minute"

[stations]
link = { capacity = 10 }  # leased

[classes]
cheap = { arrivals = { rate = "480/hour" }, service = { mean = 1 }, path = ["link"], reward = 1 }

[classes.dear]
arrivals = { rate = 5 }
service = { mean = 1 }
path = ["link"]
reward = 6
"""


@attrs.frozen
class Crowding(Controller):
    """As a third party would write it: no class may outnumber the first by over one call."""

    name = "crowding"

    def policy(self, traffic, judge):
        return Policy(traffic, rule=lambda calls: calls <= calls[:, :1])


@attrs.frozen
class Giving(Controller):
    name = "giving"
    make: object = None

    def policy(self, traffic, judge):
        return self.make(traffic, judge)


def test_a_third_partys_policy_is_solved_exactly():
    result, plain = lossnet.control(small_link(), method=Crowding()), Plain(small_link())
    admitted = plain.fits & (plain.calls <= plain.calls[:, :1])
    assert result.nature == "exact"
    assert result.lost_reward.value == pytest.approx(plain.lost_reward(admitted))
    assert result.lost_reward_complete_sharing.value == pytest.approx(plain.lost_reward(plain.fits))
    assert [row.loss.value for row in result.classes.values()] == pytest.approx(
        plain.losses(admitted)
    )
    fits, prices = plain.fits[:, 2], plain.prices(plain.values(admitted))[:, 2]
    mean = np.average(prices[fits], weights=plain.chances(admitted)[fits])
    assert result.classes["c3"].mean_price == pytest.approx(mean, rel=1e-4)


def test_other_laws_are_simulated_and_threads_change_nothing():
    network = small_link(distribution="lognormal", cv=2)
    one, two = (
        lossnet.control(network, method=Crowding(), customers=4_000, threads=n) for n in (1, 2)
    )
    assert one.nature == "simulated"
    assert one.lost_reward.low < one.lost_reward.value < one.lost_reward.high
    assert one.to_dict() | {"seconds": 0} == two.to_dict() | {"seconds": 0}
    # Complete sharing is insensitive to the law, so it stays exact.
    sharing, plain = one.lost_reward_complete_sharing, Plain(small_link())
    assert sharing.low == sharing.high == pytest.approx(plain.lost_reward(plain.fits))


def test_the_figures_never_come_from_the_customers_that_the_controller_saw():
    seen = []

    def peek(traffic, judge):
        policy = Policy(traffic, reserve=[0, 1, 2])
        seen.extend(j.simulate([policy])[0].lost_reward.value for j in (judge, judge.fresh()))
        return policy

    network = small_link(distribution="gamma", cv=0.3)
    result = lossnet.control(network, method=Giving(peek), customers=5_000)
    assert len({*seen, result.lost_reward.value}) == 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda traffic, judge: None, "must return Policy"),
        (lambda traffic, judge: Policy(traffic, reserve=[1]), "there are 3 classes"),
        (lambda traffic, judge: Policy(traffic, most=[1, -1, 1]), "is negative"),
        (lambda traffic, judge: Policy(traffic, rule=lambda calls: True), "each state and class"),
    ],
)
def test_a_controllers_mistakes_are_named(make, message):
    with pytest.raises(lossnet.InputError, match=message):
        lossnet.control(small_link(), method=Giving(make))


@pytest.mark.parametrize("method", ["auto", "krishnan-hubner", "least-squares"])
def test_reserves_are_offered_only_if_they_are_the_same_policy(method):
    for network in (small_link(), line(), link(12, (1, 3), (9, 2), (1, 2), (1, 2))):
        result = lossnet.control(network, method=method)
        if result.reserves is None:
            with pytest.raises(lossnet.InputError, match="trunk-reservation"):
                result.applied()
        else:
            again = lossnet.control(result.applied(), method="complete-sharing")
            today = again.lost_reward_today or again.lost_reward
            assert today.value == pytest.approx(result.lost_reward.value)


def test_a_policy_that_does_harm_says_so():
    harmful = Giving(lambda traffic, judge: Policy(traffic, reserve=[14, 0, 0]))
    network = small_link()
    protected = attrs.evolve(network.classes["c1"], max_loss=0.5)
    network = attrs.evolve(network, classes={**network.classes, "c1": protected})
    result = lossnet.control(network, method=harmful)
    assert "RISES" in result.headline()
    assert result.classes["c1"].admitted == "never"
    assert any("worse than admitting all" in remark for remark in result.remarks())
    assert any("max_loss, which control does not enforce: c1" in r for r in result.remarks())


def test_without_rewards_it_counts_customers():
    counted = lossnet.control(link(8, (1, 3), (4, 2), (1, 2), (None, None)))
    rewarded = lossnet.control(link(8, (1, 3), (4, 2), (1, 2), (1, 1)))
    assert counted.lost_reward == rewarded.lost_reward
    assert counted.remarks()[0].startswith("Lost customers")


def test_in_overflow_a_lesser_reward_counts_as_partly_lost():
    network = lossnet.Network(
        model="overflow",
        stations={name: {"service": {"mean": 1}} for name in "ab"},
        classes={"c": {"arrivals": {"rate": 2}, "path": ["a", "b"], "reward": [5, 3]}},
    )
    overflowing, lost = 4 / 19, 0.036697  # Erlang B with 3 servers, and with 5
    result = lossnet.control(network, [3, 2], method="complete-sharing")
    expected = 2 * (5 * lost + 2 * (overflowing - lost))
    assert result.lost_reward.value == pytest.approx(expected, rel=1e-4)


def test_the_command_prints_the_fixed_keys(cli, tmp_path):
    lossnet.save(small_link(), tmp_path / "link.toml")
    ran = cli(
        "control", "link.toml", "--method", "krishnan-hubner", "--set", "iterations=2", "--json"
    )
    assert ran.json["method"] == "krishnan-hubner"
    for key in ("lost_reward", "lost_reward_complete_sharing"):
        assert ran.json[key]["low"] == ran.json[key]["value"] == ran.json[key]["high"] > 0
    assert ran.json["policy"]["by_units_free"]["c3"]["free"][0] == 5


def test_the_command_draws_and_exports(cli, tmp_path):
    (tmp_path / "n.toml").write_text(FILE.replace("cheap", '"<b>$x"'))
    ran = cli("control", "n.toml", "--report", "r.html", "--export", "r.csv")
    page = (tmp_path / "r.html").read_text()
    assert "if 3 units stay free after it" in ran.out
    assert page.count("<svg") == 2
    assert "<b>$x" not in page


def test_reserves_are_written_back_and_the_rest_of_the_file_is_kept(cli, tmp_path):
    (tmp_path / "n.toml").write_text(FILE)
    assert cli("control", "n.toml", "-o", "n.toml").status == 2
    ran = cli("control", "n.toml", "--method", "auto", "-o", "n.toml", "--force", "--json")
    assert ran.json["policy"]["reserves"] == {"cheap": 3, "dear": 0}
    assert (tmp_path / "n.toml").read_text() == FILE.replace("1 }\n", "1, reserve = 3 }\n", 1)
    written = cli("evaluate", "n.toml", "--customers", "2e5", "--json").json["classes"]["cheap"]
    width = written["loss"]["high"] - written["loss"]["low"]
    promised = ran.json["classes"]["cheap"]["loss"]["value"]
    assert written["loss"]["value"] == pytest.approx(promised, abs=width)


def test_the_file_gets_the_capacity_but_not_the_demand(cli, tmp_path):
    (tmp_path / "n.toml").write_text(FILE)
    words = "control n.toml --capacity 12 --demand 1.5 --customers 2e4 -o n.json --json"
    ran, written = cli(*words.split()), lossnet.load(tmp_path / "n.json")
    assert ran.json["method"] == "trunk-reservation"
    assert written.stations["link"].capacity == 12
    assert written.classes["cheap"].reserve == ran.json["policy"]["reserves"]["cheap"] > 0
    assert written.classes["dear"].arrivals.rate == 5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("tandem --capacity 2", "needs 2"),
        ("tandem --capacity 2.5,3", "not a whole number"),
        ("tandem --capacity 2,3 --method least-squares", "These can: auto"),
        ("multirate-link --method krishnan", "Did you mean 'krishnan-hubner'"),
        ("multirate-link --capacity 5000 --method policy-iteration", "too many states"),
        ("multirate-link --capacity 1e6 --method krishnan-hubner", "Count in larger units"),
        ("multirate-link --method threshold --set most=1,2", "there are 4 classes"),
        ("multirate-link --capacity 30 --method threshold --set most=2,2,1,0 -o x.toml", "cannot"),
    ],
)
def test_what_cannot_be_done_is_refused(cli, tmp_path, words, message):
    ran = cli("control", *words.split())
    assert (ran.status, list(tmp_path.iterdir())) == (2, [])
    assert message in ran.err


def test_a_log_is_refused():
    log = {"process": "recorded", "times": [1, 2], "span": 3}
    stations = {"s": {"capacity": 1, "service": {"mean": 1}}}
    network = lossnet.Network(stations=stations, classes={"c": {"arrivals": log, "path": ["s"]}})
    with pytest.raises(lossnet.Unsupported, match="lossnet fit"):
        lossnet.control(network)
