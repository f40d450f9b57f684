"""Profiles with seasons, busy days and arrivals at midnight, against closed forms."""

import itertools

import attrs
import numpy as np
import pytest
from scipy import stats

import lossnet
from lossnet.network import horizon
from lossnet.plugin import Evaluator, Profile
from lossnet.render.periods import part_starts
from lossnet.tasks.evaluate.wording import against_today
from lossnet_plugins.numerics.feeds import Feed


def ward(service, **keys):
    return lossnet.Network(
        time_unit="day",
        stations={"ward": {"service": service}},
        classes={"all": {"arrivals": {"process": "profile", **keys}, "path": ["ward"]}},
    )


def erlang_b(load, servers):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def assert_loses(network, servers, truth, **options):
    found = lossnet.evaluate(network, [servers], **options).to_dict()["classes"]["all"]["loss"]
    assert abs(found["value"] - truth) < found["high"] - found["low"] < truth / 2


def drawn(profile, end):
    return list(itertools.takewhile(lambda t: t < end, profile.draw(np.random.default_rng(1))))


def fed(profile, end):
    return Feed(profile, np.random.default_rng(1)).until(end)


@pytest.mark.parametrize("times_of", [drawn, fed])
def test_counts_are_negative_binomial_around_their_season(times_of):
    profile, years = Profile((5, 15), 2, seasons=(1.5, 0.5), year=4, cv=0.4), 2_000
    counts = np.histogram(times_of(profile, 4 * years), np.arange(4 * years + 1))[0].reshape(-1, 4)
    means = np.array([7.5, 22.5, 2.5, 7.5])
    assert (abs(counts.mean(axis=0) - means) < 4 * counts.std(axis=0) / years**0.5).all()
    # The parts of one period share a factor, and periods do not.
    truth = np.diag(means) + 0.16 * np.outer(means, means) * np.kron(np.eye(2), np.ones((2, 2)))
    error = np.sqrt(3 * np.outer(truth.diagonal(), truth.diagonal()) / years)
    assert (abs(np.cov(counts.T) - truth) < 4 * error).all()


@pytest.mark.parametrize("rate", [50, 5_000], ids=["whole year", "shortened"])
def test_short_stays_lose_each_seasons_erlang_b(rate):
    seasons = np.array([1.5, 1, 0.5, 1])
    network = ward({"mean": 4 / rate}, rates=[rate], period=1, seasons=list(seasons), year=364)
    assert (network.layout.period < 364) == (rate > 50)
    assert_loses(network, 7, seasons @ erlang_b(4 * seasons, 7) / 4)
    parts = lossnet.evaluate(network, [7]).to_dict()["parts"].values()
    assert [part["start"] for part in parts] == [0, 91, 182, 273]
    assert part_starts(range(4), network) == ("Jan", "Apr", "Jul", "Oct")


@pytest.mark.parametrize("evaluator", ["fast", "simpy"])
def test_a_midnight_census_loses_the_excess_of_each_day(evaluator):
    service = {"distribution": "deterministic", "mean": 1}
    network = ward(service, rates=[10], period=1, seasons=[1.2, 0.8], year=14, at_start=True)
    counts = np.arange(60)
    excess = sum(stats.poisson.pmf(counts, mean) @ (counts - 10).clip(0) for mean in (12, 8))
    assert_loses(network, 10, excess / 20, evaluator=evaluator, customers=20_000)


def test_the_warm_up_does_not_take_a_year():
    layout = ward({"mean": 1}, rates=[2, 1], period=7, seasons=[1.2, 0.8], year=364).layout
    assert horizon.plan(layout, False, 10) == horizon.Horizon(14, 364)


def test_a_week_starts_on_monday():
    network = ward({"mean": 1}, rates=[1] * 14, period=7)
    assert part_starts(range(14), network)[::13] == ["Mon 00:00", "Sun 12:00"]


@pytest.mark.parametrize("suffix", ["toml", "json", "yaml", "xlsx", "csv"])
def test_every_format_keeps_the_keys(tmp_path, suffix):
    keys = {"seasons": [1.2, 0.8], "year": "52 weeks", "cv": 0.1, "at_start": True}
    network = ward({"mean": 1}, rates=[2, 1], period=7, **keys)
    lossnet.save(network, tmp_path / f"ward.{suffix}")
    path = tmp_path / ("ward-network.csv" if suffix == "csv" else f"ward.{suffix}")
    assert lossnet.load(path).classes == network.classes


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"seasons": [1, 2]}, "go together"),
        ({"seasons": [1, 2], "year": 365}, "year = 364"),
        ({"seasons": [1, 2], "year": 7e9}, "the limit is"),
        ({"seasons": [1, 2, 3], "year": 14}, "room for 2"),
        ({"cv": -1}, "negative"),
    ],
)
def test_bad_keys_are_refused(keys, words):
    with pytest.raises(lossnet.InputError, match=words):
        ward({"mean": 1}, rates=[1], period=7, **keys)


@pytest.mark.parametrize("evaluator", ["fast", "simpy"])
def test_a_census_is_fair_to_its_streams_whatever_the_rounding(evaluator):
    arrivals = {"process": "profile", "rates": [50], "period": 0.1, "at_start": True}
    network = lossnet.Network(
        stations={"ward": {"service": {"distribution": "deterministic", "mean": 0.1}}},
        classes={name: {"arrivals": arrivals, "path": ["ward"]} for name in "ab"},
    )
    counts = np.arange(60)
    truth = stats.poisson.pmf(counts, 10) @ (counts - 10).clip(0) / 10
    answer = lossnet.evaluate(network, [10], evaluator=evaluator, customers=20_000)
    for row in answer.classes.values():
        assert abs(row["loss"].value - truth) < row["loss"].high - row["loss"].low < truth / 2
    assert not answer.notes


def test_a_subclass_keeps_its_own_meaning_for_the_new_names():
    @attrs.frozen
    class Dated(Profile):
        name = "dated"
        year: int = 2024
        seasons: str = "four"

    dated = Dated((1.0, 3.0), 2.0, 2025)
    assert (dated.rate, drawn(dated, 50)) == (2, drawn(Profile((1.0, 3.0), 2.0), 50))
    classes = {"all": {"arrivals": dated, "path": ["ward"]}}
    layout = lossnet.Network(stations={"ward": {"service": {"mean": 1}}}, classes=classes).layout
    assert (layout.period, layout.parts) == (2, 2)


def test_results_warn_of_an_evaluator_that_may_miss_the_seasons():
    @attrs.frozen
    class Outside(Evaluator):
        name = "outside"

        def measure(self, network, allocations, effort):
            return lossnet.component("evaluators", "fast").measure(network, allocations, effort)

    def notes(**keys):
        network = ward({"mean": 1}, rates=[2], period=1, **keys)
        return lossnet.evaluate(network, [3], evaluator=Outside(), customers=2_000).notes

    assert not notes()
    assert "seasons, which the evaluator 'outside' may" in notes(seasons=[1, 2], year=4)[0]


def test_the_outcome_names_the_worst_season():
    network = ward({"mean": 1}, rates=[4], period=1, seasons=[1, 2, *[1] * 10], year=364)
    outcome = against_today(lossnet.evaluate(network, [8], customers=20_000), None)
    assert "in its worst part, Feb, the share is 2" in outcome  # Erlang B gives 23.6%
