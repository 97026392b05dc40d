"""How far a study's savings would move if it were calibrated again."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from simroute.api.command import Command
from simroute.model.observed.fitted import Fitted
from simroute.model.plan import Plan
from simroute.notes import muted, no_progress
from simroute.report.study_tables import class_figures

_PREDICTED = {"time": "time_saving_percent", "fuel": "sumo_fuel_saving_percent"}

Spread = dict[tuple[float, str, str], float]


def calibration_spread(command: Command, plans: Sequence[Plan], rivals: Callable[[], list[Fitted]]) -> Spread:
    """By rate, class and quantity: the most points by which a rival fit's predicted saving differs from the kept one's.

    Rounding alone can end a calibration on other plans, which SUMO's seeds do not show.
    """

    def predicted(fit_plans: Sequence[Plan]) -> Spread:
        return {
            (plan.penetration, name, quantity): figures[column]
            for plan in fit_plans
            for name, figures in class_figures(plan, command.planner.compare(plan)).items()
            for quantity, column in _PREDICTED.items()
        }

    rates, spread = [plan.penetration for plan in plans], Spread()
    if not any(rates):
        return spread
    with muted():
        kept = predicted(plans)
        for fitted in rivals():
            rival = replace(command, scenario=command.scenario.replace(fitted=fitted), progress=no_progress)
            for key, saving in predicted(rival.plan_all(rates)).items():
                spread[key] = max(spread.get(key, 0.0), float(np.nan_to_num(abs(saving - kept[key]))))
    return spread
