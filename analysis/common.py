"""What the studies share: their cases, their folder, and SUMO's plain programs."""

import argparse
import os
import random
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

import sumo

import simroute

SUMO_HOME = Path(sumo.SUMO_HOME)
RESULTS = Path("simroute-results/analysis").absolute()
# The environment of a timed command. An installed package has its bytecode.
AS_INSTALLED = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
NGUYEN_PEAK = {("1to5", "15to3"): 480, ("1to5", "17to4"): 640, ("2to7", "15to3"): 560, ("2to7", "17to4"): 320}
# netgenerate's options, and the seconds between departures in each third of the rush hour.
TOWNS = {
    "grid-town": ("--grid --grid.number 5 --grid.length 200 --grid.attach-length 200 -j traffic_light", "1.4,0.9,1.4"),
    "random-town": ("--rand --rand.iterations 60 --seed 7 -L 2 --tls.guess --random-priority", "1.2,0.7,1.2"),
    "spider-town": (
        "--spider --spider.arm-number 7 --spider.circle-number 4 --spider.space-radius 180"
        " --spider.omit-center --tls.guess --tls.guess.threshold 50",
        "1.1,0.7,1.1",
    ),
    "avenue-town": (
        "--grid --grid.x-number 6 --grid.y-number 3 --grid.x-length 300 --grid.y-length 150"
        " --grid.attach-length 150 -L 2 -j traffic_light --tls.cycle.time 60",
        "0.8,0.45,0.8",
    ),
}


def data() -> Path:
    """The folder of public data."""
    if "SIMROUTE_DATA" not in os.environ:
        sys.exit("Set SIMROUTE_DATA to the folder of public data: see docs/validation.md.")
    return Path(os.environ["SIMROUTE_DATA"]).absolute()


def nguyen_files() -> tuple[Path, Path]:
    """The Nguyen-Dupuis network, and a peak of trips that leave at random within half an hour."""
    draw, trips = random.Random(1), RESULTS / "nguyen-peak.trips.xml"
    departures = sorted((draw.uniform(0, 1800), *ends) for ends, count in NGUYEN_PEAK.items() for _ in range(count))
    root = ElementTree.Element("routes")
    for number, (depart_s, origin, destination) in enumerate(departures):
        own = {"id": str(number), "depart": f"{depart_s:.1f}", "from": origin, "to": destination}
        ElementTree.SubElement(root, "trip", own, departLane="best", departSpeed="max")
    if not trips.exists():
        RESULTS.mkdir(parents=True, exist_ok=True)
        ElementTree.ElementTree(root).write(trips)
    return data() / "sumo/nguyen/nguyentl.net.xml", trips


def generated_town(name: str) -> tuple[Path, Path]:
    """A signalised town from netgenerate, and a rush hour of random trips."""
    options, seconds_apart = TOWNS[name]
    net, trips = RESULTS / f"{name}.net.xml", RESULTS / f"{name}.trips.xml"
    if not trips.exists():
        RESULTS.mkdir(parents=True, exist_ok=True)
        subprocess.run([SUMO_HOME / "bin/netgenerate", *options.split(), "--no-turnarounds", "-o", net], check=True)
        rush = f"-e 1800 --period {seconds_apart} --fringe-factor 10 --min-distance 500 --validate --seed 1".split()
        command = [sys.executable, SUMO_HOME / "tools/randomTrips.py", "-n", net, "-o", trips, *rush]
        command += ["--trip-attributes", 'departLane="best" departSpeed="max"']
        subprocess.run(command, cwd=RESULTS, env={**os.environ, "SUMO_HOME": str(SUMO_HOME)}, check=True)
    return net, trips


def public_configuration(name: str) -> Path:
    """The .sumocfg of a public SUMO scenario."""
    return next((data() / "sumo" / name).glob("*.sumocfg"))


def load_case(name: str) -> simroute.Scenario:
    """A built-in scenario, nguyen-peak, a generated town or a public SUMO scenario. ``city@1.2`` scales the demand."""
    name, _, factor = name.partition("@")
    scale = float(factor) if factor else None
    if name == "nguyen-peak" or name in TOWNS:
        net, demand = generated_town(name) if name in TOWNS else nguyen_files()
        return simroute.load(net=net, demand=demand, scale=scale)
    built_in = name in simroute.list_scenarios()
    return simroute.load(name if built_in else public_configuration(name), scale=scale)


def arguments(description: str | None, cases: Iterable[str]) -> argparse.Namespace:
    """The cases to run, all by default, and the number of parallel SUMO runs."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", default=list(cases))
    parser.add_argument("--jobs", type=int)
    return parser.parse_args()


def plain_sumo(*options: object, cwd: Path | None = None) -> None:
    """Run sumo with no controller."""
    command = [SUMO_HOME / "bin/sumo", "--no-step-log", *map(str, options)]
    subprocess.run(command, cwd=cwd, check=True, capture_output=True)


def trip_times(tripinfo: Path) -> dict[str, float]:
    """Each vehicle's duration plus its departDelay."""
    trips = ElementTree.parse(tripinfo).iter("tripinfo")
    return {trip.attrib["id"]: float(trip.attrib["duration"]) + float(trip.attrib["departDelay"]) for trip in trips}


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    """Print rows as a Markdown table."""
    for cells in [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)]:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    print()
