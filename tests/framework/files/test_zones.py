"""Travel, standards and targets in `[zones]`, and the keys for targets in every format."""

import pytest

import lossnet

TABLE = "zone,rate,North,South\nHill,2,480,900\nQuay,1,700,120\nMoor,1,1500,\n"


@pytest.fixture
def load(tmp_path):
    def load(keys, rest="", unit='travel_unit = "s"', table=TABLE):
        (tmp_path / "zones.csv").write_text(table, "utf-8")
        (tmp_path / "town.toml").write_text(
            f'time_unit = "hour"\n[zones]\nfile = "zones.csv"\n{unit}\n{keys}\n'
            f"station = {{ capacity = 2, service = {{ mean = 1 }} }}\n{rest}"
        )
        return lossnet.load(tmp_path / "town.toml")

    return load


def test_the_table_gives_travel_and_a_trip_of_just_the_standard_is_in_time(load):
    network = load('standard = "8 min"\nmin_in_time = "80%"')
    quay = network.classes["Quay"]
    assert (quay.path, quay.min_in_time, quay.service) == (("South", "North"), 0.8, None)
    assert quay.travel == pytest.approx((120 / 3600, 700 / 3600))
    assert network.layout.in_time.tolist() == [True, False, True, False, False]


def test_a_time_on_a_clock_has_a_unit(load, tmp_path, recwarn):
    assert load('standard = "0:08:00"').classes["Hill"].standard == pytest.approx(8 / 60)
    assert not recwarn
    (tmp_path / "classes.csv").write_text("name,rate,path,travel\nc,1,a > b,0:03:00; 12 min\n")
    (tmp_path / "n.toml").write_text(
        'time_unit = "minute"\nclasses = "classes.csv"\n'
        "[stations]\na.service.mean = 1\nb.service.mean = 1\n"
    )
    assert lossnet.load(tmp_path / "n.toml").classes["c"].travel == pytest.approx((3, 12))


def test_tables_give_the_response_in_a_handy_unit_and_json_in_the_networks(load):
    result = lossnet.evaluate(load('standard = "8 min"'), evaluator="exact")
    assert result.to_frame("Classes").loc["Moor", "response in minutes"] == pytest.approx(25)
    assert result.to_dict()["classes"]["Moor"]["response"]["value"] == pytest.approx(25 / 60)


def test_a_table_with_no_unit_gives_no_travel(load):
    assert load("", unit="").classes["Hill"].travel is None


def test_busy_travel_lengthens_each_stations_own_stay(load):
    network = load(
        "busy_travel = 2\nnearest = 1", "[stations]\nSouth.service = { mean = 3, plus = 1 }"
    )
    assert network.layout.mean == pytest.approx([1 + 960 / 3600, 4 + 240 / 3600, 1 + 3000 / 3600])
    offered = 2 * (1 + 960 / 3600) + 1 + 3000 / 3600
    loss = lossnet.evaluate(network, evaluator="exact").classes["Hill"].loss.value
    assert loss == pytest.approx(offered**2 / 2 / (1 + offered + offered**2 / 2))


def test_a_zone_out_of_reach_is_lost_and_late(load):
    with pytest.warns(lossnet.LossnetWarning, match="within reach of Moor.*lost and late"):
        network = load('within = "10 min"\nstandard = "8 min"', "[limits]\nmax_loss = 0.1")
    result = lossnet.evaluate(network, evaluator="exact")
    moor = result.classes["Moor"]
    assert (moor.loss.value, moor.in_time.value, moor.response) == (1, 0, None)
    assert result.overall.loss.value == pytest.approx((2 * 0.4 + 0.2 + 1) / 4)
    assert result.cost == 4
    with pytest.raises(lossnet.Infeasible, match=r"less than 25%.*Never served.*: Moor\. Raise"):
        lossnet.optimise(network)


def test_a_share_that_no_fleet_reaches_is_refused(load):
    with pytest.raises(lossnet.Infeasible, match=r"75%.*within 8 minutes.*Moor \(25 minutes\)"):
        lossnet.optimise(load('standard = "8 min"', '[limits]\nmin_in_time = "90%"'))
    with pytest.raises(lossnet.Infeasible, match=r"\[zones\].*at most 75\.0%.*\[limits\]"):
        lossnet.optimise(load('standard = "8 min"\nmin_in_time = "50%"'))


@pytest.mark.parametrize("key", ["within", "standard"])
def test_a_bare_time_beside_another_unit_is_read_aloud(load, key):
    with pytest.warns(lossnet.LossnetWarning, match=f'{key} = 8 .*as 8 hours.*"8 seconds"'):
        assert getattr(load(f"{key} = 8").classes["Moor"], key, 8) == 8


@pytest.mark.parametrize(
    ("keys", "unit", "message"),
    [
        ("standard = 1", "", "need the table's unit"),
        ("busy_travel = 1", "", "need the table's unit"),
        ("min_in_time = 0.9", "", r"Add a standard.*\[limits\]"),
        ('within = "1 s"', 'travel_unit = "s"', "within reach of any zone"),
    ],
)
def test_mistakes(load, keys, unit, message):
    with pytest.raises(lossnet.InputError, match=message):
        load(keys, unit=unit)


@pytest.mark.parametrize("name", ["a.toml", "a.json", "a.yaml", "a.xlsx", "a-stations.csv"])
def test_every_key_survives_every_format(load, tmp_path, name):
    network = load(
        'standard = "9 min"\nmin_in_time = 0.5\nbusy_travel = 1.5',
        '[stations]\nNorth = { max_blocking = "5%", max_utilisation = 0.85 }\n'
        "[limits]\nmax_loss = 0.1\nmin_in_time = 0.6",
    )
    lossnet.save(network, tmp_path / name)
    assert lossnet.load(tmp_path / name) == network


def test_a_travel_time_may_have_its_own_unit(load):
    network = load("", table="zone,rate,A,B,C,D\nHill,1,90,2 min,0:04:30,—\n")
    assert network.classes["Hill"].travel == pytest.approx((90 / 3600, 2 / 60, 4.5 / 60))
    with pytest.raises(lossnet.InputError, match="row 2: column 'A': '4:30' is not a time"):
        load("", table="zone,rate,A\nHill,1,4:30\n")


def typed(folder, **changed):
    parts = {
        "network": "setting,value\nmodel,overflow\ntime unit,hour\nlimits.min in time,90%\n",
        "stations": "Name,Mean,Max blocking,Max utilization\na,1,5%,85 %\nb,1,,\n",
        "classes": "Name,Rate,Path,Travel time,Standard\nk,1,a > b,3 min; 12 min,6 minutes\n",
    }
    for part, text in (parts | changed).items():
        (folder / f"{part}.csv").write_text(text)
    return lossnet.load(folder)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"classes": "name,rate,path,travel\nk,1,a > b,3; 12 min\n"}, "only some .* have a unit"),
        ({"classes": "name,rate,path,Standard (min)\nk,1,a,8\n"}, "unit in the cells"),
        ({"network": "value\nhour\n"}, "no column is headed 'setting'"),
        ({"network": "setting,value\nmodel,overflow\n,hour\n"}, "row 3 has a value but no setting"),
    ],
)
def test_tables_that_are_unclear(tmp_path, changed, message):
    with pytest.raises(lossnet.InputError, match=message):
        typed(tmp_path, **changed)


@pytest.mark.parametrize(
    "changed",
    [
        {},
        {"network": "Value,Setting\noverflow,model\nhour,time unit\n90%,limits.min in time\n"},
        {"classes": "name,rate,path,travel,standard\nk,1,a > b,0:03:00; 0:12:00,00:06:00\n"},
    ],
)
def test_tables_as_people_type_them(tmp_path, changed):
    network = typed(tmp_path, **changed)
    station, calls = network.stations["a"], network.classes["k"]
    assert (station.max_blocking, station.max_utilisation) == (0.05, 0.85)
    assert (*calls.travel, calls.standard) == pytest.approx((0.05, 0.2, 0.1))
    assert network.limits.min_in_time == 0.9
