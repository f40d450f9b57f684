"""The network files that the first release wrote. Its results are in tasks/test_show.py."""

import csv
import tomllib
from pathlib import Path

import pytest

import lossnet

OLD = Path(__file__).parents[1] / "format_1"


@pytest.mark.filterwarnings("ignore:.*though others have one")
def test_a_typed_file_means_what_the_first_release_took_it_to_mean():
    assert lossnet.load(OLD / "typed.toml") == lossnet.load(OLD / "sample.toml")


@pytest.mark.parametrize(
    ("name", "model"),
    [("wards", "overflow"), ("link", "circuit"), ("queueing", "queueing"), ("slotted", "slotted")],
)
def test_a_network_opens_with_every_key(name, model):
    if model not in [each["name"] for each in lossnet.list_components("models")]:
        pytest.skip("the model is not installed")
    network = lossnet.load(OLD / f"{name}.toml")
    assert network.model == model
    assert network.to_dict() == tomllib.loads((OLD / f"{name}.toml").read_text("utf-8"))


def test_a_recording_opens_with_every_visit():
    with (OLD / "recording.visits.csv").open(encoding="utf-8-sig") as file:
        _, *rows = csv.reader(file)
    (customers,) = lossnet.load(OLD / "recording.toml").classes.values()
    assert len(rows) == 510
    assert customers.arrivals.times == tuple(float(row[1]) for row in rows)
    assert customers.arrivals.stays == (tuple(float(row[2]) for row in rows),)
