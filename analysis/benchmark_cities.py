"""How the time and memory of simroute assign grow with the trips, on generated cities, with mesoscopic runs.

A case is SIDExTRIPSxHOURS: a square grid with so many junctions to a side. Trips are equally long in all of them.
"""

import logging
import random
import resource
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from xml.etree import ElementTree

from common import RESULTS, SUMO_HOME, arguments, publish_table

import simroute

# Helsinki's edges and trips; ten times the trips in a day; ten times both; and a large network that is quiet all day.
CASES = ("28x25000x1", "28x250000x24", "88x250000x1", "60x25000x24")
BLOCK_M, REACH_BLOCKS = 200, 8


def generate(side: int, trips: int, hours: int, folder: Path) -> tuple[Path, Path]:
    """The network, and vehicles that leave at random for a road within reach, on its quickest route at free flow."""
    folder.mkdir(parents=True, exist_ok=True)
    net, demand, draw = folder / "city.net.xml", folder / "city.trips.xml", random.Random(1)
    options = f"--grid --grid.number {side} --grid.length {BLOCK_M} --alphanumerical-ids false --no-turnarounds"
    subprocess.run([SUMO_HOME / "bin/netgenerate", *options.split(), "-o", net], check=True, capture_output=True)

    def road(x: int, y: int) -> str:
        ends = [(x + dx, y + dy) for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1))]
        return "{}/{}to{}/{}".format(x, y, *draw.choice([end for end in ends if min(end) >= 0 and max(end) < side]))

    root = ElementTree.Element("routes")
    for number, depart_s in enumerate(sorted(draw.uniform(0, 3600 * hours) for _ in range(trips))):
        start = draw.randrange(side), draw.randrange(side)
        end = (draw.randint(max(place - REACH_BLOCKS, 0), min(place + REACH_BLOCKS, side - 1)) for place in start)
        ends = {"from": road(*start), "to": road(*end)}
        ElementTree.SubElement(root, "trip", ends, id=str(number), depart=f"{depart_s:.1f}")
    ElementTree.ElementTree(root).write(demand)
    routes = folder / "city.rou.xml"
    options = ["-n", net, "-r", demand, "-o", routes, "--routing-algorithm", "astar", "--alternatives-output", "NUL"]
    subprocess.run([SUMO_HOME / "bin/duarouter", *options, "--ignore-errors"], check=True, capture_output=True)
    return net, routes


def measure(case: str, jobs: int | None) -> dict[str, object]:
    logging.disable(logging.WARNING)
    side, trips, hours = map(int, case.split("x"))
    net, demand = generate(side, trips, hours, RESULTS / "cities" / case)
    began_s = time.process_time()
    scenario = simroute.load(net=net, demand=demand)
    result = simroute.assign(scenario, meso=True, rounds=1, jobs=jobs, out=net.with_name("assigned"))
    spent_s, runs = time.process_time() - began_s, result.summary["sumo_runs"]
    memory_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {
        "City": f"{4 * side * (side - 1):,} edges, {trips:,} trips, {hours} h",
        "SUMO runs": runs,
        "simroute (CPU-s)": f"{spent_s:.0f}",
        "Per run and 1,000 trips (s)": f"{1000 * spent_s / runs / trips:.2f}",
        "Memory (GB)": f"{memory_gb:.2f}",
        "Per 1,000 trips (MB)": f"{1024e3 * memory_gb / trips:.0f}",
    }


if __name__ == "__main__":
    asked = arguments(__doc__, CASES)
    for name in asked.cases:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            publish_table("cities", [pool.submit(measure, name, asked.jobs).result()], asked.write)
