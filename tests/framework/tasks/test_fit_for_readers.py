"""What a planner is told once, and in plain words."""

import pytest

import lossnet


def test_fit_gives_a_warning_once_and_names_no_pool(cli, tmp_path):
    rows = (
        f"2024-01-{day:02},2024-01-{day + 2:02}" for day in range(1, 29) for _ in range(day % 3 + 4)
    )
    (log := tmp_path / "log.csv").write_text("\n".join(["In,Out", *rows]))
    ran = cli("fit", str(log), "--arrival", "In", "--departure", "Out")
    assert (ran.out + ran.err).count("no time of day") == 1
    assert "pool" not in ran.out


def test_a_class_with_a_standard_and_no_travel_is_warned_of(tmp_path):
    (path := tmp_path / "n.toml").write_text(
        'model = "overflow"\n[stations]\na = { service = { mean = 1 } }\n[classes]\n'
        'x = { arrivals = { rate = 1 }, path = ["a"], standard = 1, travel = [0.5] }\n'
        'y = { arrivals = { rate = 1 }, path = ["a"], standard = 1 }\n'
    )
    with pytest.warns(lossnet.LossnetWarning, match="no travel is given for y, .* default, 0"):
        lossnet.load(path)
