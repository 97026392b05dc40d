"""What each rule of the dynamic planner and its fit is worth: one measure, with the rule and without it.

A rule is switched off by an extreme value of its constants. The fit's and the planner's rules are judged on the runs
of the scoreboard, with no further SUMO run. The error of the saving calibrates the random scenarios again.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from statistics import fmean

import numpy as np
import scoreboard
from common import arguments, publish_table

import simroute
from simroute.calibration.dynamic.residuals import fit_physics, most_telling, offsets_near, residuals_of
from simroute.calibration.record import CalibrationRecord
from simroute.model.classes import ALL, HUMAN
from simroute.model.observed.queue_fit import QueueFit
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.planning.dynamic.planner import improve, problem_of
from simroute.planning.dynamic.starts import following

REFITS = 2


@dataclass(frozen=True, eq=False)
class Study:
    """One case of the scoreboard, on its first seed."""

    case: str
    scenario: simroute.Scenario
    record: CalibrationRecord
    tested: Mapping[float, Sequence[Replication]]

    @classmethod
    def of(cls, case: str) -> "Study":
        scenario, rates = scoreboard.scenario_of(case, 0), (scoreboard.CALIBRATED, scoreboard.TESTED)
        return cls(case, scenario, *scoreboard.study(scenario, scoreboard.FOLDER / case, *rates))


def time_error(study: Study) -> float:
    """Fit the calibration's runs anew. The error on the fresh runs, by link and moment, in percent of all time."""
    scenario, kept = study.scenario, study.record.kept
    runs = [study.record.runs[0], kept[0], *(run for run in study.record.runs if run.plan.penetration)]
    problem, errors = problem_of(scenario, 0), []
    for _ in range(REFITS):
        fit = QueueFit(fit_physics(problem, most_telling(problem, runs)))
        problem = problem_of(scenario.replace(fitted=replace(scenario.fitted, queues=fit)), 0)
    known = [residuals_of(problem, run) for run in runs]
    offsets = np.array([offsets_near(problem, run, known).seconds for run in kept])
    for rate, fresh in study.tested.items():
        weights = [np.interp(rate, scoreboard.CALIBRATED, only) for only in np.eye(len(kept))]
        offset_s, found = np.tensordot(weights, offsets, 1), [residuals_of(problem, run) for run in fresh]
        wrong_s = np.abs(sum(run.excess_s.dense() - run.count.dense() * offset_s for run in found)).sum()
        errors.append(100 * wrong_s / sum(run.measured.time_s.sum() for run in fresh))
    return fmean(errors)


def planned(study: Study, rate: float) -> Plan:
    """In the fitted model, from the baseline's routes and with no trust region."""
    problem = problem_of(study.scenario.replace(fitted=study.record.fitted), rate)
    start = following(problem, study.tested[0][0].plan)
    return improve(problem, start, np.full(len(study.scenario.network), np.inf))


def gap(study: Study) -> float:
    return 100 * planned(study, 0.5).convergence.gaps[HUMAN]


def model_saving(study: Study) -> float:
    return 100 * (1 - planned(study, 1).mean_time_s[ALL] / study.tested[0][0].predicted_time_s)


def column(name: str, studied: Callable[[Study], Study]) -> Callable[[Study], float]:
    """One of the scoreboard's, for the random scenarios, whose runs are cheap."""

    def measure(study: Study) -> float:
        if not study.case.startswith("roads-"):
            return np.nan
        study = studied(study)
        return scoreboard.score(study.record, study.tested)[name]

    return measure


MEASURES = {"Time error": time_error, "Humans' gap": gap, "Saving in the model": model_saving}
RULES: list[tuple[str, dict[str, float], Sequence[str]]] = [
    ("Fitted headways", {"SPREAD": 1e-9}, ["Time error"]),
    ("Replaying earlier runs with long queues", {"REPLAYED_RUNS": 2}, ["Time error"]),
    ("Not blaming a road for a full one ahead", {"FULL_SHARE": 1e3}, ["Time error"]),
    ("Friction", {"FRICTION_SHARE": 0}, ["Time error"]),
    # The time error is by knot, so fewer knots would flatter it.
    ("Offsets by time", {"KNOT_STEPS": 10**6}, ["error of saving"]),
    ("Offsets from similar runs", {"SIMILAR": 1e9}, ["Time error"]),
    ("Offsets over the signals' cycle", {"PHASES": 1}, ["Time error"]),
    ("More iterations in a small network", {"MOST_DRAWS": 10}, ["Humans' gap"]),
    ("Repeated searches", {"SEARCHES": 1}, ["Humans' gap"]),
    ("Trying a lone fleet's routes one by one", {"TRIED_SHARE": 1}, ["Saving in the model"]),
]


def rows(studies: Sequence[Study]) -> list[dict[str, object]]:
    @cache
    def with_all_rules(name: str) -> float:
        return np.nanmean(list(map(MEASURES.get(name) or column(name, lambda study: study), studies)))

    table = []
    for rule, values, names in RULES:
        again = cache(lambda study: Study.of(study.case))
        with scoreboard.overriding(values):
            without = [np.nanmean(list(map(MEASURES.get(name) or column(name, again), studies))) for name in names]
        table.append(
            {"Rule": rule, "Measure": "; ".join(names).capitalize().replace("cavs", "CAVs")}
            | {"With it": "; ".join(f"{with_all_rules(name):.1f}" for name in names)}
            | {"Without it": "; ".join(f"{figure:.1f}" for figure in without)}
        )
    return table


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    given = arguments(__doc__, scoreboard.CASES)
    publish_table("rules", rows([Study.of(case) for case in given.cases]), given.write)
