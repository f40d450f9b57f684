"""How soon the page shows new numbers after a control moves, in a real browser.

    python tests/benchmarks/page.py [--quick] [NETWORK...]

Without networks, it takes two of ten stations, and a drawn fleet of 44 posts and 132 zones.
Each time is from the control's event to the frame after the one that shows its numbers.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

import attrs
import numpy as np
from yardstick import unit

import lossnet

sys.path.insert(0, str(Path(__file__).parents[1]))
from served_page import Server, Tab, chromium

# A move ends when the summary is drawn afresh, and is not marked as that of an older plan.
MOVES = """async ([which, moves, isHurried]) => {
  const shows = (id, selector) => new Promise((done) => {
    const output = document.getElementById(id);
    const watch = new MutationObserver(() => {
      if (output.querySelector(".old") || !output.querySelector(selector)) return;
      watch.disconnect();
      requestAnimationFrame(() => setTimeout(() => done(performance.now())));
    });
    watch.observe(output, { childList: true });
  });
  const slider = document.querySelectorAll(".control [type=range]")[which];
  const times = [];
  for (let move = 0; move < moves; move++) {
    const parts = [".cards", "[data-sharpness=sharp]"].map((each) => shows("tried_summary", each));
    const drawn = shows("tried_details", "svg");
    const began = performance.now();
    move % 2 ? slider.stepDown() : slider.stepUp();
    slider.dispatchEvent(new Event("input", { bubbles: true }));
    const ends = await Promise.all(isHurried ? parts : [...parts, drawn]);
    times.push(ends.map((end) => (end - began) / 1000));
  }
  return times;
}"""
CONTROLS = {"demand": 0, "stays": 1, "servers": 2}


def with_today(network):
    stations = {
        each.name: attrs.evolve(network.stations[each.name], capacity=each.today or each.typical)
        for each in network.decisions
    }
    return attrs.evolve(network, stations=stations)


def fleet(posts=44, zones=132):
    rng = np.random.default_rng(1)
    distances = np.linalg.norm(rng.random((zones, 1, 2)) - rng.random((posts, 2)), axis=2)
    service = {"distribution": "lognormal", "mean": 1, "cv": 0.56}
    return lossnet.Network(
        name="fleet",
        model="overflow",
        stations={f"p{n}": {"service": service} for n in range(posts)},
        classes={
            f"z{n}": {"arrivals": {"rate": 0.15}, "path": [f"p{p}" for p in row.argsort()[:8]]}
            for n, row in enumerate(distances)
        },
    )


def measure(browser, network, moves):
    with tempfile.TemporaryDirectory() as folder:
        lossnet.save(with_today(network), Path(folder, "network.toml"))
        with Server(folder, "network.toml") as server:
            tab = Tab(browser.new_context(), server)
            tab.go("try")
            tab("#today_answer svg").first.wait_for(state="attached")
            for name, which in CONTROLS.items():
                tab.settle()
                calm = np.array(tab.page.evaluate(MOVES, [which, moves, False])) / unit()
                hurried = np.array(tab.page.evaluate(MOVES, [which, moves, True])) / unit()
                first = [*calm[:, 0], *hurried[:, 0]]
                cells = statistics.median(first), max(first), *np.median(calm[:, 1:], axis=0)
                size = f"{len(network.stations)} x {len(network.classes)}"
                print(f"| {network.name}, {size} | {name} |", *(f"{x:.2f} |" for x in cells))
            tab.page.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*")
    parser.add_argument("--quick", action="store_true")
    given = parser.parse_args()
    networks = list(map(lossnet.load, given.networks)) or [
        lossnet.topology("ring"),
        lossnet.topology("criss-cross", model="overflow"),
        fleet(),
    ]
    print(f"A baseline is {unit():.2f} s. Half of the moves come while drawings are being made.")
    print("| Network | Control | First numbers, median | At worst | Final numbers | Drawings |")
    with chromium() as browser:
        for network in networks:
            measure(browser, network, 2 if given.quick else 6)


if __name__ == "__main__":
    main()
