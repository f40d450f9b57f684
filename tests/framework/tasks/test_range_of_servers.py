import numpy as np
import pytest

import lossnet
from lossnet.tasks.fit.resampling import Blocks, resample
from lossnet.tasks.fit.sizing import hayward
from short_logs import Kind, erlang_need, fit, ranges, true_need


def visits(kind, count, seed=1):
    return kind.visits(np.random.default_rng(seed), count)


def test_the_range_covers_erlangs_need_and_is_not_much_wider_than_it_must_be():
    low, point, high = ranges(Kind(10), 200, 20).T
    assert ((low <= point) & (point <= high)).all()
    assert ((low <= 18) & (high >= 18)).sum() >= 17  # at 95%, fewer has probability 0.016
    # The load of 200 exponential stays is known to 10%.
    assert np.median(high - low) <= 1.6 * (erlang_need(12) - erlang_need(8))


def test_the_range_narrows_as_the_log_grows():
    widths = [np.ptp(ranges(Kind(50), count, 1)) for count in (200, 2_000, 20_000)]
    assert widths[0] > 1.5 * widths[1] > 2.25 * widths[2]


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("kind", [Kind(10), Kind(5, "daily")])
def test_optimise_gives_the_same_number_and_repeats_the_range(kind, recorded):
    answer = fit(*visits(kind, 1_000), recorded=recorded)
    found, result = answer.to_dict()["servers"], lossnet.optimise(answer.network)
    assert result.capacity == {"pool": found["servers"]}
    assert found["low"] <= true_need(kind, 40_000) <= found["high"]
    ends = f"between {found['low']} and {found['high']}"
    assert ends in answer.headline()
    assert any(ends in note and "1%" in note for note in result.to_dict()["notes"])
    assert "pool" not in " ".join([answer.headline(), *answer.remarks(), *answer.caveats()])


def test_each_station_has_a_range_and_the_total_is_narrower_than_their_sum():
    wards = np.random.default_rng(2).choice(["a", "b", "c"], 600, p=[0.5, 0.3, 0.2])
    answer = fit(*visits(Kind(40), 600), {"ward": wards}, station="ward")
    found = answer.to_dict()["servers"]
    each = found["stations"]
    for name, load in {"a": 20, "b": 12, "c": 8}.items():
        assert each[name]["low"] <= erlang_need(load) <= each[name]["high"]
    assert found["servers"] == sum(one["servers"] for one in each.values())
    assert found["high"] - found["low"] < sum(one["high"] - one["low"] for one in each.values())
    assert list(answer.to_frame("Servers needed").index) == list(each)
    assert "law" in answer.to_frame().columns


def test_a_target_of_no_loss_has_no_range():
    answer = fit(*visits(Kind(2), 100), max_loss=0, recorded=True)
    assert answer.to_dict()["servers"] is None
    assert answer.headline().startswith("Recorded 100 visits")


def test_haywards_need_is_erlangs_for_poisson_arrivals():
    loads = [0.01, 0.5, 7, 100, 3_000]
    assert np.ceil(hayward(loads, 1, 0.01)).tolist() == [erlang_need(load) for load in loads]


def test_resampling_gives_the_stratified_standard_error():
    values, stratum = np.random.default_rng(1).normal(size=12), np.arange(12) // 4
    blocks = Blocks(0, 1, stratum, 1)
    expected = np.sqrt(4 * values.reshape(3, 4).var(axis=1, ddof=1).sum()) / 12
    assert blocks.error(blocks.means(values[:, None] + 100 * stratum[:, None])) == pytest.approx(
        expected
    )
    assert blocks.freedom == 9


def test_blocks_of_whole_days_do_not_take_a_pattern_for_noise():
    found = fit(*visits(Kind(50, "daily", mean=1), 12_000))._evidence
    blocks = Blocks.of(found.window, found.streams)
    load, peakedness = resample(found.log, blocks)
    assert blocks.width == 24
    assert blocks.error(np.log(load))[0] == pytest.approx((2 / 12_000) ** 0.5, rel=0.7)
    swing = 0.7 * 50 / np.hypot(1, 2 * np.pi / 24)  # of the mean occupancy
    assert peakedness[0, 0] == pytest.approx(1 + swing**2 / 2 / 50, rel=0.1)


def test_a_short_replay_is_no_evidence_that_the_model_needs_too_many():
    for seed in range(10):
        answer = fit(*visits(Kind(8), 200, seed))
        (row,) = (each for each in answer.to_dict()["replay"] if each["max_loss"] == 0.01)
        if row["model"] > row["log"] + 1:
            break
    else:
        pytest.fail("no replay fell short of the model")
    assert "than the log does" not in " ".join(answer.warnings)
