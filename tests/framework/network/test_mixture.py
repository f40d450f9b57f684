import math
import pickle

import attrs
import numpy as np
import pytest
from scipy import stats

import lossnet
from lossnet import InputError, Network
from lossnet.core.schema import structure
from lossnet.network import horizon
from lossnet.plugin import Deterministic, Exponential, Law, Mixture, Renewal

ZERO = {"distribution": "deterministic", "mean": 0}


def mix(*of, **keys):
    return {"distribution": "mixture", "of": list(of), **keys}


def queue(service=None, arrivals=None, model="pathway", **keys):
    stations = {"a": {"service": service or {"mean": 1}, "capacity": 2}}
    classes = {"c": {"arrivals": arrivals or {"rate": 1}, "path": ["a"], **keys}}
    return Network(model=model, time_unit="hour", stations=stations, classes=classes)


@attrs.frozen
class Pareto(Law):
    mean: float
    cv = math.inf

    def sample(self, rng, size):
        return (1 + rng.pareto(1.5, size)) * self.mean / 3


def test_moments_phases_and_draws_are_a_hyperexponentials():
    law = structure(mix({"mean": "1 h"}, {"rate": 0.25}, ZERO, weights=[3, 1, 0]), Law, "hour")
    assert (law.mean, law.cv) == pytest.approx((1.75, math.sqrt(9.5 / 1.75**2 - 1)))
    assert [each.tolist() for each in law.phases()] == [[0.75, 0.25], [[-1, 0], [0, -0.25]]]
    assert not law.has_ties
    draws = pickle.loads(pickle.dumps(law)).sample(np.random.default_rng(1), 20_000)
    assert stats.kstest(draws, lambda t: 1 - 0.75 * np.exp(-t) - 0.25 * np.exp(-t / 4))[1] > 0.01


def test_a_part_of_zero_has_ties_and_scales():
    law = structure(mix(ZERO, mix({"mean": 2}, {"mean": 6, "plus": 4}), plus=1), Law)
    assert (law.mean, law.has_ties, law.phases()) == (4, True, None)
    assert Renewal(law).scaled(2).rate == pytest.approx(0.5)


@pytest.mark.parametrize("suffix", ["toml", "json", "yaml", "csv", "xlsx"])
def test_survives_a_file(tmp_path, suffix):
    law = mix(ZERO, mix({"mean": 2}, {"mean": 6}), weights=["10%", 0.9], plus=1)
    network = queue(law, law, when_full="wait", patience=ZERO)
    lossnet.save(network, tmp_path / f"n.{suffix}")
    assert (
        lossnet.load(tmp_path / ("n-network.csv" if suffix == "csv" else f"n.{suffix}")) == network
    )


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (ZERO, "mean: 0 is not positive"),
        (Deterministic(0.0), "is not positive"),
        (mix(ZERO, {"mean": 1}, weights=[1, 0]), "every draw is 0"),
        (mix(), "of has 0"),
        (mix({"mean": 1}, weights=[1, 2]), "one weight for each"),
        (mix({"mean": 1}, weights=[0]), "every weight is 0"),
        (mix({"mean": 1}, {"mean": -1}), r"of\[2\].mean: -1 is not positive"),
        (mix(mix(mix(mix(mix({"mean": 1}))))), "nested over 4 deep"),
    ],
)
def test_refusals(law, message):
    with pytest.raises(InputError, match=message):
        queue(law)


@pytest.mark.parametrize("evaluator", ["fast", "simpy"])
@pytest.mark.parametrize(
    "keys",
    [
        {"when_full": "wait", "patience": {"mean": 0}},
        {"model": "series", "service": Mixture((Deterministic(0.0), Exponential(2.0)))},
    ],
)
def test_erlang_b_holds_with_no_patience_and_for_any_stay(evaluator, keys):
    loss = lossnet.evaluate(queue(**keys), evaluator=evaluator, customers=10_000, seed=1)
    assert loss.overall.loss.value == pytest.approx(0.2, abs=0.02)


def test_a_rare_heavy_tail_is_seen_through_a_mixture():
    law = Mixture((Exponential(1.0), Pareto(100.0)), (0.999, 0.001))
    (note,) = horizon.cautions(queue(law, model="series").layout, warmup=1_000)
    # E[max(X - t, 0)] is 2 m^1.5 / sqrt(t) for a Pareto that starts at m.
    missing = 0.001 * 2 * (100 / 3) ** 1.5 / 1_000**0.5 / law.mean
    assert "from Pareto have infinite variance" in note
    assert f"{missing:.1%}" in note
