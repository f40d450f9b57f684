import html.parser
import json
import os
import re
import shutil
import subprocess

import attrs
import numpy as np
import pytest

import lossnet
from lossnet.components.evaluator import Evaluator, Sample
from lossnet.plugin import Decision, LossModel, Model, Ratio
from lossnet.render import pages
from lossnet.render.output import Output
from lossnet.render.table import Table

NAMES = ["<script>alert(1)</script>", r"$\bad{$ & \$", "_急診 [b]\x1b", "جناح\"'<!--"]
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
MEASURE = """<script>
const boxes = [...document.querySelector("svg").querySelectorAll("text")]
  .filter(each => each.textContent.startsWith("Post")).map(each => each.getBoundingClientRect());
const meet = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
document.body.textContent = JSON.stringify({
  names: boxes.length,
  smallest: Math.min(...boxes.map(box => box.height)),
  overlaps: boxes.filter((a, n) => boxes.slice(0, n).some(b => meet(a, b))).length,
  too_wide: [document.documentElement, ...document.querySelectorAll(".scroll, .blocks")]
    .filter(each => each.scrollWidth > each.clientWidth + 1).length,
});
</script>"""


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], {}
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        if data.strip() and self.tags:
            self.texts.setdefault(self.tags[-1], []).append(data.strip())


def chain(model, names=("a", "b"), today=(None, None), arrivals=None, **keys):
    stations = zip(names, today, strict=True)
    return lossnet.Network(
        name=names[0],
        model=model,
        time_unit="hour",
        stations={name: {"service": {"mean": 1}, "capacity": c} for name, c in stations},
        classes={"jobs": {"arrivals": arrivals or {"rate": 2}, "path": list(names), **keys}},
    )


def rates(result):
    return {(flow.source, flow.target, flow.kind): flow.rate for flow in result.flows}


@pytest.fixture(scope="module")
def hostile():
    network = lossnet.Network(
        name=NAMES[0],
        stations={name: {"service": {"mean": 1}, "capacity": 3} for name in NAMES},
        classes={
            name: {"arrivals": {"rate": 5}, "path": [name], "reward": 10, "max_loss": 0.05}
            for name in NAMES
        },
    )
    return lossnet.optimise(network)


@pytest.fixture(scope="module")
def hostile_page(hostile):
    return pages.page(hostile)


def test_a_report_opens_with_the_recommendation_and_has_every_part(hostile_page):
    page = Page(hostile_page)
    assert re.fullmatch(r"Use 9 servers at .*, against 3, 3, 3 and 3 today\.", page.texts["h1"][0])
    parts = ["The network", "Stations", "Classes", "One server more or fewer"]
    assert page.texts["h2"] == [*parts, "How this was worked out", "Inputs"]
    assert ("aria-label", "The search") in page.attributes
    assert "seed" in page.texts["bdi"]
    assert f"lossnet {lossnet.__version__}" in hostile_page


def test_users_text_stays_text(hostile_page):
    page = Page(hostile_page)
    assert "script" not in page.tags
    assert "\x1b" not in hostile_page
    typed = [name.replace("\x1b", r"\x1b") for name in NAMES]
    assert set(typed) <= set(page.texts["bdi"]) & set(page.texts["text"])


def test_a_report_needs_no_other_file(hostile_page):
    page = Page(hostile_page)
    ids = [value for key, value in page.attributes if key == "id"]
    links = [value for key, value in page.attributes if key.endswith(("href", "src"))]
    links += re.findall(r"url\(([^)]*)\)", hostile_page)
    assert links
    assert len(ids) == len(set(ids))
    assert {link for link in links if not link.startswith("data:")} <= {f"#{id_}" for id_ in ids}


def test_a_notebook_shows_tables_and_figures(hostile):
    tables = Page(hostile._repr_html_())
    assert tables.tags.count("table") == 3
    assert "script" not in tables.tags
    figures = lossnet.evaluate(chain("overflow"), [3, 2], evaluator="exact").plot()
    assert Page(figures._repr_html_()).tags.count("svg") == len(figures) == 1
    assert figures["The network"]._repr_svg_().startswith("<svg")


def test_overflow_flows_are_erlangs_and_a_closed_station_is_left_out():
    result = lossnet.evaluate(chain("overflow"), [0, 3], evaluator="exact")
    assert rates(result) == pytest.approx(
        {(None, "a", "moved"): 2, ("a", "b", "refused"): 2, ("b", None, "refused"): 2 * 4 / 19}
    )
    page = Page(pages.page(result))
    assert {"2 arrive", "3 servers", "53% busy", "0.421 lost"} <= set(page.texts["text"])
    assert "0 servers" not in page.texts["text"]
    assert "Not drawn: 1 station with no servers." in page.texts["figcaption"][0]


def test_flows_in_series_balance_at_every_station():
    result = lossnet.evaluate(chain("series"), [3, 2], evaluator="exact")
    flows = rates(result)
    assert flows["a", None, "refused"] == pytest.approx(2 * 4 / 19)
    assert flows["a", "b", "moved"] == pytest.approx(2 * 15 / 19)
    lost = flows["a", None, "refused"] + flows["b", None, "refused"]
    assert lost == pytest.approx(2 * result.overall.loss.value)


def test_an_approximation_is_labelled_wherever_it_shows():
    network = chain("circuit", service={"mean": 1})
    result = lossnet.evaluate(network, [3, 4], evaluator="erlang-fixed-point")
    page = Page(pages.page(result))
    assert page.texts["h1"][0].startswith("By an approximation")
    assert "approximations" in page.texts["figcaption"][0]
    assert any(text.startswith("≈") for text in page.texts["dd"])
    assert rates(result)["a", "b", "held"] == pytest.approx(2 * (1 - result.overall.loss.value))


def test_a_profile_shows_each_part_of_the_period():
    arrivals = {"process": "profile", "rates": [0, 0, 4, 1] * 7, "period": "1 week"}
    network = chain("series", arrivals=arrivals)
    result = lossnet.evaluate(network, [3, 3], evaluator="simpy", customers=2_000)
    page = Page(pages.page(result))
    assert "Through the period, in full" in page.texts["h2"]
    assert "Sun 18:00" in page.texts["td"]
    above = result.plot()["Through the period"].axes[0]
    drawn = above.patches[-1].get_data().values
    assert np.isnan(drawn[0])
    assert drawn[2] == result.groups["parts"]["3"].loss.value


@attrs.frozen
class Impatient(LossModel):
    """Half of those refused try the next station."""

    name = "impatient"

    def journey(self, customer):
        for position in customer.positions:
            if customer.ask(position):
                yield from customer.stay(position)
                return 0.0
            if customer.rng.random() < 0.5:
                break
        return None


def test_a_third_partys_journey_gets_its_flows_for_nothing():
    flows = rates(lossnet.evaluate(chain(Impatient()), [0, 9], customers=4_000))
    error = 2 * np.sqrt(0.25 / 4_000)
    assert flows["a", "b", "refused"] == pytest.approx(1, abs=4 * error)
    assert flows["a", None, "refused"] == pytest.approx(1, abs=4 * error)


@attrs.frozen
class Bare(Model):
    name = "bare"

    def decisions(self, network):
        return (Decision(name="dial", cost=1),)

    def objective(self, network, allocations, tallies):
        return tallies["value"]

    def measures(self, network, allocation, tallies):
        return {"gauges": {"one": {"reading": Ratio(tallies["value"], np.zeros(1))}}}


@attrs.frozen
class Formula(Evaluator):
    name = "formula"

    def measure(self, network, allocations, effort):
        return Sample.of_solutions([{"value": -((x - 3) ** 2)} for (x,) in allocations], "exact")


def test_a_model_with_no_stations_measured_and_no_flows_gets_a_report():
    network = lossnet.Network(model=Bare(), stations={"only": {}})
    page = Page(pages.page(lossnet.optimise(network, evaluator=Formula())))
    assert page.texts["h1"] == ["Use dial = 3."]
    assert {"Decisions", "Gauges"} <= set(page.texts["h2"])
    assert (
        "3" in Page(pages.page(lossnet.frontier(network, [2, 5], evaluator=Formula()))).texts["td"]
    )


class Plain(Output):
    def headline(self):
        return "Plain"

    def tables(self):
        return [Table(title, ("name", "n"), (("x", 1),)) for title in ("A", "B", "C", "D")]

    def figures(self):
        from lossnet.render import drawing

        return {title: drawing.new_figure(1)[0] for title in ("First", "C", "B", "Last")}


def test_any_answer_gets_every_figure_and_table_once():
    page = Page(pages.page(Plain()))
    assert page.texts["h2"] == ["First", "A", "C", "B", "D", "Last", "Inputs"]
    assert (page.tags.count("svg"), page.tags.count("table")) == (4, 4)


def test_a_report_replaces_nothing_unasked(cli, tmp_path):
    lossnet.save(chain("overflow", today=(0, 3)), tmp_path / "n.toml")
    (kept := tmp_path / "r.html").write_text("mine")
    words = ("evaluate", "n.toml", "--evaluator", "exact", "--report")
    refused = cli(*words, "r.html")
    assert (refused.status, refused.out, kept.read_text()) == (2, "", "mine")
    assert "--force" in refused.err
    assert cli(*words, "n.toml", "--force").status == 2
    assert cli(*words, "r.html", "--force").status == 0
    assert kept.read_text("utf-8").startswith("<!DOCTYPE html>")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["n.toml", "r.html"]


def city():
    """44 posts and 132 zones at random, each zone trying its 8 nearest posts."""
    rng = np.random.default_rng(1)
    posts, zones = rng.random((44, 2)), rng.random((132, 2))
    nearest = np.linalg.norm(zones[:, None] - posts, axis=2).argsort(axis=1)[:, :8]
    return lossnet.Network(
        model="overflow",
        stations={f"Post {n}": {"service": {"mean": 1}, "capacity": 1 + n % 2} for n in range(44)},
        classes={
            f"zone {k}": {"arrivals": {"rate": 0.2}, "path": [f"Post {n}" for n in path]}
            for k, path in enumerate(nearest)
        },
    )


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_a_city_is_readable_in_a_browser(tmp_path):
    source = pages.page(lossnet.evaluate(city(), evaluator="simpy", customers=2_000))
    # The page's own policy forbids scripts, so the copy that measures itself goes without it.
    (path := tmp_path / "r.html").write_text(
        re.sub("<meta http-equiv[^>]*>", "", source) + MEASURE, "utf-8"
    )
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--window-size=820,1100", "--dump-dom"]
    ran = subprocess.run(
        [BROWSER, *flags, path.as_uri()], capture_output=True, timeout=120, check=True
    )
    seen = json.loads(Page(ran.stdout.decode()).texts["body"][0])
    assert (seen["names"], seen["overlaps"], seen["too_wide"]) == (44, 0, 0)
    assert seen["smallest"] >= 9
