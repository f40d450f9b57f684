import pytest

import lossnet


def ascend(net, customers=None, **options):
    quick = customers and lossnet.component("evaluators", "fast", customers=customers)
    options.setdefault("optimiser", "stochastic-approximation")
    return lossnet.optimise(net, evaluator=quick, **options)


def separate(loads, limits=None, station=(), **keys):
    return lossnet.Network(
        stations={f"s{i}": {"service": {"mean": 1}, **dict(station)} for i in range(len(loads))},
        classes={
            f"c{i}": {"arrivals": {"rate": load}, "path": [f"s{i}"], **keys}
            for i, load in enumerate(loads)
        },
        limits=limits,
    )


def tandem(time=1.0, money=1.0, **keys):
    return lossnet.Network(
        stations={
            "a": {"cost": 0.2 * money / time, "service": {"rate": 0.8 / time}},
            "b": {"cost": 0.3 * money / time, "service": {"rate": 0.6 / time}},
        },
        classes={"jobs": {"arrivals": {"rate": 16 / time}, "path": ["a", "b"], **keys}},
    )


@pytest.mark.parametrize("start", [[5, 50], [60, 8]])
def test_it_finds_the_papers_tandem_optimum_by_simulation(start):
    result = ascend(tandem(reward=1.9), 100_000, start=start)
    assert list(result.capacity.values()) == pytest.approx([26, 32], abs=1)
    assert all(isinstance(servers, int) for servers in result.capacity.values())


def test_the_units_of_time_and_money_change_nothing():
    plain, scaled = (
        ascend(tandem(time, money, reward=1.9 * money), 50_000, start=[10, 10])
        for time, money in ((1, 1), (2.0**20, 2.0**-30))
    )
    assert [step.capacity for step in scaled.history] == [step.capacity for step in plain.history]


@pytest.mark.parametrize(
    ("net", "best"),
    [
        (separate([5], reward=10), [9]),
        (separate([950], max_loss=0.01), [979]),
        (separate([10, 8], max_loss=0.02), [17, 14]),
        (separate([4, 8], {"servers": 12}), [4, 8]),
        (separate([5], station={"max": 7}, reward=10), [7]),
        (separate([5], station={"min": 11, "max": 12}, reward=10), [11]),
        (separate([5], station={"min": 3, "max": 3}, reward=10), [3]),
        (separate([5, 0], reward=10), [9, 0]),
    ],
)
@pytest.mark.parametrize("servers", [0, 2, 3_000])
def test_it_meets_each_kind_of_goal_from_any_start(net, best, servers):
    assert list(ascend(net, start=[servers] * len(best)).capacity.values()) == best


def test_it_leaves_a_start_where_no_one_server_would_help_a_target():
    result = ascend(tandem(max_loss=0.05), 50_000, start=[0, 0])
    assert result.targets["jobs"].status == "met"
    assert result.cost < 1.03 * 15.5  # the exact optimum is (28, 33)


def test_an_impossible_target_is_reported_with_what_it_would_take():
    with pytest.raises(lossnet.Infeasible, match=r"12\.1661%.*15"):
        ascend(separate([8], station={"max": 10}, max_loss=0.01))
