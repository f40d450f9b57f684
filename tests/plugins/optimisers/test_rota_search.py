"""`two-phase` over shifts, against every rota of a small day, each solved as a Markov chain."""

import itertools
import os
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize

import lossnet
from chains import erlang_part
from lossnet.plugin import covering, erlang_b
from lossnet_plugins.optimisers.search.rota_plan import _in_each_part
from lossnet_plugins.optimisers.search.rota_slopes import FAINT

SHIFTS = {
    "day": {"start": 6, "length": 12},
    "late": {"start": 12, "length": 12},
    "night": {"start": 18, "length": 12, "premium": 1.3},
}
ON = np.array([[0, 0, 1], [1, 0, 0], [1, 1, 0], [0, 1, 1]])  # [part, shift]
COST = np.array([0.5, 0.5, 0.65])
ROTAS = np.array(list(itertools.product(range(15), range(9), range(13))))
STATES = 26


def day(rates, stay=1.0, model="series", station=None, limits=None, tables=None, **keys):
    arrivals = {"process": "profile", "rates": list(rates), "period": 24}
    crews = {"shifts": list(SHIFTS), "service": {"mean": stay}} | (station or {})
    return lossnet.Network.from_dict(
        {
            "model": model,
            "shifts": SHIFTS,
            "stations": {"crews": crews},
            "classes": {"calls": {"arrivals": arrivals, "path": ["crews"]} | keys},
            "limits": limits or {},
        }
        | (tables or {})
    )


def losses(rates, stay, rotas, occupied=None):
    """[rota, part]: in the long run, or on one day that starts with so many busy."""
    state, lost = np.tile(np.eye(STATES)[occupied or 0], (len(rotas), 1)), []
    for _ in range(6 if occupied is None else 1):
        for rate, servers in zip(rates, ON @ np.transpose(rotas), strict=True):
            lost.append(np.zeros(len(rotas)))
            for count in np.unique(servers):
                onward, full = erlang_part(rate, count, 6, STATES - 1, stay)
                rows = servers == count
                lost[-1][rows], state[rows] = state[rows] @ full, state[rows] @ onward
    return np.transpose(lost[-4:])


def drawn(seed):
    rng = np.random.default_rng(seed)
    stay = float(rng.choice([0.3, 1, 4]))
    return tuple(rng.uniform(0.5, 5, 4).round(2) / stay), stay, float(rng.uniform(0.03, 0.1))


def solve(network, seed=1):
    quick = lossnet.component("evaluator", "fast", customers=40_000)
    result = lossnet.optimise(network, evaluator=quick, seed=seed, threads=1)
    return np.array(list(result.capacity.values()), int)


@pytest.mark.parametrize(
    ("seed", "each_part", "occupied"),
    [(0, True, None), (1, True, None), (2, False, None), (3, False, None), (4, True, 6)],
)
def test_it_finds_the_cheapest_rota_that_keeps_the_promise(seed, each_part, occupied):
    rates, stay, limit = drawn(seed)
    run = {"tables": {"run": {"length": 24}}, "station": {"occupied": occupied}} if occupied else {}
    answer = solve(day(rates, stay, limits={"each_part": each_part}, max_loss=limit, **run))
    lost = losses(rates, stay, [answer, *ROTAS], occupied)
    level = (lost.max(axis=1) if each_part else lost @ rates / sum(rates)) / limit
    assert level[0] <= 1
    # One that meets its target by less than the error of the runs may be passed over.
    assert COST @ answer <= (ROTAS @ COST)[level[1:] <= 0.97].min() + 1e-9


def test_it_earns_the_most_and_spends_a_budget_best():
    rates, stay, _ = drawn(5)
    answer = solve(day(rates, stay, reward=4 * stay))
    rotas = np.array([answer, *ROTAS])
    spent = losses(rates, stay, rotas) @ rates * stay + rotas @ COST
    assert spent[0] <= 1.005 * spent.min()
    rotas[0] = solve(day(rates, stay, limits={"budget": 5}))
    lost = losses(rates, stay, rotas) @ rates
    assert rotas[0] @ COST <= 5
    assert lost[0] <= 1.01 * lost[rotas @ COST <= 5].min()


@pytest.mark.parametrize("each_part", [True, False])
def test_it_keeps_bounds_and_limits(each_part):
    rates, limits = (1, 3, 5, 2), {"each_part": each_part, "servers": 15}
    bounds = {"max": {"late": 1}, "min": {"night": 5}}
    answer = solve(day(rates, station=bounds, limits=limits, max_loss=0.05))
    lost = losses(rates, 1.0, [answer])[0]
    assert answer[1] <= 1 and answer[2] >= 5 and answer.sum() <= 15
    assert (lost.max() if each_part else lost @ rates / sum(rates)) <= 0.05
    with pytest.raises(lossnet.Infeasible):
        solve(day(rates, limits=limits | {"servers": 8}, max_loss=0.05))


def test_a_cap_on_mean_utilisation_is_met_by_the_cheapest_shifts():
    network = day((1, 3, 5, 2), station={"max_utilisation": 0.3}, max_loss=0.05)
    answer = solve(network)
    rotas = np.array([answer, *ROTAS[1:]])
    lost = losses((1, 3, 5, 2), 1.0, rotas) @ (1, 3, 5, 2) / 11
    level = np.maximum(lost / 0.05, 2.75 * (1 - lost) / (rotas.sum(axis=1) / 2) / 0.3)
    assert level[0] <= 1
    assert COST @ answer <= (rotas @ COST)[level <= 0.97].min() + 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_a_covering_is_the_cheapest_within_the_bounds(seed):
    need = np.random.default_rng(seed).integers(0, 9, 4)
    network = day((1, 1, 1, 1), station={"max": {"late": 2}, "min": {"day": 3}})
    fits = (need <= ROTAS @ ON.T).all(axis=1) & (ROTAS[:, 1] <= 2) & (ROTAS[:, 0] >= 3)
    found = covering(network, need[:, None])
    assert found.tolist() in ROTAS[fits].tolist()
    assert COST @ found == pytest.approx((ROTAS @ COST)[fits].min())


@pytest.mark.parametrize("waits", [False, True])
def test_the_first_start_covers_each_part_sized_by_erlang(waits):
    loads, servers = np.array([1.0, 3, 5, 2]), np.arange(1, 20)[:, None]
    failed = erlang_b(servers, loads)
    if waits:  # Erlang C, and the share who wait over a fifth of a stay
        spare = np.maximum(servers - loads, 0)
        failed = servers * failed / (spare + loads * failed) * np.exp(-0.2 * spare)
    need = 1 + (failed <= 0.05).argmax(axis=0)
    keys = {"when_full": "wait", "standard": 0.2, "min_in_time": 0.95, "model": "pathway"}
    network = day(loads, **(keys if waits else {"max_loss": 0.05}))
    start = next(iter(network.rules.starts(network)))
    assert (ON @ start >= need).all()
    assert COST @ start == pytest.approx((ROTAS @ COST)[(need <= ROTAS @ ON.T).all(axis=1)].min())


def test_groups_keep_to_one_shift_along_a_path():
    crews = {"shifts": list(SHIFTS), "service": {"mean": 1}}
    stations = {"crews": crews, "beds": {"service": {"mean": 1}}}
    network = day((1, 2), tables={"stations": stations}, path=["crews", "beds"])
    assert network.rules.groups(network) == ((0, 3), (1, 3), (2, 3))


@pytest.mark.parametrize("seed", range(4))
def test_a_plan_is_the_cheapest_that_the_slopes_allow(seed):
    rng, base = np.random.default_rng(seed), np.array([7.0, 4, 6])
    slopes, levels = -ON * rng.uniform(0.1, 0.6, ON.shape), rng.uniform(0.3, 1.5, 4)
    region = lossnet.plugin.Region.of(day((1, 1, 1, 1)))
    problem = SimpleNamespace(region=region, check_time=lambda: None)
    found = _in_each_part(problem, base, levels, slopes, (base - 4, base + 4), is_rough=False)
    fits = ((levels + FAINT) * np.exp((ROTAS - base) @ slopes.T) - FAINT <= 1).all(axis=1)
    fits &= (abs(ROTAS - base) <= 4).all(axis=1)
    assert found.tolist() in ROTAS[fits].tolist()
    assert COST @ found == pytest.approx((ROTAS @ COST)[fits].min())


def test_a_shift_too_close_to_call_is_named():
    rates, limits = (3, 1, 1, 1), {"each_part": True}
    limit = losses(rates, 1.0, [[8, 8, 5]])[0, 0]  # five at night only just keep it
    network = day(rates, station={"min": {"day": 8, "late": 8}}, limits=limits, max_loss=limit)
    quick = lossnet.component("evaluator", "fast", customers=10_000)
    result = lossnet.optimise(network, evaluator=quick, start=[8, 8, 6], threads=1)
    assert result.capacity["crews.night"] == 6
    assert result.stopped.endswith("too close to call on crews.night")


@pytest.mark.parametrize("seed", [3, 5])  # on these, the long runs alone leave it in doubt
def test_a_server_with_little_to_spare_is_settled_by_runs_of_its_own(seed):
    rates, limits = (2, 2, 2, 2), {"each_part": True}
    limit = 1.03 * losses(rates, 1.0, [[8, 8, 5]]).max()
    network = day(rates, station={"min": {"day": 8, "late": 8}}, limits=limits, max_loss=limit)
    quick = lossnet.component("evaluator", "fast", customers=10_000)
    result = lossnet.optimise(network, evaluator=quick, seed=seed, threads=1)
    assert result.capacity["crews.night"] == 5


def test_chance_alone_misses_no_target_among_many_parts():
    def statuses(limit):
        network = day([3] * 240, limits={"each_part": True}, max_loss=limit)
        targets = lossnet.evaluate(network, [4, 0, 4], customers=100_000, threads=1).targets
        return {each.status for each in targets.values()}

    assert "missed" not in statuses(float(erlang_b(4, 3)))
    assert "missed" in statuses(0.9 * float(erlang_b(4, 3)))


def test_a_search_with_no_time_still_covers_the_peak():
    rates = (1, 1, 9, 1)
    network = day(rates, limits={"each_part": True}, max_loss=0.02)
    result = lossnet.optimise(network, time_limit=1e-9, threads=1)
    assert not result.complete
    assert (erlang_b(ON @ list(result.capacity.values()), np.array(rates)) <= 0.02).all()


def test_the_solver_cannot_print_among_the_results(monkeypatch, capfd):
    def talkative(*given, milp=scipy.optimize.milp, **more):
        os.write(1, b"noise")
        return milp(*given, **more)

    monkeypatch.setattr(scipy.optimize, "milp", talkative)
    covering(day((1, 1, 1, 1)), np.ones((4, 1)))
    os.write(1, b"results")
    assert capfd.readouterr() == ("results", "noise")
