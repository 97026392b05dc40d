"""What live feedback gains in an incident, and what it costs without one: trip times, paired by seed."""

from collections.abc import Callable

import numpy as np
from common import RESULTS, arguments, interval, publish_table

import simroute
from simroute.model.plan import Plan
from simroute.model.routing.replanner import Replanner
from simroute.notes import no_progress
from simroute.planning.choice import planner_for
from simroute.runs.executors import executing
from simroute.runs.replications import replicate
from simroute.runs.run_folder import RunFolder

SEEDS = range(1, 9)
MODEL, RATE, EVERY_S = "dynamic", 0.5, 60


def mean_times(plan: Plan, replanner: Callable[[Plan], Replanner] | None) -> dict[str, np.ndarray]:
    with executing(plan.scenario.settings, RunFolder(RESULTS / "live"), no_progress) as executor:
        runs = replicate(executor, [(plan, seed) for seed in SEEDS], "", replanner=replanner)
    return {
        name: np.array([run.measured.time_s[run.members()[name]].mean() for run in runs]) for name in ("cav", "all")
    }


def change(before: np.ndarray, after: np.ndarray) -> str:
    percent = 100 * (after - before) / before.mean()
    return f"{interval(percent, signed=True)} %"


def compare(label: str, scenario: simroute.Scenario) -> dict:
    planner = planner_for(MODEL)
    plan = planner.plan(scenario, RATE)
    planned, live = (mean_times(plan, replanner) for replanner in (None, planner.replanner))
    return {
        "Case": label,
        "Planned (s)": f"{planned['cav'].mean():.1f}",
        "Live (s)": f"{live['cav'].mean():.1f}",
        "Live against planned": change(planned["cav"], live["cav"]),
        "Everyone, live against planned": change(planned["all"], live["all"]),
    }


if __name__ == "__main__":
    scales = {"off-peak": None, "rush-hour": 1.0}
    given = arguments(__doc__, scales)
    for case in given.cases:
        scenario = simroute.load("city-incident", scale=scales[case])
        calibration = simroute.calibrate(scenario, model=MODEL, penetration=RATE, jobs=given.jobs, out=RESULTS / "live")
        fitted = calibration.scenario.with_settings(live=EVERY_S, jobs=given.jobs)
        incidents = {"with the incident": fitted, "without": fitted.replace(incidents=())}
        rows = [compare(f"{case}, {name}", variant) for name, variant in incidents.items()]
        publish_table("live feedback", rows, given.write)
