"""What the studies share: their cases, their folder, SUMO's plain programs, and their tables in the manual."""

import argparse
import os
import random
import re
import resource
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import sumo
from scipy import stats

import simroute

ROOT = Path(__file__).parents[1]
PAGES = (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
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

Rows = Sequence[Mapping[str, object]]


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
        attributes = {"id": str(number), "depart": f"{depart_s:.1f}", "from": origin, "to": destination}
        ElementTree.SubElement(root, "trip", attributes, departLane="best", departSpeed="max")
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


def title(case: str) -> str:
    """A case as the manual names it: a built-in scenario is code, and a scale or a seed follows."""
    scaled, _, seed = case.partition(":")
    name, _, factor = scaled.partition("@")
    named = f"`{name}`" if name in simroute.list_scenarios() else name
    return named + f" × {factor}" * bool(factor) + f", seed {seed}" * bool(seed)


def arguments(description: str | None, cases: Iterable[str]) -> argparse.Namespace:
    """The cases to run, all by default, the number of parallel SUMO runs, and whether to write into the manual."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", default=list(cases))
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--write", action="store_true", help="put the tables into the manual")
    return parser.parse_args()


def processor_s(whose: Iterable[int] = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)) -> float:
    """The processor time so far: by default that of this process, and of its children that have ended."""
    return sum(usage.ru_utime + usage.ru_stime for usage in map(resource.getrusage, whose))


def clocks() -> np.ndarray:
    """Wall time and processor time."""
    return np.array([time.perf_counter(), processor_s()])


def plain_sumo(*options: object, cwd: Path | None = None) -> None:
    """Run sumo with no controller."""
    command = [SUMO_HOME / "bin/sumo", "--no-step-log", *map(str, options)]
    subprocess.run(command, cwd=cwd, check=True, capture_output=True)


def trip_times(tripinfo: Path) -> dict[str, float]:
    """Each vehicle's duration plus its departDelay."""
    trips = ElementTree.parse(tripinfo).iter("tripinfo")
    return {trip.attrib["id"]: float(trip.attrib["duration"]) + float(trip.attrib["departDelay"]) for trip in trips}


def exported_trip_times(export: Path, seeds: Iterable[int], tripinfo: Path) -> Iterator[dict[str, float]]:
    """The trip times of an exported scenario in plain sumo, on each seed."""
    for seed in seeds:
        plain_sumo("-c", export / "scenario.sumocfg", "--seed", seed, "--tripinfo-output", tripinfo)
        yield trip_times(tripinfo)


def interval(samples: Sequence[float] | np.ndarray, *, signed: bool = False) -> str:
    """The mean of some samples, and the margin of its 95 % interval."""
    margin = stats.sem(samples) * stats.t.ppf(0.975, len(samples) - 1)
    return f"{np.mean(samples):{'+' * signed}.1f} ± {margin:.1f}"


def _table_lines(rows: Rows) -> list[str]:
    heading, *body = (
        "| " + " | ".join(map(str, cells)) + " |" for cells in [rows[0].keys(), *(row.values() for row in rows)]
    )
    unsigned_zeros = (re.sub(r"(?<=[ (])[-+](?=0\.0+\b)", "", line) for line in body)
    return [heading, "|" + "---|" * len(rows[0]), *(re.sub(r"(?<=[ (])-(?=\d)", "−", line) for line in unsigned_zeros)]


def print_table(rows: Rows) -> None:
    """Print rows as a Markdown table."""
    print(*_table_lines(rows), "", sep="\n", flush=True)


def publish_table(name: str, rows: Rows, write: bool, pages: Iterable[Path] = PAGES) -> None:
    """Print rows and, with `write`, put them between ``<!-- table: NAME -->`` and ``<!-- end -->`` in the manual.

    A row's first cell names its case. Cases that were not measured this time keep their rows, unless the columns
    have changed.
    """
    print_table(rows)
    if not write:
        return
    marked = re.compile(rf"(?s)(?<=<!-- table: {re.escape(name)} -->\n).*?(?=<!-- end -->)")
    for page in pages:
        text = page.read_text("utf-8")
        if place := marked.search(text):
            old, new = place[0].strip().splitlines(), _table_lines(rows)
            cases = _by_case(old[2:] if old[:1] == new[:1] else []) | _by_case(new[2:])
            table = "\n".join(chain(new[:2], *cases.values()))
            page.write_text(f"{text[: place.start()]}\n{table}\n\n{text[place.end() :]}", "utf-8")
            print(f"Wrote {page}. Check the sentences that quote this table.\n")
            return
    sys.exit(f"No page of the manual has '<!-- table: {name} -->' and then '<!-- end -->'.")


def _by_case(lines: Iterable[str]) -> dict[str, list[str]]:
    cases: dict[str, list[str]] = {}
    for line in lines:
        cases.setdefault(line.split("|")[1].strip(), []).append(line)
    return cases
