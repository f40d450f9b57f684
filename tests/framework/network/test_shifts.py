import datetime
import tracemalloc

import attrs
import numpy as np
import pytest

import lossnet
from lossnet import InputError, Network, Station, Unsupported
from lossnet.hooks import registry
from lossnet.network.shifts import Shift
from lossnet.plugin import Exponential, LossModel

DAY = {"start": "07:00", "length": 12}
HOURLY = {"process": "profile", "rates": [1, 3], "period": 24}
LOG = {"process": "recorded", "times": [1, 2], "span": 48}


def network(day=None, station=None, arrivals=HOURLY, others=None, **keys):
    stations = {"a": {"service": {"mean": 1}, "shifts": ["day"], **(station or {})}}
    classes = {"c": {"arrivals": arrivals, "path": ["a"], "max_loss": 0.1}}
    usual = {"time_unit": "hour", "shifts": {"day": DAY | (day or {})}, "classes": classes}
    return Network(**(usual | keys), stations=stations | (others or {}))


@pytest.mark.parametrize(
    ("starts", "hours", "every"),
    [
        (["7:00", "7am", "7 A.M.", "07:00:00", "7:00:00.000", datetime.time(7)], [7], 24),
        (["7:30 pm", "7.30pm", "19h30"], [19.5], 24),
        (["12am", "midnight"], [0], 24),
        (["12 pm", "noon"], [12], 24),
        (["Tuesday 07:00", "tues. 7am", "Tuesdays at 7am"], [31], 168),
        (["Mon-Fri 07:00", "Mon to Fri 7am", "weekdays 7:00"], [7, 31, 55, 79, 103], 168),
        (["Sun – Mon 1:00", "Sun, Mon 1am", ["Sun 1:00", "Mon 1:00"]], [145, 1], 168),
        ([6.5, "6.5", "390 min", "6.5h"], [6.5], None),
    ],
)
def test_starts_as_people_write_them(starts, hours, every):
    for start in starts:
        assert network({"start": start}).shifts["day"].timing("hour") == (tuple(hours), every)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        *(({"day": {"start": s}}, "not a time of day") for s in ("0700", "25:00", "13pm", "Mon")),
        ({"day": {"start": "T 07:00"}}, "not a time of day"),
        ({"day": {"start": 700}}, "beyond the 24 hours"),
        ({"day": {"start": []}}, "day.start: has 0 times"),
        ({"day": {"start": ["0:00", "24:00"]}}, "count twice"),
        ({"day": {"start": ["7:00", "Sat 9:00"]}}, "only some times name a day"),
        ({"day": {"start": "Mon 7:00", "every": 24}}, "names a day of the week"),
        ({"day": {"length": 25}}, "repeats after 24 hours"),
        ({"day": {"start": 7}, "arrivals": {"rate": 1}}, "day.every: is missing"),
        ({"day": {"length": 1e-4, "every": 1e-4}, "run": {"length": 99}}, "too often"),
        ({"shifts": {"day": {"start": 7, "end": 9}}}, "^shifts.day.end: .* length ="),
        ({"time_unit": None}, "needs a unit of time"),
        ({"station": {"shifts": ["day", "day"]}}, "listed 2 times"),
        ({"station": {"shifts": []}}, "shifts: is empty"),
        ({"station": {"shifts": None}}, "no station works them"),
        ({"station": {"capacity": {"dya": 1}}}, "Did you mean 'day'"),
        ({"station": {"capacity": "many"}}, "capacity: 'many' is not a number. Give a number from"),
        ({"station": {"max": {"day": 1.5}}}, "max.day: 1.5 is not a whole"),
        ({"station": {"min": 3, "max": {"day": 1}}}, "above max = 1 on the shift 'day'"),
        ({"others": {"b": {"min": {"day": 1}}}}, "not a number. Give one, or list the station's"),
        ({"others": {"b": {"max": {"day": 1}}}, "model": "circuit"}, "b.max: .* Give one\\."),
        ({"others": {"a.day": {}}}, "would name 2 decisions"),
        ({"model": "queueing"}, "shifts: .* overflow, pathway, series"),
        ({"station": {"occupied": 1}}, "needs a run"),
        ({"others": {"b": {"occupied": 1}}, "run": {"length": 1}}, "no class goes there"),
        ({"station": {"occupied": 10**7}, "run": {"length": 1}}, "occupied totals"),
        ({"arrivals": LOG, "run": {"length": 1}}, "happen once"),
        ({"arrivals": {"rate": 1e6}, "run": {"length": 24}}, "brings 2.4e\\+07"),
        ({"arrivals": LOG | {"start": 5}, "limits": {"each_part": True}}, "has no parts"),
        ({"run": {"length": "20 years"}, "limits": {"each_part": True}}, "over 10,080 parts"),
        (
            {"arrivals": HOURLY | {"seasons": [1, 2], "year": 48}, "limits": {"each_part": True}},
            "as a scenario",
        ),
        (
            {
                "arrivals": HOURLY | {"rates": [1] * 10_000},
                "others": {f"s{n}": {"max_blocking": 0.1} for n in range(5)},
                "limits": {"each_part": True},
            },
            "6 targets in each of 10,000 parts",
        ),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        network(**keys)


def test_control_refuses_shifts():
    with pytest.raises(Unsupported, match="does not allow for shifts"):
        lossnet.control(network(station={"capacity": 2}))


def test_a_shift_of_a_run_may_happen_once_and_its_last_stretch_goes_on():
    rota = network({"start": 30}, arrivals={"rate": 1}, run={"length": 40}).layout.rota
    on_duty = rota.on_duty(np.array([2.0]))[rota.stretch_at(np.array([6.0, 30, 40, 45])), 0]
    assert on_duty.tolist() == [0, 2, 2, 2]


@pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")  # that the log is short
def test_shifts_keep_to_the_clock_of_a_log(tmp_path):
    first = datetime.datetime(2024, 1, 3, 9, 30)  # a Wednesday
    rows = [f"{first + datetime.timedelta(hours=n)},0.5" for n in range(60)]
    (tmp_path / "log.csv").write_text("\n".join(["arrival,stay", *rows]))
    fitted = lossnet.fit(
        tmp_path / "log.csv",
        arrival="arrival",
        duration="stay",
        duration_unit="hour",
        recorded=True,
        time_unit="hour",
    ).network
    (name,) = fitted.stations
    shifts = {"day": {"start": "Thu 07:00", "length": 3}}
    layout = attrs.evolve(fitted, shifts=shifts, stations={name: {"shifts": ["day"]}}).layout
    stretches = layout.rota.stretch_at(np.array(layout.streams[0].arrivals.times))
    assert np.flatnonzero(layout.rota.on[stretches, 0]).tolist() == [22, 23, 24]


@pytest.mark.parametrize("seed", range(30))
def test_rota_and_rates_match_a_count_minute_by_minute(seed):
    rng, shifts = np.random.default_rng(seed), {}
    for name in "xyz":
        every = int(rng.choice([240, 360, 720, 1440]))
        starts = rng.choice(every, rng.integers(1, 4), replace=False).tolist()
        shifts[name] = Shift(start=starts, length=int(rng.integers(1, every + 1)), every=every)
    own = {"a": ["z", "x", "y"], "b": None, "c": ["y"]}
    rates, run = rng.integers(1, 9, 6), int(rng.integers(1, 30)) * 120 if seed % 2 else None
    arrivals = {"process": "profile", "rates": rates, "period": 1440}
    layout = Network(
        time_unit="minute",
        shifts=shifts,
        run=run and {"length": run},
        stations={s: {"service": {"mean": 1}, "shifts": each} for s, each in own.items()},
        classes={"k": {"arrivals": arrivals, "path": list(own)}},
    ).layout
    minutes, rota = np.arange(run or 1440), layout.rota
    on = {
        name: sum((minutes - start) % each.every < each.length for start in each.start)
        for name, each in shifts.items()
    }
    servers = rng.integers(0, 9, (2, 5)).astype(float)
    z, x, y, b, c = servers.T[..., None]
    counts = np.stack([z * on["z"] + x * on["x"] + y * on["y"], b + 0 * minutes, c * on["y"]], -1)
    assert rota.names == ("a.z", "a.x", "a.y", "b", "c.y")
    assert np.array_equal(rota.on_duty(servers)[:, rota.stretch_at(minutes)], counts)
    assert np.array_equal(rota.most(servers), counts.max(axis=1))
    assert np.allclose(rota.mean(servers), counts.mean(axis=1))
    assert np.allclose(rota.share[:3], [on[name].mean() for name in "zxy"])
    by_part = rota.mean_by_part(servers, layout.period, layout.parts)
    assert np.allclose(by_part, counts.reshape(2, layout.parts, -1, 3).mean(axis=2))
    by_minute = rates[minutes % 1440 // 240].reshape(layout.parts, -1)
    assert np.allclose(layout.rate_by_part[:, 0], by_minute.mean(axis=1))
    assert np.allclose(layout.rate, by_minute.mean())


def test_a_batch_of_a_large_rota_takes_little_memory():
    shifts = {f"t{n}": {"start": n % 24, "length": 1 + n // 24, "every": 24} for n in range(400)}
    others = {f"s{n}": {"shifts": [f"t{n % 400}"]} for n in range(2_000)}
    rota = network(others=others, shifts=shifts | {"day": DAY}).layout.rota
    tracemalloc.start()
    most = rota.most(np.ones((32, 2_001)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (most == 1).all()
    assert peak < 100e6  # a table of every shift at every station would take 205 MB


@attrs.frozen(kw_only=True)
class Ward(Station):
    shifts: int = 3
    occupied: str = "no"


@attrs.frozen
class OwnWords(LossModel):
    name = "own-words"
    station_type = Ward
    run: int = 1


@attrs.frozen
class OwnMixture(Exponential):
    name = "mixture"


def test_a_plugin_keeps_its_own_meaning_of_the_names(tmp_path, monkeypatch):
    monkeypatch.setitem(registry._registered, "models", {})
    monkeypatch.setitem(registry._registered, "laws", {})
    lossnet.register(OwnWords), lossnet.register(OwnMixture)
    ward = {"shifts": 2, "occupied": "yes", "service": {"distribution": "mixture", "mean": 2}}
    own = network(station=ward, shifts=None, model="own-words", options={"run": 2})
    assert [each.name for each in own.decisions] == ["a"]
    lossnet.save(own, tmp_path / "own.xlsx")
    assert lossnet.load(tmp_path / "own.xlsx") == own
