"""assign and both planners beside SUMO's duaIterate.py, duaIterateMix.py and rerouting device, on the same trips.

Each result is kept in its own file, so the script can be stopped and started again. TOOLS names some to run.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from common import RESULTS, SUMO_HOME, arguments, clocks, load_case, print_table, publish_table, title, trip_times
from plain_runs import drive, fresh_seeds, mean_time_s, regret

import simroute

CASES = ("braess-roads", "braess-peak", "city", "nguyen-peak", "ingolstadt21", "bologna_pasubio")
# It takes hours, so it is run only if it is named, and after analysis/assignment.py, whose assignment it takes over.
CITY = "helsinki"
# The most that a calibration at two rates takes by default.
PEER_RUNS = 16

Rows = list[dict[str, object]]


class Case:
    """A scenario, and its trips as an export has them. Every run goes on until all have arrived."""

    def __init__(self, name: str, jobs: int) -> None:
        self.scenario, self.folder, self.jobs = load_case(name).with_settings(jobs=jobs), RESULTS / "peers" / name, jobs
        trips = self.scenario.world.trips
        self.modes = {
            name: self.scenario.demand.mode[legs[0]] for name, legs in zip(trips.ids, trips.legs, strict=True)
        }

    def export(self, scenario: simroute.Scenario, rate: float, name: str) -> tuple[Path, simroute.Solution]:
        solution = simroute.export(scenario, penetration=rate, measure=False, drain=True, out=self.folder / name)
        return self.folder / name / "scenario.sumocfg", solution

    @cached_property
    def configuration(self) -> Path:
        return self.export(self.scenario, 0, "inputs")[0]

    def trips(self, name: str, part: slice = slice(None), kind: dict[str, str] | None = None) -> Path:
        """The exported vehicles without their routes. `kind` has the attributes of a type of their own."""
        exported = ElementTree.parse(self.configuration.with_name("routes.rou.xml"))
        root = ElementTree.Element("routes")
        root.extend(exported.findall("vType"))
        typed = {} if kind is None else {"type": name}
        if kind is not None:
            ElementTree.SubElement(root, "vType", kind | {"id": name})
        for vehicle in list(exported.iter("vehicle"))[part]:
            driven = next(vehicle.iter("route")).attrib["edges"].split()
            ElementTree.SubElement(root, "trip", vehicle.attrib | typed | {"from": driven[0], "to": driven[-1]})
        ElementTree.ElementTree(root).write(self.folder / name)
        return self.folder / name

    def only_type(self) -> dict[str, str] | None:
        """The attributes of the type that all vehicles have, if there is one."""
        files = [ElementTree.parse(file) for file in self.configuration.parent.glob("*.[ar][do][du].xml")]
        used = {vehicle.get("type") for file in files for vehicle in file.iter("vehicle")}
        known = {None: {}} | {kind.get("id"): kind.attrib for file in files for kind in file.iter("vType")}
        return known.get(*used) if len(used) == 1 else None

    def row(self, tool: str, rate: float, runs: int, spent: np.ndarray, configuration: Path, *options: object) -> dict:
        driven = drive(configuration, self.folder / "driven" / tool, self.modes, *options, jobs=self.jobs)
        figures = {"time": mean_time_s(driven), "regret": regret(driven) if rate == 0 else None}
        return {"tool": tool, "rate": rate, "runs": runs, "wall": spent[0], "processor": spent[1]} | figures

    def planner(self, model: str, rates: tuple[float, ...]) -> Rows:
        before = clocks()
        calibration = simroute.calibrate(self.scenario, model=model, penetration="0,1", out=self.folder / model)
        spent, table, rows = clocks() - before, calibration.table, []
        times = table.groupby("penetration")["simulated_time_s"]
        setback = (table["simulated_time_s"] / times.transform(lambda rounds_s: rounds_s.cummin().shift())).max() - 1
        for rate in rates:
            configuration, solution = self.export(calibration.scenario, rate, f"{model}-{rate}")
            predicted = solution.classes.loc["all", "mean_time_s"]
            figures = {"predicted": predicted, "setback": setback, "failed": table["failed_percent"].max()}
            rows.append(self.row(model, rate, len(table), spent, configuration) | figures)
        return rows

    def audited(self, routes: Path | str) -> dict[str, object]:
        options = {"drain": True, "jobs": self.jobs, "seeds": len(fresh_seeds(len(self.modes)))}
        found = simroute.audit(self.configuration, routes=routes, **options).summary["baseline"]
        return {"audit": [found["regret"], found["regret_at_most"]]}

    def assigned(self) -> Rows:
        """From trips without routes, as duaIterate gets them."""
        if self.folder.name == CITY:
            found = json.loads(((out := RESULTS / "assignment" / f"{CITY}-1") / "row.json").read_text())
            runs, spent = found["SUMO runs"], np.full(2, sum(map(float, found["simroute, SUMO (CPU-s)"].split(","))))
        else:
            tree, given = ElementTree.parse(self.configuration), self.configuration.with_name("trips.sumocfg")
            next(tree.iter("route-files")).set("value", str(self.trips("trips.xml")))
            tree.write(given)
            before, out = clocks(), self.folder / "assign"
            runs = simroute.assign(given, drain=True, jobs=self.jobs, out=out).summary["sumo_runs"]
            spent = clocks() - before
        return [self.row("assign", 0, runs, spent, out / "scenario.sumocfg") | self.audited(out / "routes.rou.xml")]

    def shifted(self) -> Rows:
        """The dynamic plan with no CAVs, if each seed had departures of its own."""
        configuration = self.folder / "dynamic-0/scenario.sumocfg"
        driven = drive(configuration, self.folder / "driven/shifted", self.modes, jobs=self.jobs, shifting=True)
        figures = {"time": mean_time_s(driven), "regret": regret(driven)}
        return [{"tool": "dynamic, departures shifted", "rate": 0, "runs": "", "wall": 0, "processor": 0} | figures]

    def rerouting(self) -> Rows:
        device = "--device.rerouting.probability", 1, "--device.rerouting.period", 60
        return [
            self.row("rerouting device", 0, 0, np.zeros(2), self.configuration, "-r", self.trips("trips.xml"), *device)
        ]

    def iterate(self, script: str, folder: Path, steps: range, *options: object) -> None:
        """Run some steps of one of SUMO's assignment scripts."""
        given = {option.tag: option.get("value") for option in ElementTree.parse(self.configuration).iter()}
        beside = self.configuration.with_name
        command = [sys.executable, SUMO_HOME / f"tools/assign/{script}.py", "-n", beside(given["net-file"])]
        command += ["-b", int(float(given.get("begin", 0))), "-f", steps.start, "-l", steps.stop, *options]
        if additional := [beside(name) for name in given.get("additional-files", "").split(",") if name]:
            command += ["-+", ",".join(map(str, additional))]
            if script == "duaIterate":
                command += ["duarouter--additional-files", additional[0], "duarouter--vtype-output", "NUL"]
        for step in steps:  # the peer sends a scenario's own outputs to these, and does not make them
            beside(f"{step:03}").mkdir(exist_ok=True)
        folder.mkdir(exist_ok=True)
        subprocess.run(list(map(str, command)), cwd=folder, check=True, capture_output=True)

    def iterated(self, script: str, rate: float) -> Rows:
        if not rate:
            options = ["-t", self.trips("trips.xml")]
        elif (kind := self.only_type()) is None:
            return []  # duaIterateMix takes exactly one type per class
        else:
            options = ["-t", self.trips("humans.xml", slice(0, None, 2), kind)]
            options += ["-r", self.trips("cavs.xml", slice(1, None, 2), kind), "--mix", "--marginal-cost.exp", 1]
        before = clocks()
        self.iterate(script, self.folder / script, range(PEER_RUNS), *options)
        spent, files = clocks() - before, best_routes(self.folder / script, PEER_RUNS)
        audit = {} if rate else self.audited(files)
        return [self.row(script, rate, PEER_RUNS, spent, self.configuration, "-r", files) | audit]


def best_routes(folder: Path, steps: int) -> str:
    """The route files of a peer's best iteration, by its own runs."""
    iterations = (folder / f"{step:03}" for step in range(steps))
    best = min(iterations, key=lambda step: np.mean(list(trip_times(next(step.glob("tripinfo*"))).values())))
    routes = next(ElementTree.parse(next(best.glob("*.sumocfg"))).iter("route-files")).attrib["value"]
    return ",".join(str(best / name) for name in routes.split(","))


TOOLS: dict[str, Callable[[Case], Rows]] = {
    "dynamic": partial(Case.planner, model="dynamic", rates=(0, 0.25, 0.5, 0.75, 1)),
    "shifted": Case.shifted,
    "static": partial(Case.planner, model="static", rates=(0, 1)),
    "assign": Case.assigned,
    "duaIterate": partial(Case.iterated, script="duaIterate", rate=0),
    "rerouting": Case.rerouting,
    "duaIterateMix": partial(Case.iterated, script="duaIterateMix", rate=0.5),
}


def shown(case: str, row: dict, selfish: dict) -> dict[str, object]:
    def percent(share: float | None) -> str:
        return "" if share is None else f"{100 * share:.1f}"

    compared = row["rate"] and "predicted" in row
    return {
        "case": case,
        "routes of": row["tool"],
        "CAVs": f"{row['rate']:.0%}",
        "SUMO runs": row["runs"],
        "wall, processor (s)": f"{row['wall']:.0f}, {row['processor']:.0f}",
        "trip time (s)": f"{row['time']:.1f}",
        "regret (%)": percent(row["regret"]),
        "saved (%)": percent(1 - row["time"] / selfish["time"] if compared else None),
        "predicted (%)": percent(1 - row["predicted"] / selfish["predicted"] if compared else None),
        "worst setback (%)": percent(row.get("setback")),
        "most failed (%)": percent(row["failed"] / 100 if "failed" in row else None),
    }


def published(case: str, row: dict) -> dict[str, object]:
    return {
        "Scenario": title(case),
        "Routes of": row["tool"],
        "SUMO runs": row["runs"] or "",
        "CPU-s": round(row["processor"]) or "",
        "Mean trip (s)": f"{row['time']:.1f}",
        "Regret by `audit` (%)": " to ".join(f"{100 * share:.1f}" for share in row.get("audit", ())),
        "By the script (%)": f"{100 * max(row['regret'], 0):.1f}",
    }


if __name__ == "__main__":
    asked = arguments(__doc__, CASES)
    for name in asked.cases:
        case, table, selfish = Case(name, asked.jobs or 2), [], []
        for tool in os.environ.get("TOOLS", ",".join(TOOLS)).split(","):
            if not (kept := case.folder / f"{tool}.json").exists():
                case.folder.mkdir(parents=True, exist_ok=True)
                kept.write_text(json.dumps(TOOLS[tool](case)))
            rows = json.loads(kept.read_text())
            table += [shown(name, row, rows[0]) for row in rows]
            selfish += [published(name, row) for row in rows if tool in ("assign", "duaIterate", "rerouting")]
        if table:
            print_table(table)
        if selfish:
            publish_table("peers", selfish, asked.write)
