"""What the dynamic planner and its calibration achieve on small scenarios, and how many constants they have.

Each case is calibrated at 0, 50 and 100 % CAVs, and then driven at five rates on fresh seeds. That is done once for
each value of ``--seeds``, and the last row's ± is the standard error that their scatter gives. SUMO's runs are kept,
so a repeat drives only the plans that changed. ``--set FIRST_RADIUS 0.3`` overrides a constant for one scoreboard.
"""

import argparse
import ast
import importlib
import logging
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean

import numpy as np
import random_roads
from common import RESULTS, load_case, print_table

import simroute
from simroute.calibration.dynamic.searches import Searches
from simroute.calibration.record import CalibrationRecord
from simroute.evidence.regret import Regret
from simroute.model.basics.seeds import nth_seed
from simroute.model.classes import HUMAN
from simroute.model.observed.replication import Replication
from simroute.notes import no_progress
from simroute.planning.choice import planner_for
from simroute.runs.executors import executing
from simroute.runs.replications import replicate
from simroute.runs.run_folder import RunFolder

CASES = ("braess-roads", "braess-peak", "city", "roads-1", "roads-2", "roads-3")
CALIBRATED, TESTED = (0.0, 0.5, 1.0), (0.0, 0.25, 0.5, 0.75, 1.0)
SEEDS = 6
FOLDER = RESULTS / "scoreboard"
# Numbers that name something and tune nothing.
LABELS = {"FIRST_SEED", "PREDICTING", "CHOOSING", "GOLDEN_RATIO", "BARRED"}
PACKAGES = ("simroute.assignment", "simroute.planning.dynamic", "simroute.calibration.dynamic")

Score = dict[str, float]


def constants() -> Iterator[tuple[str, str]]:
    """The module and name of every number, or tuple of numbers, at the top of one of their modules, but for labels."""
    for package in PACKAGES:
        for path in sorted(Path(importlib.import_module(package).__path__[0]).glob("[!_]*.py")):
            module = importlib.import_module(f"{package}.{path.stem}")
            assigned = [node for node in ast.parse(path.read_bytes()).body if isinstance(node, ast.Assign)]
            names = [name.id for node in assigned for name in ast.walk(node.targets[0]) if isinstance(name, ast.Name)]
            names = [name for name in names if name not in LABELS]
            yield from (
                (module.__name__, name) for name in names if isinstance(vars(module)[name], int | float | tuple)
            )


@contextmanager
def overriding(values: Mapping[str, object]) -> Iterator[None]:
    """Set constants wherever these packages know them. Compiled kernels keep the values that they were built with."""
    if unknown := set(values) - {name for _, name in constants()}:
        sys.exit(f"There is no constant {', '.join(unknown)}.")
    spaces = [vars(module) for path, module in sys.modules.items() if path.startswith(PACKAGES)]
    before = [(space, name, space[name]) for space in spaces for name in values if name in space]
    for space, name, _ in before:
        space[name] = values[name]
    yield
    for space, name, value in before:
        space[name] = value


def scenario_of(case: str, seed: int) -> simroute.Scenario:
    """``roads-N`` is the random scenario of that number."""
    if case.startswith("roads-"):
        roads = random_roads.make(int(case.removeprefix("roads-")), FOLDER / case / "input")
        return simroute.load(roads.configuration).with_settings(seed=seed, jobs=1)
    return load_case(case).with_settings(seed=seed, jobs=1)


def study(
    scenario: simroute.Scenario, folder: Path, calibrated: Sequence[float], tested: Sequence[float]
) -> tuple[CalibrationRecord, dict[float, list[Replication]]]:
    """The calibration, and the runs of each rate on fresh seeds."""
    with executing(scenario.settings, RunFolder(folder), no_progress) as executor:
        record = Searches(scenario, calibrated, executor, lambda _: None).run()
        planner, fitted = planner_for("dynamic"), scenario.replace(fitted=record.fitted)
        seeds = [nth_seed(scenario.settings.seed, 1 + number) for number in range(SEEDS)]
        plans = {rate: planner.plan(fitted, rate) for rate in tested}
        return record, {rate: replicate(executor, [(plans[rate], seed) for seed in seeds], "") for rate in tested}


def score(record: CalibrationRecord, tested: Mapping[float, Sequence[Replication]]) -> Score:
    """Savings and regrets are in percent, and errors in points. The baseline's own runs are not the planner's doing."""
    simulated_s = np.array([fmean(run.simulated_time_s for run in runs) for runs in tested.values()])
    predicted_s = np.array([runs[0].predicted_time_s for runs in tested.values()])
    saved, promised = (100 * (1 - time_s[1:] / time_s[0]) for time_s in (simulated_s, predicted_s))
    regrets = [Regret(runs) for rate, runs in tested.items() if 0 < rate < 1]
    rounds_s = [
        [run.simulated_time_s for run in record.runs if run.plan.penetration == rate] for rate in tested if rate
    ]
    return {
        "runs with CAVs": sum(map(len, rounds_s)),
        "worst setback": 100 * max(np.max(time_s / np.minimum.accumulate(time_s)) - 1 for time_s in rounds_s if time_s),
        "no CAVs (s)": simulated_s[0],
        "all CAVs (s)": simulated_s[-1],
        "saved at 100 %": saved[-1],
        "saved between": fmean(saved[:-1]) if regrets else np.nan,
        "error of saving": np.abs(promised - saved).mean(),
        "regret": 100 * fmean(regret.at_least(HUMAN) for regret in regrets) if regrets else np.nan,
        "at most": 100 * fmean(regret.at_most(HUMAN) for regret in regrets) if regrets else np.nan,
    }


def summary(scores: Mapping[str, Sequence[Score]]) -> list[dict[str, object]]:
    """A row for each case, and their mean."""
    columns = list(next(iter(scores.values()))[0])
    table = np.array([[list(seeded.values()) for seeded in case] for case in scores.values()])
    rows = [
        [case, *(f"{value:.1f}" for value in seeded.mean(axis=0))] for case, seeded in zip(scores, table, strict=True)
    ]
    cases, seeds = table.shape[:2]
    noise = np.sqrt(table.var(axis=1, ddof=1).sum(axis=0) / seeds) / cases if seeds > 1 else np.nan * table[0, 0]
    rows.append(
        ["mean", *(f"{mean:.1f} ± {error:.1f}" for mean, error in zip(table.mean(axis=(0, 1)), noise, strict=True))]
    )
    return [dict(zip(["case", *columns], row, strict=True)) for row in rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 100])
    parser.add_argument("--rates", type=float, nargs="+", help="calibrate and test at these, from 0 to 1")
    parser.add_argument("--rounds", type=int)
    parser.add_argument("--set", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"))
    parser.add_argument("--constants", action="store_true", help="list the constants, and drive nothing")
    given = parser.parse_args()
    names = [f"{module}.{name}" for module, name in constants()]
    print(*names * given.constants, f"{len(names)} constants\n", sep="\n")
    if given.constants:
        return
    logging.disable(logging.WARNING)

    def scored(case: str, seed: int) -> Score:
        scenario, began_s = scenario_of(case, seed).with_settings(rounds=given.rounds), time.process_time()
        studied = study(scenario, FOLDER / case, given.rates or CALIBRATED, given.rates or TESTED)
        spent_s = time.process_time() - began_s
        return score(*studied) | {"simroute (CPU-s)": spent_s}

    with overriding({name: ast.literal_eval(value) for name, value in given.set}):
        print_table(summary({case: [scored(case, seed) for seed in given.seeds] for case in given.cases}))


if __name__ == "__main__":
    main()
