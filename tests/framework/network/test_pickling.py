"""Worker processes get networks and components by pickle."""

import pickle

import attrs
import cloudpickle
import pytest

import lossnet
from lossnet import plugin
from lossnet.hooks import registry


@pytest.mark.parametrize("kind", ["laws", "arrivals"])
def test_every_distribution_and_stream_arrives_whole(kind):
    for entry in registry.entries(kind).values():
        example = registry.example_of(entry.component)
        assert pickle.loads(pickle.dumps(example)) == example


@pytest.mark.parametrize(
    "base", ["Controller", "Evaluator", "LossModel", "Model", "Optimiser", "Surrogate", "Topology"]
)
def test_a_component_without_slots_keeps_its_options(base):
    @attrs.frozen(slots=False)
    class Own(getattr(plugin, base)):
        size: int = 1

    assert pickle.loads(cloudpickle.dumps(Own(size=7))).size == 7


def test_a_network_with_measured_stays_gives_the_same_answer_in_a_worker():
    network = lossnet.Network(
        stations={"a": {"capacity": 3, "service": {"distribution": "empirical", "values": [1, 3]}}},
        classes={"c": {"arrivals": {"rate": 1}, "path": ["a"]}},
    )
    there = pickle.loads(pickle.dumps(network))
    here, there = (lossnet.evaluate(each, customers=5_000) for each in (network, there))
    assert here.overall == there.overall
