from pathlib import Path

import pytest

import lossnet
from lossnet.files.guide import guide

EXAMPLES = Path(__file__).parents[3] / "docs/examples"
TRAVEL = "zone,rate,North,South\nHills,1,5,12\nDocks,2,9,4\n"
ZONES = """time_unit = "hour"
model = "{model}"
[zones]
file = "travel.csv"
travel_unit = "minute"
station = {{ service = {{ mean = 1 }} }}
{keys}
"""


def every_key(a="ward", b="spare", step="rehab"):
    steps = {
        "wait list": {"at": [], "service": {"mean": "36 hours"}, "next": {step: 0.7, "in": 0.3}},
        step: {"at": [b, a], "when_full": "hold", "patience": {"mean": 2}, "room": 0},
        "in": {"at": [a], "service": [{"mean": 2}], "reserve": 1, "next": {"in": 0.25}},
        "home": {},
    }
    return lossnet.Network(
        name="all",
        model="pathway",
        time_unit="day",
        stations={name: {"cost": 2, "service": {"mean": 1}} for name in (a, b)}
        | {"home": {"unlimited": True, "service": {"mean": 3}}},
        classes={
            "x": {
                "arrivals": {"rate": 1},
                "steps": steps,
                "first": {"wait list": 0.9, "home": 0.1},
            },
            "y": {
                "arrivals": {"rate": 1},
                "path": [[a, b], [], "home"],
                "service": {"mean": 1},
                "when_full": "wait",
                "patience": {"distribution": "gamma", "mean": "6 h", "cv": 2},
                "room": 4,
                "priority": 0,
                "max_wait": "3 hours",
                "travel": [1, 2],
            },
            "z": {"arrivals": {"rate": 1}, "steps": {"home": {}}, "first": "home"},
        },
        limits={"max_wait": "12 hours"},
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("file", ["n.toml", "n.json", "n.yaml", "n.xlsx", "n-stations.csv"])
@pytest.mark.parametrize("names", [(), ("a | b", "(none)", "x: 1; y"), ("007", "=1,5", "-é > [")])
def test_every_key_survives_every_format(tmp_path, file, names):
    network = every_key(*names)
    lossnet.save(network, tmp_path / file)
    back = lossnet.load(tmp_path / file)
    assert back == network
    assert list(back.classes["x"].steps) == list(network.classes["x"].steps)
    assert (back.classes["y"].patience.mean, back.classes["y"].max_wait) == (0.25, 1 / 8)


def tables(folder, steps, model="pathway", classes="name;rate;path\nx;1,5;\ny;1;a | b > c\n"):
    (folder / "network.csv").write_text(f"setting,value\nmodel,{model}\ntime_unit,day\n")
    (folder / "stations.csv").write_text("name,mean\na,1\nb,1\nc,1\n")
    (folder / "classes.csv").write_text(classes)
    (folder / "steps.csv").write_text(steps)
    return lossnet.load(folder)


def test_a_planner_s_table_of_steps_is_read(tmp_path):
    network = tables(
        tmp_path,
        'Class;Step;At;Mean;Next;When full;Patience mean\nx;in;a | b;;"c: 30%; off = 0,25";;\n'
        ";c;;;;hold;12 hours\n;off;(none);2;in;;\n",
    )
    steps = network.classes["x"].steps
    assert network.classes["y"].path == (("a", "b"), "c")
    assert (steps["in"].at, steps["in"].next) == (("a", "b"), {"c": 0.3, "off": 0.25})
    assert (steps["c"].when_full, steps["c"].patience.mean) == ("hold", 0.5)
    assert (steps["off"].at, steps["off"].next) == ((), {"in": 1})


@pytest.mark.parametrize(
    ("steps", "options", "message"),
    [
        ("class,step\nxx,a\n", {}, "no class 'xx'. Did you mean 'x'"),
        ("class,step\nx,a\nx,a\n", {}, "row 3: 'a' is given twice"),
        ("class,step,next\nx,a,b: 0.1; b: 0.2\nx,b,\n", {}, "each step one probability"),
        ("class,step\nx,a\n", {"model": "series"}, "x.steps: .* that can: pathway"),
        ("", {"model": "series", "classes": "name,path,when full\nx,a,wait"}, "takes it: pathway"),
    ],
)
def test_mistakes_in_tables_are_named(tmp_path, steps, options, message):
    with pytest.raises(lossnet.InputError, match=message):
        tables(tmp_path, steps, **options)


def zones(folder, keys, model="pathway"):
    (folder / "travel.csv").write_text(TRAVEL)
    (folder / "city.toml").write_text(ZONES.format(model=model, keys=keys))
    return lossnet.load(folder / "city.toml")


def test_a_zone_has_one_step_with_its_stations_nearest_first(tmp_path):
    keys = 'when_full = "wait"\npatience = { mean = "30 min" }\npriority = 2\nroom = 3\n'
    network = zones(tmp_path, keys + 'max_wait = "6 min"\nbusy_travel = 2')
    docks = network.classes["Docks"]
    assert docks.path == (("South", "North"),)
    assert (docks.when_full, docks.priority, docks.room) == ("wait", 2, 3)
    assert (docks.patience.mean, docks.max_wait) == pytest.approx((0.5, 0.1))
    assert network.layout.travel * 60 == pytest.approx([5, 12, 4, 9])
    assert network.layout.mean == pytest.approx(1 + 2 * network.layout.travel)


def test_nobody_waits_for_a_station_out_of_reach(tmp_path):
    with pytest.warns(lossnet.LossnetWarning, match="within reach of Hills"):
        network = zones(tmp_path, 'when_full = "wait"\nwithin = "4 min"')
    assert [each.when_full for each in network.classes.values()] == ["lost", "wait"]


def test_a_mistake_in_zones_is_given_once(tmp_path):
    with pytest.raises(lossnet.InputError, match=r"toml: zones.when_full: .* can: pathway.$"):
        zones(tmp_path, 'when_full = "wait"', "overflow")
    with pytest.raises(lossnet.InputError, match=r"toml: zones.when_full: .* mean 'wait'\?$"):
        zones(tmp_path, 'when_full = "wiat"')


def test_the_stroke_example_offers_the_published_loads():
    network = lossnet.load(EXAMPLES / "stroke.toml")
    loads = network.layout.by_station(network.rules.typical_load(network))
    assert loads[:2] == pytest.approx([8.3555, 9.7182], abs=5e-4)


def test_init_explains_the_model_s_own_keys():
    keys = {line.partition(":")[0] for lines in guide(every_key(), "f").values() for line in lines}
    assert {"steps", "when_full", "patience", "unlimited", "max_wait"} <= keys


@pytest.mark.parametrize(
    "route",
    [
        'steps.x = { at = "NAME" }',
        'steps.x = { at = ["NAME"] }',
        'steps."NAME" = {}',
        'path = [["NAME"]]',
    ],
)
def test_a_step_finds_its_station_however_an_accent_is_encoded(tmp_path, route):
    text = (
        'model = "pathway"\nstations."r\u00e9a".service.mean = 1\n[classes.k]\narrivals.rate = 1\n'
    )
    (tmp_path / "n.toml").write_text(text + route.replace("NAME", "re\u0301a"), "utf-8")
    assert lossnet.load(tmp_path / "n.toml").layout.station.tolist() == [0]
