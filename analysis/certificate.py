"""The certificate against an experiment, on seeded random small scenarios.

baselines   Is any baseline certified whose regret by experiment is over the limit, and how many are certified?
audits      Does audit refuse deliberately bad routes, and do its two figures bracket the experiment's?

Each scenario adds a line to a results file, and is not run again: delete the file when the product has changed.
"""

import argparse
import json
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean, median
from typing import Any

import experiment
import random_roads
from common import RESULTS, print_table, publish_table

import simroute

LIMIT = 0.025
# The experiment's noise, in standard errors.
NOISE = 2
# A second look drives this many times the trials.
SECOND_LOOK = 4
# Those before it were used in developing the method.
FIRST_SCENARIO = 400
FEATURES = ("zones", "stops", "via", "default lane", "closures", "calibrator", "over 2,000 vehicles")

Row = dict[str, Any]


def check_baseline(seed: int, folder: Path, trials: int = experiment.TRIALS, features: bool = True) -> Row:
    """The certificate that assign gives one scenario, and the experiment on the routes that it writes."""
    roads, start = random_roads.make(seed, folder, features), time.perf_counter()
    summary = simroute.assign(roads.configuration, out=folder / "export", jobs=1).summary
    product_s = time.perf_counter() - start
    # A certificate that was refused cannot be false.
    trials *= bool(summary["baseline"]["in_equilibrium"])
    judged = _judge(summary, roads, folder / "export/scenario.sumocfg", None, trials)
    return _about(seed, roads) | {"product_s": product_s} | judged


def check_audits(seed: int, folder: Path, trials: int = experiment.TRIALS, features: bool = True) -> Row:
    """The audit and the experiment on each of one scenario's bad route files."""
    roads, good = random_roads.make(seed, folder, features), folder / "export/routes.rou.xml"
    if not good.exists():
        simroute.assign(roads.configuration, out=good.parent, jobs=1)
    files = {"one road": random_roads.all_on_one_road(roads, folder / "one-road.rou.xml")}
    if len({vehicle.type for vehicle in roads.vehicles}) > 1:
        files["one type"] = random_roads.one_type_wrong(roads, folder / "one-type.rou.xml", good)
    files["one period"] = random_roads.one_period_wrong(roads, folder / "one-period.rou.xml", good)
    audits = []
    for fault, file in files.items():
        summary = simroute.audit(roads.configuration, routes=file, jobs=1).summary
        audits.append({"fault": fault} | _judge(summary, roads, roads.configuration, file, trials))
    return _about(seed, roads) | {"audits": audits}


def shown_bad(row: Row, figure: str = "regret") -> bool:
    """Whether the experiment's figure is over the limit by more than its noise."""
    return row["experiment"][figure] - NOISE * row["experiment"][f"{figure}_error"] > LIMIT


def falsely_certified(row: Row, figure: str = "regret") -> bool:
    return bool(row["certified"]) and shown_bad(row, figure)


def bracketed(row: Row, figure: str = "regret") -> bool:
    """Whether the experiment's figure lies between the product's two, within its noise."""
    if row["regret"] is None or row["regret_at_most"] is None:
        return False
    # A driver who is misled by few seeds loses time, but regret itself is never below zero.
    measured, noise = max(0.0, row["experiment"][figure]), NOISE * row["experiment"][f"{figure}_error"]
    return row["regret"] - noise <= measured <= row["regret_at_most"] + noise


def _about(seed: int, roads: random_roads.Roads) -> Row:
    return {"seed": seed, "signals": roads.signals, "features": roads.features, "description": roads.description}


def _judge(
    summary: Mapping[str, Any], roads: random_roads.Roads, configuration: Path, routes: Path | None, trials: int
) -> Row:
    """The product's claim beside the experiment. A certificate in doubt gets a closer look, on fresh seeds."""
    measure = partial(experiment.measure, configuration, routes, original=roads.configuration)
    baseline, measured = summary["baseline"], measure(trials) if trials else None
    row = {
        "certified": baseline["in_equilibrium"],
        "regret": baseline["regret"],
        "regret_at_most": baseline.get("regret_at_most"),
        "sumo_runs": summary.get("sumo_runs"),
        "experiment": measured,
    }
    if measured and row["certified"] and LIMIT < measured["regret"] < LIMIT + 2 * NOISE * measured["regret_error"]:
        closer = measure(SECOND_LOOK * trials, experiment.FIRST_SEED + experiment.SEEDS * experiment.SEED_SPACING)
        row |= {"first_look": measured, "experiment": closer | {"cpu_s": measured["cpu_s"] + closer["cpu_s"]}}
    return row


def _percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.1f}"


def _cells(row: Row) -> Row:
    measured = row["experiment"] or defaultdict(lambda: None)
    return {
        "certified": "FALSELY" if falsely_certified(row) else "yes" if row["certified"] else "no",
        "regret (%)": _percent(row["regret"]),
        "at most (%)": _percent(row["regret_at_most"]),
        **{
            f"{title} (% ± s.e.)": f"{_percent(measured[figure])} ± {_percent(measured[f'{figure}_error'])}"
            for title, figure in (("experiment", "regret"), ("phase-blind", "phase_blind"))
        },
    }


def _by_feature(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """A scenario counts under each feature that it has."""
    groups = {f"with {feature}": [row for row in rows if feature in row["features"]] for feature in FEATURES}
    return {name: group for name, group in groups.items() if group}


def print_baselines(rows: Sequence[Row], write: bool) -> None:
    print_table(
        [
            {"seed": row["seed"], "signals": row["signals"], **_cells(row), "SUMO runs": row["sumo_runs"]}
            | {"product (s)": round(row["product_s"])}
            for row in rows
        ]
    )
    kinds = sorted({row["signals"] for row in rows})
    groups = {f"signals: {kind}": [row for row in rows if row["signals"] == kind] for kind in kinds}
    tried = [row["experiment"] for row in rows if row["experiment"]]
    summary = [
        {
            "Kind": kind,
            "Scenarios": len(group),
            "Certified": sum(bool(row["certified"]) for row in group),
            "Falsely": sum(map(falsely_certified, group)),
            "Median SUMO runs": round(median(row["sumo_runs"] for row in group)),
        }
        for kind, group in (groups | _by_feature(rows) | {"all": rows}).items()
    ]
    publish_table("certificates", summary, write)
    if tried:
        error, placebo = median(one["regret_error"] for one in tried), fmean(one["placebo"] for one in tried)
        print(f"The experiment: median standard error {_percent(error)} %, mean placebo {_percent(placebo)} %.")


def print_audits(rows: Sequence[Row], write: bool) -> None:
    audits = [row | audit for row in rows for audit in row["audits"]]
    print_table([{name: audit[name] for name in ("seed", "signals", "fault")} | _cells(audit) for audit in audits])
    groups = {fault: [a for a in audits if a["fault"] == fault] for fault in sorted({a["fault"] for a in audits})}
    summary = [
        {
            "Fault or feature": fault,
            "Files": len(group),
            "Bad by experiment": sum(map(shown_bad, group)),
            "Of those, refused": sum(shown_bad(audit) and not audit["certified"] for audit in group),
            "The two figures bracket the experiment": sum(map(bracketed, group)),
        }
        for fault, group in (groups | _by_feature(audits) | {"all": audits}).items()
    ]
    publish_table("audits", summary, write)


def main() -> None:
    modes = {"baselines": (check_baseline, print_baselines), "audits": (check_audits, print_audits)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mode", nargs="?", choices=modes, default="baselines")
    parser.add_argument("--scenarios", type=int, default=100)
    parser.add_argument("--first", type=int, default=FIRST_SCENARIO, help="the seed of the first scenario")
    parser.add_argument("--trials", type=int, default=experiment.TRIALS, help="changes of route in each experiment")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path, default=RESULTS / "certificate")
    parser.add_argument("--write", action="store_true", help="put the summary into the manual")
    options = parser.parse_args()
    check, show = modes[options.mode]
    options.out.mkdir(parents=True, exist_ok=True)
    results = options.out / f"{options.mode}.jsonl"
    results.touch()
    rows = {row["seed"]: row for row in map(json.loads, results.read_text().splitlines())}
    seeds, failures = range(options.first, options.first + options.scenarios), []
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        missing = [seed for seed in seeds if seed not in rows]
        jobs = {pool.submit(check, seed, options.out.absolute() / str(seed), options.trials): seed for seed in missing}
        for job in as_completed(jobs):
            if error := job.exception():
                failures.append(f"Scenario {jobs[job]} failed, and is in no table: {error!r}")
                continue
            rows[jobs[job]] = job.result()
            with results.open("a") as file:
                print(json.dumps(job.result()), file=file)
    if finished := [rows[seed] for seed in seeds if seed in rows]:
        show(finished, options.write)
    if failures:
        raise SystemExit("\n".join(failures))


if __name__ == "__main__":
    main()
