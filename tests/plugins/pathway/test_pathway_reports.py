import json
import math
import re

import pytest

import lossnet
from lossnet.cli import main

WORDS = {"server": "bed", "customer": "patient"}


def pathway(stations, **classes):
    return lossnet.Network(
        model="pathway", time_unit="day", words=WORDS, stations=stations, classes=classes
    )


def beds(capacity, mean=1):
    return {"capacity": capacity, "service": {"mean": mean}}


def drawn(result):
    return {text.get_text() for text in result.figures()["The network"].axes[0].texts}


def columns(result, title):
    return next(table for table in result.tables() if table.title == title).for_readers().columns


@pytest.fixture(scope="module")
def looping():
    steps = {
        "bed": {"at": ["ward", "spare"], "next": {"icu": 0.25}},
        "icu": {"when_full": "hold", "patience": {"mean": 2}, "next": {"home": 0.5}},
        "home": {"at": [], "service": {"mean": 1}, "next": {"bed": 1}},
    }
    stations = {"ward": beds(4), "spare": beds(2), "icu": beds(1)}
    network = pathway(stations, k={"arrivals": {"rate": 4}, "steps": steps})
    return lossnet.evaluate(network, customers=40_000)


def test_as_many_flow_out_of_each_place_as_into_it(looping):
    arrows = [flow for flow in looping.flows if not flow.is_queue]
    for place in ("ward", "spare", "icu", "home (delay)"):
        into, out = (
            sum(f.rate for f in arrows if getattr(f, end) == place) for end in ("target", "source")
        )
        assert into == pytest.approx(out, rel=0.06)  # four standard errors at the delay
    lost = sum(f.rate for f in arrows if f.kind == "refused" and f.target is None)
    assert lost == pytest.approx(4 * looping.overall.loss.value, rel=0.01)


def test_the_diagram_has_shares_delays_queues_and_blocked_servers(looping):
    texts = drawn(looping)
    assert {"25%", "50%", "home (delay)"} <= texts
    held = sum(row.held.value for row in looping.stations.values())
    assert [f.waiting for f in looping.flows if f.is_queue] == [pytest.approx(held)]
    assert f"{held:.2g} waiting" in texts
    assert any(text.endswith("beds blocked") for text in texts)


def test_one_queue_is_put_in_the_reader_s_words():
    """In M/M/1 at half load, half wait, for twice the service time, and half a customer queues."""
    patients = {"arrivals": {"rate": "1/hour"}, "path": ["ward"], "when_full": "wait"}
    network = pathway({"ward": beds(1, "30 min")}, k=patients | {"max_wait": "45 min"})
    result = lossnet.evaluate(network, evaluator="exact")
    assert result.opening()[0] == "With 1 bed, 50% of patients wait (for 60 minutes on average)."
    assert columns(result, "Classes") == ("class", "waited", "wait in minutes")
    assert "blocked" not in columns(result, "Stations")
    subject, _, limit, attained, status = result.tables()[-1].rows[0]
    assert (subject, status) == ("k wait in minutes", "met")
    assert (limit, attained.value) == pytest.approx((45, 30))
    assert "0.5 waiting" in drawn(result)


def test_an_unlimited_station_reads_as_such():
    stations = {"ward": beds(1), "elsewhere": {"unlimited": True, "service": {"mean": 1}}}
    network = pathway(stations, k={"arrivals": {"rate": 1}, "path": [["ward", "elsewhere"]]})
    result = lossnet.evaluate(network, evaluator="exact")
    assert result.opening()[0] == "With 1 bed, ward is full for 50% of the patients who ask."
    assert result.to_frame()["servers"].tolist() == [1, "unlimited"]
    assert {"unlimited", "0.5 in use"} <= drawn(result)


def test_only_a_class_that_clearly_waits_longest_is_named():
    def said(priority):
        each = {"arrivals": {"rate": 0.3}, "path": ["ward"], "when_full": "wait"}
        network = pathway({"ward": beds(1)}, a=each, b=each | {"priority": priority})
        return " ".join(lossnet.evaluate(network, customers=40_000).opening()[1])

    assert "waits longest is b" in said(2)
    assert "waits longest" not in said(1)


@pytest.mark.parametrize(
    ("steps", "said", "tag"),
    [
        ({"a": {"when_full": "wait"}}, "the queue at a grows without bound", "endless queue"),
        (
            {
                "a": {"when_full": "hold", "room": 1, "next": {"b": 1}},
                "b": {"when_full": "hold", "next": {"a": 0.5}},
            },
            "there is a deadlock",
            "deadlock",
        ),
    ],
)
def test_an_endless_queue_is_in_the_headline_and_survives_saving(tmp_path, steps, said, tag):
    network = pathway({"a": beds(1), "b": beds(1)}, k={"arrivals": {"rate": 2}, "steps": steps})
    result = lossnet.evaluate(network, customers=20_000)
    assert said in result.headline()
    assert said in result.opening()[0]
    assert any(flow.waiting == math.inf for flow in result.flows)
    (saved := tmp_path / "r.json").write_text(json.dumps(result.to_dict(), allow_nan=False))
    with pytest.raises(SystemExit, match="0"):
        main(["show", str(saved), "--report", str(tmp_path / "r.html")])
    assert re.search(f">{tag}</text>", (tmp_path / "r.html").read_text("utf-8"))


def test_a_table_with_nothing_for_readers_is_still_exported(cli, tmp_path):
    stations = {"ward": beds(1), "elsewhere": {"unlimited": True, "service": {"mean": 1}}}
    network = pathway(stations, k={"arrivals": {"rate": 1}, "path": [["ward", "elsewhere"]]})
    lossnet.save(network, tmp_path / "n.toml")
    ran = cli("evaluate", str(tmp_path / "n.toml"), "--evaluator", "exact")
    assert "Stations" in ran.out
    assert "Classes" not in ran.out
    result = lossnet.evaluate(network, evaluator="exact")
    assert result.to_frame("classes").loc["k", "loss"] == 0


def test_a_long_table_is_cut_to_the_stations_in_use_though_an_unlimited_one_is_first():
    stations = {"elsewhere": {"unlimited": True, "service": {"mean": 1}}}
    stations |= {f"s{n}": beds(int(n == 3)) for n in range(25)}
    network = pathway(stations, k={"arrivals": {"rate": 1}, "path": [["s3", "elsewhere"]]})
    table = lossnet.evaluate(network, evaluator="exact").tables()[0]
    assert [row[0] for row in table.abridged().rows] == ["s3", "elsewhere"]
