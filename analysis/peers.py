"""SUMO's duaIterate.py and duaIterateMix.py against simroute, on the same trips and the same five fresh seeds."""

import subprocess
import sys
from collections.abc import Collection, Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from common import RESULTS, SUMO_HOME, arguments, data, nguyen_files, plain_sumo, print_table, trip_times
from scipy import stats

import simroute

ITERATIONS = 20
SEEDS = range(1, 6)


def mean_and_margin(samples: Collection[float]) -> str:
    values = list(samples)
    return f"{np.mean(values):.1f} ± {stats.t.ppf(0.975, len(values) - 1) * stats.sem(values):.1f}" if values else ""


def row(case: str, rate: float, tool: str, runs: int, everyone: Collection[float], fleet: Collection[float]) -> dict:
    figures = {"everyone (s)": mean_and_margin(everyone), "fleet (s)": mean_and_margin(fleet)}
    return {"case": case, "CAVs": f"{rate:.0%}", "routes of": tool, "SUMO runs": runs} | figures


def peer_rows(
    case: str, rate: float, script: str, options: list[object], cars: Collection[str], cavs: Collection[str]
) -> Iterator[dict]:
    """Run a peer, unless it has finished before, and replay its last iteration and its best."""
    folder = RESULTS / "peers" / f"{case}-{script}"
    folder.mkdir(parents=True, exist_ok=True)
    if not any(folder.glob(f"{ITERATIONS - 1:03}/tripinfo*")):
        command = [sys.executable, SUMO_HOME / f"tools/assign/{script}.py", *options, "-l", ITERATIONS]
        subprocess.run(list(map(str, command)), cwd=folder, check=True, capture_output=True)

    def mean(tripinfo: Path, vehicles: Collection[str]) -> float:
        times = trip_times(tripinfo)
        return float(np.mean([times[vehicle] for vehicle in vehicles]))

    own = [mean(next(folder.glob(f"{step:03}/tripinfo*")), cars) for step in range(ITERATIONS)]
    print(f"{script} on its own seed:", " ".join(f"{time:.0f}" for time in own), flush=True)
    best = int(np.argmin(own))
    for step in sorted({best, ITERATIONS - 1}):
        configuration = next(folder.glob(f"{step:03}/*.sumocfg"))
        given = {option.tag: option.get("value") for option in ElementTree.parse(configuration).iter()}
        replays = [folder / f"replay-{step}-{seed}.xml" for seed in SEEDS]
        for seed, replay in zip(SEEDS, replays, strict=True):
            if not replay.exists():
                inputs = ["-n", given["net-file"], "-r", given["route-files"], "-b", given.get("begin") or 0]
                plain_sumo(*inputs, "--seed", seed, "--tripinfo-output", f"{replay}.part", cwd=configuration.parent)
                Path(f"{replay}.part").rename(replay)
        tool = f"{script}, iteration {step + 1}" + " (its best)" * (step == best)
        yield row(
            case, rate, tool, ITERATIONS, [mean(r, cars) for r in replays], [mean(r, cavs) for r in replays if cavs]
        )


def our_row(case: str, scenario: simroute.Scenario, rate: float, jobs: int | None) -> dict:
    out = RESULTS / "peers" / f"{case}-simroute-{rate}"
    calibration = simroute.calibrate(scenario, penetration=rate, jobs=jobs, out=out)
    print("simroute while calibrating:", calibration.table["simulated_time_s"].round().tolist(), flush=True)
    runs = simroute.simulate(
        calibration.scenario, penetration=rate, seed=SEEDS[0], seeds=len(SEEDS), out=out
    ).validation
    everyone, fleet = (runs.loc[runs["class"] == name, "simulated_time_s"] for name in ("all", "cav"))
    return row(case, rate, "simroute", len(calibration.table), everyone.tolist(), fleet.tolist())


def nguyen(jobs: int | None) -> Iterator[dict]:
    net, demand = nguyen_files()
    trips, files = list(ElementTree.parse(demand).iter("trip")), []
    for name, own in (("human", trips[0::2]), ("cav", trips[1::2])):
        routes = ElementTree.Element("routes")
        ElementTree.SubElement(routes, "vType", id=name)
        for trip in own:
            ElementTree.SubElement(routes, "trip", trip.attrib, type=name)
        files.append(RESULTS / "peers" / f"{name}.trips.xml")
        ElementTree.ElementTree(routes).write(files[-1])
    options = ["-n", net, "-t", files[0], "-r", files[1], "--mix", "--marginal-cost.exp", 1]
    ids = [trip.attrib["id"] for trip in trips]
    yield from peer_rows("nguyen-peak", 0.5, "duaIterateMix", options, ids, ids[1::2])
    yield our_row("nguyen-peak", simroute.load(net=net, demand=demand), 0.5, jobs)


def ingolstadt(jobs: int | None) -> Iterator[dict]:
    net, demand = (data() / f"sumo/ingolstadt21/ingolstadt21.{kind}.xml" for kind in ("net", "rou"))
    # Without the scenario's end time, so that every trip is finished, as in duaIterate.
    configuration = RESULTS / "peers" / "ingolstadt21.sumocfg"
    root = ElementTree.Element("configuration")
    for name, value in {"net-file": net, "route-files": demand, "begin": 57600}.items():
        ElementTree.SubElement(root, name, value=str(value))
    ElementTree.ElementTree(root).write(configuration)
    scenario = simroute.load(configuration)
    for rate in (1.0, 0.0):
        yield our_row("ingolstadt21", scenario, rate, jobs)
    options = ["-n", net, "-t", demand, "-b", 57600]
    yield from peer_rows("ingolstadt21", 0, "duaIterate", options, scenario.world.trips.ids, ())


if __name__ == "__main__":
    studies = {"nguyen-peak": nguyen, "ingolstadt21": ingolstadt}
    given = arguments(__doc__, studies)
    (RESULTS / "peers").mkdir(parents=True, exist_ok=True)
    print_table([result for case in given.cases for result in studies[case](given.jobs)])
