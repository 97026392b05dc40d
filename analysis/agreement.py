"""Users' scenarios against plain SUMO: with no route changed, and then through assign and the audit of its result.

Each scenario adds a line to a results file, and is not run again: delete the file when the product has changed.
"""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from statistics import fmean
from xml.etree import ElementTree

from common import RESULTS, SUMO_HOME, arguments, data, interval, plain_sumo, publish_table
from real_scenarios import SAN_JOSE_SCALE, open_case

import simroute
from simroute.assignment.plans import own_routes
from simroute.microsim.simulation import prepare, run_task

GAMES = sorted(path.stem for path in (SUMO_HOME / "tools/game").glob("*.sumocfg"))
PUBLIC = ["nguyen", "wildau", "ingolstadt21", "bologna_pasubio", "bologna_acosta", "sanjose_bo4mob", "helsinki"]
# These games are long, and their signals wait for a player. One iteration is enough to compare assign with audit.
ROUNDS = {"A10KW": 1, "cross_demo": 1, "fokr_bs_demo": 1}
# Where SUMO draws the demand, so many seeds on each side.
RANDOM_SEEDS = 6
# What a written vehicle need not repeat of its element: its route, and when the vehicles of a flow leave.
REPLACED = {"id", "type", "depart", "route", "reroute", "begin", "end", "number", "period", "vehsPerHour", "perHour"}
REPLACED |= {"probability", *(end + kind for end in ("from", "to") for kind in ("", "Junction", "XY", "LonLat"))}


def copied(case: str, copy: Path) -> Path:
    """The case's configuration in a copy of its folder, since plain SUMO writes beside it."""
    if case == "sanjose_bo4mob":  # its matrix becomes trips between its zones
        open_case(f"{case}-trips", copy)
        options = {"net-file": "net.xml", "additional-files": "additional.xml,taz.xml", "route-files": "trips.xml"}
        content = "".join(f'<{name} value="{value}"/>' for name, value in options.items())
        (copy / "trips.sumocfg").write_text(f"<configuration>{content}</configuration>")
        return copy / "trips.sumocfg"
    folder = SUMO_HOME / "tools/game" if case in GAMES else data() / "sumo" / case
    shutil.copytree(folder, copy, copy_function=shutil.copyfile)
    copy.chmod(0o755)
    configuration = next(copy.glob(f"{case}.sumocfg" if case in GAMES else "*.sumocfg"))
    if case == "fokr_bs_demo":  # it jams, and its whole hour then takes over ten minutes a run
        configuration.write_text(configuration.read_text().replace('<end value="16:0:0"', '<end value="15:10:0"'))
    return configuration


def ended_s(tripinfo: Path) -> dict[str, float]:
    """The trips that ended, with their wait to enter."""
    trips = (trip.attrib for trip in ElementTree.parse(tripinfo).iter("tripinfo") if not trip.get("vaporized"))
    ended = (trip for trip in trips if float(trip["arrival"]) >= 0)
    return {trip["id"]: float(trip["duration"]) + float(trip["departDelay"]) for trip in ended}


def unchanged(configuration: Path, scenario: simroute.Scenario) -> str:
    """Our run of the scenario's own routes beside plain SUMO's."""
    is_exact, pairs = scenario.world.own_files is not None, []
    for seed in range(scenario.settings.seed, scenario.settings.seed + (1 if is_exact else 1000 * RANDOM_SEEDS), 1000):
        with tempfile.TemporaryDirectory() as folder:
            run_task(prepare(own_routes(scenario), seed), Path(folder))
            plain = ["--tripinfo-output", f"{folder}/plain.xml", "--human-readable-time", "false"]
            plain_sumo("-c", configuration, "--seed", seed, *plain)
            pairs.append([ended_s(Path(folder, name)) for name in ("tripinfo.xml", "plain.xml")])
    if is_exact:
        [(ours, theirs)] = pairs
        return f"{len(ours.items() & theirs.items()):,} of {len(ours.keys() | theirs.keys()):,} trips the same"
    sides = [[fmean(run.values()) for run in side] for side in zip(*pairs, strict=True)]
    return " against ".join(f"{interval(s)} s" for s in sides)


def changed_vehicles(scenario: simroute.Scenario, routes: Path) -> int:
    """How many of the written vehicles say something else than their elements did, apart from their routes."""

    def said(element: ElementTree.Element) -> tuple[dict[str, str], list[str]]:
        keys = [param.attrib["key"] for param in element.findall("param") if "rerouting" not in param.attrib["key"]]
        return {name: value.strip() for name, value in element.items() if name not in REPLACED}, keys

    given = {}
    for path in (path for path in scenario.provenance.files if ".xml" in path.name and ".net." not in path.name):
        content = subprocess.run(["zcat", "-f", path], check=True, capture_output=True).stdout
        tags = ("vehicle", "trip", "flow")
        given |= {e.get("id", "").strip(): said(e) for e in ElementTree.fromstring(content).iter() if e.tag in tags}
    written = {vehicle.attrib["id"]: said(vehicle) for vehicle in ElementTree.parse(routes).iter("vehicle")}
    return sum(new != given.get(name, given.get(name.rpartition(".")[0])) for name, new in written.items())


def verdict(found: dict) -> str:
    regret = f"{100 * found['regret']:.1f} to {100 * found['regret_at_most']:.1f} %"
    outcome = "locked up" if found["gridlocked"] else regret + ", certified" * bool(found["in_equilibrium"])
    return f"{found['mean_time_s']:.1f} ± {found['time_margin_s']:.1f} s, {outcome}"


def check(case: str, jobs: int | None) -> dict:
    parts = {"sanjose_bo4mob": f" × {SAN_JOSE_SCALE}", "fokr_bs_demo": ", its first ten minutes"}
    row = {"Scenario": case + parts.get(case, "")}
    with tempfile.TemporaryDirectory() as scratch:
        configuration, out = copied(case, Path(scratch, "two/deep")), RESULTS / "agreement" / case
        try:
            scenario = simroute.load(configuration)
        except simroute.InputError as error:
            print(error)
            row["No route changed"] = f"refused: {str(error).partition(': ')[2].partition('. ')[0]}"
            return row | dict.fromkeys(["Vehicles changed", "`assign`", "SUMO runs", "`audit` of its result"], "")
        row["No route changed"] = unchanged(configuration, scenario)
        print(row, flush=True)
        assigned = simroute.assign(scenario, out=out, jobs=jobs, rounds=ROUNDS.get(case)).summary
        audited = simroute.audit(out / "scenario.sumocfg", jobs=jobs).summary
        return row | {
            "Vehicles changed": changed_vehicles(scenario, out / "routes.rou.xml"),
            "`assign`": verdict(assigned["baseline"]),
            "SUMO runs": assigned["sumo_runs"],
            "`audit` of its result": verdict(audited["baseline"]),
        }


if __name__ == "__main__":
    given, results = arguments(__doc__, PUBLIC + GAMES), RESULTS / "agreement.jsonl"
    RESULTS.mkdir(parents=True, exist_ok=True)
    results.touch()
    for case in given.cases:
        rows = dict(map(json.loads, results.read_text().splitlines()))
        if case not in rows:
            rows[case] = check(case, given.jobs)
            with results.open("a") as file:
                print(json.dumps([case, rows[case]]), file=file)
        publish_table("agreement", [rows[case]], given.write)
