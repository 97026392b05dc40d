"""fit-demand against a known truth, against routeSampler, and against real counts. Plain sumo judges every result.

A twin experiment, such as ``ingolstadt21:2``, counts the assigned scenario, spoils its demand with that seed, and fits
it to half the busy roads. ``wildau:1`` is spoilt alike, and fitted to its real counts. ``sanjose_junction`` has real
counts and no prior.
"""

import copy
import json
import math
import random
import shutil
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from common import RESULTS, SUMO_HOME, arguments, data, plain_sumo, public_configuration, publish_table, title

import simroute

TOWNS = ("bologna_pasubio", "ingolstadt21")
CASES = (*(f"{town}:{seed}" for town in (*TOWNS, "wildau") for seed in (1, 2, 3)), "sanjose_junction")
FOLDER = RESULTS / "fitted_demand"
BUSY_VEHICLES, SPREAD, SHARE_LEFT = 100, 0.4, 0.8
COUNTING_SEED, FRESH_SEED = 101, 202

Counted = Mapping[str, float]


def counted_in_sumo(configuration: Path, seed: int, sides: str = "entered departed", **period: str) -> dict[str, float]:
    """The vehicles on each edge in plain sumo, by its edgeData."""
    output, request = configuration.with_name("counted.xml"), configuration.with_name("counting.add.xml")
    root = ElementTree.Element("additional")
    ElementTree.SubElement(root, "edgeData", period, id="all", file=output.name)
    ElementTree.ElementTree(root).write(request)
    own = ElementTree.parse(configuration).find(".//additional-files")
    names = [*([] if own is None else own.attrib["value"].split(",")), request.name]
    plain_sumo("-c", configuration.name, "--seed", seed, "-a", ",".join(names), cwd=configuration.parent)
    edges = ElementTree.parse(output).iter("edge")
    return {edge.attrib["id"]: sum(float(edge.get(side, 0)) for side in sides.split()) for edge in edges}


def error(counts: Counted, simulated: Counted) -> float:
    return float(np.sqrt(np.mean([(simulated[e] - n) ** 2 for e, n in counts.items()])) / np.mean([*counts.values()]))


def geh_under_5(counts: Counted, simulated: Counted, hours: float = 1.0) -> int:
    return sum(2 * (simulated[e] - n) ** 2 < 25 * (simulated[e] + n) * hours for e, n in counts.items())


def write_counts(path: Path, counts: Counted, begin_s: float, end_s: float) -> Path:
    root = ElementTree.Element("data")
    interval = ElementTree.SubElement(root, "interval", id="counts", begin=str(begin_s), end=str(end_s))
    for edge, vehicles in counts.items():
        ElementTree.SubElement(interval, "edge", id=edge, entered=str(round(vehicles)))
    ElementTree.ElementTree(root).write(path)
    return path


def copied(name: str, folder: Path) -> tuple[Path, Path]:
    """Copy a public scenario, and return its configuration and its route file."""
    original = public_configuration(name)
    shutil.copytree(original.parent, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    return folder / original.name, folder / next(ElementTree.parse(original).iter("route-files")).attrib["value"]


def spoil(routes: Path, seed: int) -> None:
    """Give each origin and each destination of the cars a random factor, and leave a fifth too few in all."""
    tree, draw, factors = ElementTree.parse(routes), random.Random(seed), dict[tuple[int, str], float]()
    root = tree.getroot()
    others = {kind.get("id") for kind in root.iter("vType") if kind.get("vClass", "passenger") != "passenger"}
    cars = [
        e
        for e in root
        if e.tag in ("vehicle", "trip", "flow") and e.get("type") not in others and "line" not in e.attrib
    ]
    cars = [car for car in cars if car.tag != "flow" or "number" in car.attrib]

    def factor(car: ElementTree.Element) -> float:
        edges = [car.get("from"), car.get("to")] if "from" in car.attrib else car[0].attrib["edges"].split()
        ends = enumerate((str(edges[0]).strip(), str(edges[-1]).strip()))
        return math.prod(factors.setdefault(end, draw.lognormvariate(0, SPREAD)) for end in ends)

    sizes, weights = np.array([int(car.get("number", 1)) for car in cars]), np.array([factor(car) for car in cars])
    wanted = sizes * weights * SHARE_LEFT * sizes.sum() / (sizes @ weights)
    last_s = max(float(car.get("depart", 0)) for car in cars)
    for car, number in zip(cars, (int(share + draw.random()) for share in wanted), strict=True):
        if not number:
            root.remove(car)
        elif car.tag == "flow":
            car.set("number", str(number))
        for extra in range(1, number * (car.tag != "flow")):
            root.append(twin := copy.deepcopy(car))
            twin.attrib |= {"id": f"{car.get('id')}_{extra}"}
            twin.set("depart", f"{min(float(car.attrib['depart']) + draw.uniform(0, 60), last_s):.2f}")
    root[:] = sorted(root, key=lambda element: float(element.get("depart", -1)))
    tree.write(routes)


def assigned(configuration: Path, folder: Path, jobs: int | None) -> Path:
    if not (folder / "report.html").exists():
        simroute.assign(configuration, out=folder, jobs=jobs)
    return folder / "scenario.sumocfg"


def sampled_by_route_sampler(configuration: Path, routes: Path, counts: Path) -> None:
    """Replace the cars by routeSampler's, drawn from the routes that the spoilt demand drives."""
    driven, sampled = routes.with_name("driven.xml"), routes.with_name("sampled.xml")
    plain_sumo(
        "-c",
        configuration,
        "--vehroute-output",
        driven,
        "--vehroute-output.last-route",
        "--vehroute-output.write-unfinished",
    )
    tree = ElementTree.parse(routes)
    buses = {kind.get("id") for kind in tree.iter("vType") if kind.get("vClass") == "bus"}
    cars = {car.attrib["id"]: car for car in tree.getroot() if "depart" in car.attrib and car.get("type") not in buses}
    pool, users = ElementTree.Element("routes"), dict[str, list[ElementTree.Element]]()
    for vehicle in (vehicle for vehicle in ElementTree.parse(driven).iter("vehicle") if vehicle.get("id") in cars):
        pool.append(vehicle[0])
        users.setdefault(vehicle[0].attrib["edges"], []).append(cars[vehicle.attrib["id"]])
    ElementTree.ElementTree(pool).write(driven)
    departures = [float(car.attrib["depart"]) for car in cars.values()]
    counted = ElementTree.parse(counts)
    next(counted.iter("interval")).attrib |= {"begin": str(min(departures)), "end": str(max(departures))}
    counted.write(hourly := routes.with_name("hourly.xml"))
    command = [
        sys.executable,
        SUMO_HOME / "tools/routeSampler.py",
        "-r",
        driven,
        "-d",
        hourly,
        "-o",
        sampled,
        "--weighted",
    ]
    subprocess.run(command, check=True, capture_output=True)
    draw, root = random.Random(1), tree.getroot()
    root[:] = [element for element in root if element.get("id") not in cars or "depart" not in element.attrib]
    for vehicle in ElementTree.parse(sampled).iter("vehicle"):
        user = draw.choice(users[vehicle[0].attrib["edges"]])  # not every type may drive every route
        vehicle.attrib |= {key: value for key, value in user.items() if key in ("type", "departLane", "departPos")}
        root.append(vehicle)
    root[:] = sorted(root, key=lambda element: float(element.get("depart", -1)))
    tree.write(routes)


def twin(case: str, jobs: int | None) -> dict[str, str]:
    name, _, seed = case.partition(":")
    truth = assigned(public_configuration(name), FOLDER / name, jobs)
    counts = kept(FOLDER / name / "counts.json", lambda: counted_in_sumo(truth, COUNTING_SEED))
    busy, folder = [edge for edge, n in counts.items() if n >= BUSY_VEHICLES], FOLDER / f"{name}-{seed}"
    random.Random(int(seed)).shuffle(busy)
    given, others = ({edge: counts[edge] for edge in half} for half in (busy[::2], busy[1::2]))
    configuration, routes = copied(name, folder / "spoilt")
    spoil(routes, int(seed))
    interval = next(ElementTree.parse(truth.with_name("counted.xml")).iter("interval"))
    file = write_counts(folder / "given.xml", given, float(interval.attrib["begin"]), float(interval.attrib["end"]))
    fitted = simroute.fit_demand(configuration, counts=file, out=folder / "fitted", jobs=jobs)
    print(fitted, flush=True)
    simulated, summary = counted_in_sumo(folder / "fitted/scenario.sumocfg", FRESH_SEED), fitted.summary
    true_trips = json.loads(truth.with_name("summary.json").read_text())["baseline"]["vehicles_judged"]
    row = {
        "Scenario": title(case),
        "SUMO runs": str(summary["sumo_runs"]),
        "Certified": "yes" if fitted.in_equilibrium else "no",
        "Trips against the truth (%)": f"{100 * (summary['demand']['fitted'] / true_trips - 1):+.1f}",
        "GEH under 5, given (%)": f"{100 * geh_under_5(given, simulated) / len(given):.0f}",
        "GEH under 5, others (%)": f"{100 * geh_under_5(others, simulated) / len(others):.0f}",
        "Error on the others (%)": f"{100 * error(others, simulated):.1f}",
        "Its cross-validation (%)": f"{100 * summary['counts']['checked']['nrmse']:.1f}",
    }
    print(row, flush=True)

    def peers() -> dict[str, str]:
        sampled_by_route_sampler(configuration, routes, file)
        results = {"routeSampler": configuration, "then `assign`": assigned(configuration, folder / "sampled", jobs)}
        return {
            f"{peer} (%)": f"{100 * error(others, counted_in_sumo(result, FRESH_SEED)):.1f}"
            for peer, result in results.items()
        }

    return row | kept(folder / "peers.json", peers)


def wildau(case: str, jobs: int | None) -> dict[str, str]:
    folder, file = FOLDER / case.replace(":", "-"), data() / "sumo/wildau/edgedata-file_Wildau.xml"
    configuration, routes = copied("wildau", folder / "spoilt")
    spoil(routes, int(case.partition(":")[2]))
    counts = {edge.attrib["id"].strip(): float(edge.attrib["entered"]) for edge in ElementTree.parse(file).iter("edge")}
    fitted = simroute.fit_demand(configuration, counts=file, out=folder / "fitted", jobs=jobs)
    print(fitted, flush=True)
    before, after = (counted_in_sumo(one, FRESH_SEED) for one in (configuration, folder / "fitted/scenario.sumocfg"))
    hours = (61000 - 53990) / 3600
    met = f"{geh_under_5(counts, after, hours)} of {len(counts)}, from {geh_under_5(counts, before, hours)}"
    return real_row(title(case), fitted, met, f"{100 * error(counts, after):.1f}")


def san_jose(jobs: int | None) -> list[dict[str, str]]:
    """The benchmark counts those who left or arrived on an edge from 300 to 3900 s, in mesoscopic SUMO."""
    source, folder = data() / "sumo/sanjose_junction", FOLDER / "sanjose_junction"
    files = [source / f"gt_link_data_3junction_2210{day}_08-09.csv" for day in (14, 13)]
    given, other = (dict(pd.read_csv(file, dtype={"link_id": str}).to_numpy().tolist()) for file in files)
    scenario = simroute.load(net=source / "net.xml", demand=[source / "taz.xml", source / "od.xml"])
    fitted = simroute.fit_demand(scenario, counts=files[0], check_counts=files[1], meso=True, out=folder, jobs=jobs)
    print(fitted, flush=True)
    simulated = counted_in_sumo(folder / "scenario.sumocfg", FRESH_SEED, "left arrived", begin="300", end="3900")
    days = error({edge: n for edge, n in other.items() if edge in given}, given)
    errors = (
        f"{100 * error(given, simulated):.1f}",
        f"{100 * error(other, simulated):.1f}; the days differ by {100 * days:.1f}",
    )
    return [
        real_row(f"sanjose_junction, {day}", fitted, f"{geh_under_5(counts, simulated)} of {len(counts)}", text)
        for day, counts, text in zip(("the day fitted", "the day before"), (given, other), errors, strict=True)
    ]


def real_row(name: str, fitted: simroute.FittedDemand, met: str, error_percent: str) -> dict[str, str]:
    runs, certified = str(fitted.summary["sumo_runs"]), "yes" if fitted.in_equilibrium else "no"
    return {"Scenario": name, "SUMO runs": runs, "Certified": certified, "GEH under 5": met, "Error (%)": error_percent}


def kept(path: Path, measure: Callable[[], dict]) -> dict:
    if not path.exists():
        path.write_text(json.dumps(measure()))
    return json.loads(path.read_text())


if __name__ == "__main__":
    asked = arguments(__doc__, CASES)
    for case in asked.cases:
        if case.startswith(TOWNS):
            publish_table("twin experiments", [twin(case, asked.jobs)], asked.write)
        else:
            rows = [wildau(case, asked.jobs)] if case.startswith("wildau") else san_jose(asked.jobs)
            publish_table("real counts", rows, asked.write)
