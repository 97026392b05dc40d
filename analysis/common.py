"""What the studies share: their cases, their folder, and SUMO's plain programs."""

import argparse
import os
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

import sumo

import simroute

SUMO_HOME = Path(sumo.SUMO_HOME)
RESULTS = Path("simroute-results/analysis").absolute()


def data() -> Path:
    """The folder of public data."""
    if "SIMROUTE_DATA" not in os.environ:
        sys.exit("Set SIMROUTE_DATA to the folder of public data: see docs/validation.md.")
    return Path(os.environ["SIMROUTE_DATA"]).absolute()


def nguyen_files() -> tuple[Path, Path]:
    """The Nguyen-Dupuis network and its peak demand."""
    return data() / "sumo/nguyen/nguyentl.net.xml", data().parent / "reference/nguyen-peak.trips.xml"


def load_case(name: str) -> simroute.Scenario:
    """A built-in scenario, nguyen-peak, or a folder of the public SUMO scenarios."""
    if name == "nguyen-peak":
        net, demand = nguyen_files()
        return simroute.load(net=net, demand=demand)
    return simroute.load(
        name if name in simroute.list_scenarios() else next((data() / "sumo" / name).glob("*.sumocfg"))
    )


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
