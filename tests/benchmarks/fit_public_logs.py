"""`fit` and the table of travel times on public data, beside the values expected of them.

Run: python tests/benchmarks/fit_public_logs.py FOLDER
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import lossnet

AUSTIN = """
time_unit = "hour"
[zones]
rate = "calls_per_hour"
nearest = 8
station = { service = { mean = 1 } }
file = """


def short_stay_unit(path):
    columns = {"arrival": "InRoomTS", "departure": "OutRoomTS", "max_loss": 0.01}
    model, log = (lossnet.fit(path, **columns, recorded=way).network for way in (False, True))
    yield "beds by the fitted model", lossnet.optimise(model).capacity["pool"], "97 to 108"
    yield "beds by the recording", lossnet.optimise(log).capacity["pool"], "104"
    for label, column in (("", None), (", by class", "PatType")):
        beds = lossnet.optimise(
            lossnet.fit(path, **columns, customer_class=column).network
        ).capacity
        lost = lossnet.evaluate(log, beds).to_dict()["classes"]["customers"]["loss"]["value"]
        yield f"log's loss at the fitted beds{label}", f"{lost:.2%}", "at most 1.2%"
    loss = lossnet.evaluate(log, [40]).to_dict()["classes"]["customers"]["loss"]["value"]
    yield "loss at the 40 beds of Erlang B", f"{loss:.1%}", "41%"


def medic_units(path):
    columns = {"arrival": "Dispatch DtTm", "departure": "Available DtTm", "time_unit": "minute"}
    found = lossnet.fit(path, **columns, where="Unit Type=MEDIC").to_dict()
    stays = found["stations"]["pool"]
    figures = f"{stays['visits']:,}; {stays['mean']:.2f}; {stays['cv']:.3f}"
    yield "visits; mean minutes; cv", figures, "3,235; 58.57; 0.559"
    yield "pattern", found["arrivals"]["customers"]["pattern"], "daily"


def transfers(path):
    columns = {"arrival": "intime", "departure": "outtime", "time_unit": "hour"}
    found = lossnet.fit(path, **columns, station="careunit", customer_id="hadm_id")
    yield "mean hours in Medicine", f"{found.network.stations['Medicine'].service.mean:.1f}", "95"
    yield "warns that rates mean nothing", "mean nothing" in " ".join(found.warnings), "True"
    routed = lossnet.fit(
        path, **columns, station="careunit", customer_id="hadm_id", model="pathway"
    )
    (patients,) = routed.network.classes.values()
    sizes = f"{len(found.network.classes)}; {len(routed.network.classes)}; {len(patients.steps)}"
    yield "classes in series; as a pathway; its steps", sizes, "151; 1; 31"
    onward = patients.steps["Emergency Department"].next["Medicine"]
    yield "from the Emergency Department to Medicine", f"{onward:.4f}", "25 of 235, 0.1064"
    network, logged = routed.network, routed.to_dict()["stations"]
    loads = network.layout.by_station(network.rules.typical_load(network))
    errors = (
        abs(load / logged[name]["load"] - 1) for name, load in zip(logged, loads, strict=True)
    )
    yield "largest error in a station's load", f"{max(errors):.2%}", "under 0.2%"


def zones(path):
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "austin.toml").write_text(AUSTIN + json.dumps(str(path.resolve())))
        network = lossnet.load(file)
    yield "posts; zones", f"{len(network.stations)}; {len(network.classes)}", "44; 132"


def main(folder):
    warnings.simplefilter("ignore", lossnet.LossnetWarning)
    print("| Data | Figure | Found | Expected |\n|---|---|---|---|")
    for file, figures in {
        "hillmaker_ssu_2024H1.csv": short_stay_unit,
        "sf_fire_ems_2020-04.csv": medic_units,
        "mimic_iv_demo_transfers.csv": transfers,
        "austin_zones.csv": zones,
    }.items():
        for row in figures(Path(folder) / file):
            print("|", " | ".join(map(str, [file, *row])), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
