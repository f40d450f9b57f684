import subprocess
import sys
import tomllib
from pathlib import Path

import attrs
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import lossnet
from lossnet import InputError, LossnetWarning
from lossnet.files import assembly, network_text, syntax
from lossnet.files.writing import write_files

SAMPLES = Path(__file__).parents[2] / "format_1"
WARD = """\
[stations]
"NAME" = { capacity = 2, service = { mean = 1 } }
[classes]
jobs = { arrivals = { rate = 1 }, path = ["NAME"] }
"""
PLAIN = WARD.replace("NAME", "ward")


@pytest.fixture
def read(tmp_path):
    def load(content, name="net.toml", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return lossnet.load(path, **options)

    return load


@pytest.mark.parametrize("end", [".toml", ".json", ".yaml", ".xlsx", "-stations.csv"])
@pytest.mark.filterwarnings("ignore:.*though others have one")
def test_format_1_opens_for_ever(end):
    network = lossnet.load(SAMPLES / f"sample{end}")
    assert network == lossnet.load(SAMPLES / "sample.toml")
    assert (network.name, network.model, network.limits.budget) == ("sample", "overflow", 2000)
    assert network.stations["north"].service.mean == 0.75
    assert network.classes["urgent"].reward == (900, 400)
    assert network.classes["long"].arrivals.stays == ((2, 1.25),)
    rates = [1.5, 0.5, 0.5, 0.5, 1.8, 1.5, 1 / 12, 1 / 12]
    assert network.layout.rate == pytest.approx(rates)


@pytest.mark.parametrize("suffix", ["toml", "json", "yml"])
@given(name=st.text(min_size=1), cost=st.floats(0, 1e29))
def test_any_name_and_number_survive_saving(tmp_path_factory, suffix, name, cost):
    network = lossnet.Network(
        name=name,
        stations={name: {"cost": cost, "service": {"mean": 1}}},
        classes={name: {"arrivals": {"rate": cost}, "path": [name]}},
    )
    path = tmp_path_factory.mktemp("saved") / f"net.{suffix}"
    lossnet.save(network, path)
    assert lossnet.load(path) == network


@given(comment=st.text())
def test_a_comment_cannot_become_content(comment):
    data, comments = {"name": "no"}, {(): [f"{comment}\nname = 2"]}
    assert tomllib.loads(network_text.to_text(data, "toml", comments)) == data
    assert yaml.safe_load(network_text.to_text(data, "yaml", comments)) == data


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("", "utf-8"), ("\ufeff", "utf-8"), ("\ufeff", "utf-16-le"), ("\ufeff", "utf-16-be"),
     ("", "utf-16-le"), ("", "utf-16-be"), ("\ufeff", "utf-32-le")],
)  # fmt: skip
def test_what_notepad_saves(read, mark, encoding, ending):
    text = mark + WARD.replace("NAME", "病棟 é").replace("\n", ending)
    assert list(read(text.encode(encoding), "net.toml.txt").stations) == ["病棟 é"]


@pytest.mark.parametrize(
    ("name", "page"),
    [("Zürich Süd", "cp1252"), ("Réanimation générale", "cp1252"), ("São João – £", "cp1252"),
     ("Реанимация", "cp1251"), ("急性期病棟リハビリ", "cp932"), ("急诊 内科 病房", "gbk"),
     ("응급실 내과", "cp949"), ("الطوارئ العناية", "cp1256")],
)  # fmt: skip
def test_a_code_page_is_detected_but_never_silently(read, name, page):
    with pytest.warns(LossnetWarning, match="--encoding"):
        assert list(read(WARD.replace("NAME", name).encode(page)).stations) == [name]


def test_encoding_settles_doubt(read):
    content = WARD.replace("NAME", "Łódź").encode("cp1250")
    assert list(read(content, encoding="cp1250").stations) == ["Łódź"]
    with pytest.raises(InputError, match=r"line 2 is not utf-8.*--encoding"):
        read(content, encoding="utf-8")
    for unknown in ("cp125O", "zlib"):
        with pytest.raises(InputError, match="is unknown"):
            read(content, encoding=unknown)


def test_one_stray_byte_does_not_garble_the_rest(read):
    with pytest.raises(InputError, match="line 5 is not UTF-8"):
        read(WARD.replace("NAME", "Реанимация").encode() + b"# caf\xe9\n")


def test_a_path_finds_its_station_however_the_accent_is_stored(read):
    assert read(WARD.replace("NAME", "é", 1).replace("NAME", "e\u0301")).classes["jobs"].path == (
        "é",
    )


def test_a_file_copied_with_its_code_fence(read):
    assert read(f"```toml\n{PLAIN}```\n") == read(PLAIN)


@pytest.mark.parametrize("name", ["[red]ward[/red]", "[/]", "Отделение :smile:", "病棟", "a\\[b]"])
def test_names_print_as_typed(cli, name):
    Path("net.toml").write_text(WARD.replace('"NAME"', f"'{name}'"), encoding="utf-8")
    ran = cli("evaluate", "net.toml", "--evaluator", "exact")
    assert ran.status == 0
    assert f"\n{name} " in ran.out


@pytest.mark.parametrize("name", ["no", "1e3", "010", "12:30", "1.10", "2024-01-01", "null", "7"])
def test_yaml_changes_no_name(read, name):
    text = f"""
stations:
  {name}:
    cost: 1e3
    capacity: 010
    max:
    service: {{mean: 1}}
classes:
  jobs:
    arrivals: {{rate: 1}}
    path:
      - {name}
"""
    station = read(text, "net.yaml").stations[name]
    assert (station.cost, station.capacity, station.max) == (1000, 10, None)


def test_yaml_anchors_and_merges(read):
    text = """
stations:
  a: &usual {cost: 5, service: {mean: 2}}
  b: {<<: *usual, cost: 7}
classes: {jobs: {arrivals: {rate: 1}, path: [a, b]}}
"""
    stations = read(text, "net.yaml").stations
    assert stations["b"] == attrs.evolve(stations["a"], cost=7)


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        ("toml", "\nname = “ward”", "line 2.*curly quotes"),
        ("toml", "[stations]\nSüd = { cost = 1 }", "line 2.*name in quotes"),
        ("toml", "[stations]\nday unit = { cost = 1 }", "line 2.*name in quotes"),
        ("toml", "[stations.病棟]", "line 1.*name in quotes"),
        ("toml", "a = { mean = 4,5 }", "decimal point"),
        ("toml", "a = { mean = .5 }", "0.5"),
        ("toml", "a = { mean = 36 hours }", "unit in quotes"),
        ("toml", "a = { path = [acute] }", "text in quotes"),
        ("toml", "a\xa0= 1", "no-break"),
        ("toml", "a = { b = 1,\nc = 2 }", "same line"),
        ("toml", 'file = "C:\\Users\\log.csv"', "backslash"),
        ("toml", "[s]\na = 1\na = 2", "line 3.*twice"),
        ("toml", "a = " + "9" * 5000, "digits"),
        ("toml", "a = " + "[" * 100_000, "nested"),
        ("toml", "a" + ".a" * 100_000 + " = 1", "nested"),
        ("toml", "", "no keys"),
        ("toml", "format = 2\nstations = 'elsewhere'", "format 2.*Upgrade"),
        ("json", '{"s": {"b": {"a": 0},\n"a": 1,\n"a": 2}}', "line 3.*'a' is given twice"),
        ("json", '{"a": 1,\n}', "comma"),
        ("json", "// note\n{}", "line 1.*comment"),
        ("json", "[" * 100_000, "nested"),
        ("json", '{"a":' * 30 + "1" + "}" * 30, "nested"),
        ("json", "[1]", "no keys"),
        ("json", '{"name": "\\ud800"}', "half of a character"),
        ("yaml", "a: 1\na: 2", "line 2.*twice"),
        ("yaml", "a:\n\tb: 1", "line 2.*tabs"),
        ("yaml", "a: {mean: 4,5}", "decimal point"),
        ("yaml", "a: !!python/name:int x", "tag"),
        ("yaml", "a: &a [*a]", "refers to nothing"),
        ("yaml", "a: 1\n---\nb: 2", "second document"),
        ("yaml", "a: " + "[" * 100_000, "nested"),
        ("yaml", LAUGHS, "aliases"),
        ("xlsx", "not a workbook", "not a sound"),
    ],
    ids=lambda value: value[:25],
)
def test_bad_syntax_gets_the_place_and_a_remedy(read, suffix, text, message):
    with pytest.raises(InputError, match=f"net.{suffix}: .*{message}"):
        read(text, f"net.{suffix}")


@pytest.mark.parametrize("suffix", ["toml", "json", "yaml"])
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(suffix, data):
    text = (SAMPLES / f"sample.{suffix}").read_text(encoding="utf-8")
    at = data.draw(st.integers(0, len(text)))
    damaged = text[:at] + data.draw(st.text("[]{}\"',:=*&!-.0a\n\0", max_size=3)) + text[at + 2 :]
    try:
        assert lossnet.Network.from_dict(syntax.parse(damaged, suffix)).stations
    except InputError as error:
        assert len(str(error)) > 10


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("rate = 1", 'distribution = "deterministic", mean = 0', ["classes.jobs.arrivals", "mean"]),
        ("rate = 1", "rate = -1", ["classes.jobs.arrivals.rate", "-1", "negative"]),
        ("mean = 1", "mean = nan", ["stations.ward.service.mean", "nan", "finite"]),
        ("capacity = 2", "cost = inf", ["stations.ward.cost", "inf", "finite"]),
        ("mean = 1", "mean = 1, rate = 2", ["stations.ward.service", "both rate"]),
        ("service", "servce", ["stations.ward.servce", "Did you mean 'service'?"]),
        ('["ward"]', '["wrad"]', ["classes.jobs.path", "'wrad'", "Did you mean 'ward'?"]),
        ("mean = 1", 'mean = "5 min"', ["stations.ward.service.mean", "time_unit"]),
        ("capacity = 2", "capacity = 1e8", ["stations.ward.capacity", "10,000,000"]),
    ],
)
def test_bad_input_names_file_key_value_and_remedy(cli, old, new, words):
    Path("net.toml").write_text(PLAIN.replace(old, new))
    ran = cli("evaluate", "net.toml")
    assert (ran.status, ran.out) == (2, "")
    assert all(word in ran.err for word in ["net.toml", *words]), ran.err


def test_all_mistakes_at_once(read):
    text = PLAIN.replace("service", "servce").replace('["ward"]', '["wrad"]')
    with pytest.raises(InputError, match="has 3 mistakes"):
        read(text.replace("rate = 1", "rate = -1"))


@pytest.mark.parametrize(
    ("unit", "rate", "mean"),
    [("hour", '"120/hour"', '"5 min"'), ("day", '"2/min"', '"300 s"'), (None, 2e6, 5e-6),
     (None, 2e-6, 5e6)],
)  # fmt: skip
def test_units_do_not_change_the_answer(read, unit, rate, mean):
    text = PLAIN.replace("rate = 1 }", f"rate = {rate} }}, max_loss = 0.02")
    network = read(f'time_unit = "{unit}"\n' * bool(unit) + text.replace("n = 1", f"n = {mean}"))
    assert network.layout.rate[0] * network.layout.mean[0] == pytest.approx(10)
    assert lossnet.optimise(network).capacity == {"ward": 17}


def test_a_thousand_stations_of_a_hundred_thousand_servers(tmp_path):
    names = [f"s{n}" for n in range(1000)]
    network = lossnet.Network(
        stations={name: {"capacity": 100_000, "service": {"mean": 1}} for name in names},
        classes={name: {"arrivals": {"rate": 100_000}, "path": [name]} for name in names},
    )
    lossnet.save(network, tmp_path / "large.toml")
    result = lossnet.evaluate(lossnet.load(tmp_path / "large.toml"), evaluator="exact")
    # With c servers and a load of c, 1/B = √(πc/2) + 2/3 + O(1/√c).
    expected = 1 / (np.sqrt(np.pi * 50_000) + 2 / 3)
    assert result.to_dict()["classes"]["s999"]["loss"]["value"] == pytest.approx(expected, rel=1e-5)


def test_limits_are_refused_by_name(read, tmp_path):
    with pytest.raises(InputError, match="limit is 5,000"):
        read("[stations]\n" + "".join(f"s{n} = {{}}\n" for n in range(5001)))
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(assembly.MOST_BYTES + 1)
    with pytest.raises(InputError, match="limit of 16 MB"):
        lossnet.load(tmp_path / "huge.toml")


def test_a_missing_file_suggests_its_neighbour(read, tmp_path):
    read(PLAIN, "wards.toml")
    with pytest.raises(InputError, match=r"no such file. Did you mean 'wards\.toml'"):
        lossnet.load(tmp_path / "ward.toml")


def test_a_long_recording_goes_beside_the_file(tmp_path):
    rng = np.random.default_rng(1)

    def recorded(stops):
        times, stays = np.sort(rng.random(400)), list(rng.random((stops, 400)))
        return {"process": "recorded", "times": times, "span": 1, "stays": stays}

    network = lossnet.Network(
        stations={"a": {"service": {"mean": 1}}, "b": {}},
        sources={"=x, y": recorded(0)},
        classes={
            "=x, y": {"arrivals": recorded(2), "path": ["a", "b"]},
            " padded": {"arrivals": recorded(1), "path": ["b"]},
            "shared": {"source": "=x, y", "path": ["a"]},
        },
    )
    lossnet.save(network, tmp_path / "net.toml")
    assert (tmp_path / "net.toml").stat().st_size < 1000
    assert lossnet.load(tmp_path / "net.toml") == network
    (tmp_path / "net.visits.csv").unlink()
    with pytest.raises(InputError, match=r"net\.visits\.csv: there is no such file"):
        lossnet.load(tmp_path / "net.toml")


def test_files_that_belong_together_are_written_all_or_none(tmp_path):
    (tmp_path / "old").write_text("kept")
    with pytest.raises(InputError, match="--force"):
        write_files({tmp_path / "new": b"1", tmp_path / "old": b"2"})
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old", "kept")]


def test_a_text_file_needs_no_heavy_library():
    code = (
        f"import lossnet, sys; lossnet.load({str(SAMPLES / 'sample.toml')!r}); "
        "print({'pandas', 'openpyxl', 'yaml', 'charset_normalizer', 'numba'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_init_prints_a_commented_file(cli, read):
    ran = cli("init", "ring", "--model", "overflow", "--seed", 3, "--set", "stations=4")
    assert read(ran.out) == lossnet.topology("ring", model="overflow", seed=3, stations=4)
    assert "# max_loss:" in ran.out


def test_init_converts_and_replaces_nothing_unasked(cli):
    assert cli("init", "tandem", "-o", "net.xlsx").status == 0
    assert cli("init", "net.xlsx", "-o", "net.yaml").status == 0
    assert cli("init", "ring", "-o", "net.yaml").status == 2
    assert lossnet.load("net.yaml") == lossnet.topology("tandem")
    assert cli("init", "ring", "-o", "net.yaml", "--force").status == 0
    assert ".toml" in cli("init", "ring", "-o", "net.docx").err
