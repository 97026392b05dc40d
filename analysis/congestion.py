"""The time on empty roads that simroute computes, beside plain sumo with a tenth of the vehicles."""

import gzip
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from common import RESULTS, arguments, data, load_case, plain_sumo, publish_table

import simroute
from simroute.assignment.plans import as_driven, own_routes
from simroute.evidence.congestion import empty_times_s
from simroute.microsim.simulation import prepare, run_task
from simroute.model.observed.replication import Replication

CASES = ("braess-peak", "city", "ingolstadt21", "bologna_pasubio", "helsinki")
HELSINKI_UNTIL_S = 600


def loaded(name: str, folder: Path) -> simroute.Scenario:
    """Of Helsinki, only the first trips."""
    if name != "helsinki":
        return load_case(name)
    source = data() / "sumo" / name
    root = ElementTree.fromstring(gzip.decompress((source / "helsinki.rou.xml.gz").read_bytes()))
    root[:] = [trip for trip in root if float(trip.attrib["depart"]) < HELSINKI_UNTIL_S]
    ElementTree.ElementTree(root).write(folder / "first.rou.xml")
    return simroute.load(net=source / "helsinki.net.xml.gz", demand=folder / "first.rou.xml")


def at_a_tenth_s(run: Replication, folder: Path) -> dict[int, float]:
    """By vehicle, from several tenths that share none. Each keeps its route, departure and speed factor."""
    for name, content in prepare(as_driven(run), run.seed).files.items():
        (folder / name).write_bytes(content)
    number = {name: vehicle for vehicle, name in enumerate(run.plan.world.trips.ids)}
    tree, times_s = ElementTree.parse(folder / "routes.rou.xml"), {}
    vehicles, others = tree.findall("vehicle"), [element for element in tree.getroot() if element.tag != "vehicle"]
    for vehicle in vehicles:
        if (name := vehicle.attrib["id"]) in number and (factor := run.measured.speed_factor[number[name]]):
            vehicle.set("speedFactor", str(factor))
    order = np.random.default_rng(0).permutation(len(vehicles))
    for first in range(2 if len(vehicles) > 2000 else 5):
        tree.getroot()[:] = others + [vehicles[place] for place in sorted(order[first::10])]
        tree.write(folder / "routes.rou.xml")
        plain_sumo("-c", folder / "scenario.sumocfg", "--end", -1)
        for trip in (element.attrib for element in ElementTree.parse(folder / "tripinfo.xml").iter("tripinfo")):
            if trip["id"] in number and run.measured.finished[number[trip["id"]]]:
                times_s[number[trip["id"]]] = float(trip["duration"]) + float(trip["departDelay"])
    return times_s


def compared(name: str) -> dict[str, str]:
    folder = RESULTS / "congestion" / name
    folder.mkdir(parents=True, exist_ok=True)
    plan = own_routes(loaded(name, folder))
    run = Replication(plan, 1, name, run_task(prepare(plan, 1), folder))
    tenth = at_a_tenth_s(run, folder)
    full_s, empty_s = (times_s[list(tenth)].mean() for times_s in (run.measured.time_s, empty_times_s(run)))
    tenth_s = np.mean(list(tenth.values()))
    return {
        "Scenario": name + ", the first ten minutes" * (name == "helsinki"),
        "Full demand (s)": f"{full_s:.0f}",
        "A tenth (s)": f"{tenth_s:.0f}",
        "Computed (s)": f"{empty_s:.0f}",
        "Congestion by a tenth (%)": f"{100 * (1 - tenth_s / full_s):.1f}",
        "Computed (%)": f"{100 * (1 - empty_s / full_s):.1f}",
    }


if __name__ == "__main__":
    asked = arguments(__doc__, CASES)
    for case in asked.cases:
        publish_table("congestion", [compared(case)], asked.write)
