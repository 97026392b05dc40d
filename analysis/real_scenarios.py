"""Users' SUMO scenarios, whole, at 50 % CAVs: are the vehicles that plain SUMO loads each in our accounts once?"""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from common import RESULTS, SUMO_HOME, arguments, data, plain_sumo, publish_table

import simroute

# San Jose's demand is a matrix. It is read as such, and also as the trips that SUMO's od2trips draws from it.
CASES = ["nguyen", "ingolstadt21", "bologna_pasubio", "wildau", "sanjose_bo4mob", "sanjose_bo4mob-trips", "A10KW"]
SAN_JOSE_SCALE = 0.03
TITLES = {
    "sanjose_bo4mob": f"sanjose_bo4mob at scale {SAN_JOSE_SCALE}, as a matrix",
    "sanjose_bo4mob-trips": f"sanjose_bo4mob at scale {SAN_JOSE_SCALE}, as od2trips' trips",
    "A10KW": "A10KW, from SUMO's `tools/game`",
}


def contents(folder: Path) -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def open_case(case: str, copy: Path) -> tuple[Path, simroute.Scenario, list[object]]:
    """The case's folder, its scenario, and plain SUMO's options. Those run in a copy, since they write beside it."""
    folder = SUMO_HOME / "tools/game" if case == "A10KW" else data() / "sumo" / case.removesuffix("-trips")
    shutil.copytree(folder, copy, copy_function=shutil.copyfile, dirs_exist_ok=True)
    copy.chmod(0o755)
    if not case.startswith("sanjose"):
        configuration = next(folder.glob("A10KW.sumocfg" if case == "A10KW" else "*.sumocfg"))
        return folder, simroute.load(configuration), ["-c", configuration.name]
    demand = [folder / name for name in ("additional.xml", "taz.xml", "od_filled.DERIVED.xml")]
    options = ["-n", "taz.xml", "-z", demand[2].name, "--scale", str(SAN_JOSE_SCALE), "-o", "trips.xml"]
    subprocess.run([SUMO_HOME / "bin/od2trips", *options], cwd=copy, check=True, capture_output=True)
    # Half the edge pairs that od2trips picks are not connected, so only the zones are kept.
    (copy / "trips.xml").write_text(re.sub(r' (from|to)="[^"]*"', "", (copy / "trips.xml").read_text()))
    if case.endswith("-trips"):
        scenario = simroute.load(net=folder / "net.xml", demand=[*demand[:2], copy / "trips.xml"])
    else:
        scenario = simroute.load(net=folder / "net.xml", demand=demand, scale=SAN_JOSE_SCALE)
    return (
        folder,
        scenario,
        ["-n", "net.xml", "-a", "additional.xml,taz.xml", "-r", "trips.xml"],
    )


def check(case: str, jobs: int | None) -> dict:
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "two/deep")
        folder, scenario, options = open_case(case, copy)
        before, out = contents(folder), RESULTS / "real" / case
        result = simroute.simulate(scenario, penetration=0.5, jobs=jobs, out=out)
        outputs = ["--tripinfo-output", "t.xml", "--tripinfo-output.write-undeparted", "--statistic-output", "s.xml"]
        plain_sumo(*options, *outputs, cwd=copy)
        theirs = {trip.attrib["id"] for trip in ElementTree.parse(copy / "t.xml").iter("tripinfo")}
        loaded = ElementTree.parse(copy / "s.xml").find("vehicles").get("loaded")
    ours, everyone = result.vehicles["vehicle"], result.validation.iloc[-1]
    log = (out / "runs" / everyone["run"] / "sumo.log").read_text()
    faults = {
        # od2trips numbers the vehicles of a matrix in its own way.
        "vehicles missing": 0 if case == "sanjose_bo4mob" else len(theirs - set(ours)),
        "vehicles counted twice": int(ours.duplicated().sum()),
        "routes rejected": log.count("valid route") + log.count("No connection") + int(everyone["rerouted"]),
        "input folder changed": int(contents(folder) != before),
    }
    return {
        "Scenario": TITLES.get(case, case),
        "Plain SUMO loads": f"{int(loaded):,}",
        "In our accounts": f"{len(ours):,}",
        "Of them background": int((result.vehicles["class"] == "background").sum()),
        "Teleports": int(everyone["teleports"]),
        "Faults": ", ".join(f"{count} {fault}" for fault, count in faults.items() if count) or "none",
    }


if __name__ == "__main__":
    given = arguments(__doc__, CASES)
    for case in given.cases:
        publish_table("users' scenarios", [check(case, given.jobs)], given.write)
