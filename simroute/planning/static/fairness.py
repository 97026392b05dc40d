"""How much longer the fleets' routes take than their pairs' quickest."""

from dataclasses import replace

import numpy as np

from simroute.model.basics.arrays import Floats, ratio, weighted_quantile
from simroute.model.classes import HUMAN, VehicleClass
from simroute.model.plan import Plan
from simroute.planning.static.problem import Problem
from simroute.planning.static.route_sets import UNUSED_SHARE
from simroute.planning.static.state import least_costs

DetourPercents = dict[str, tuple[float, float, float]]
"""By fleet, in percent: the mean, the 95th percentile and the worst."""


def quickest_times(plan: Plan, vehicle_class: VehicleClass, problem: Problem) -> Floats:
    """Return each pair's least time on the roads that the class may use, at the plan's flows."""
    scenario = plan.scenario
    # One class of no vehicles, on top of the final flows, sees plain times.
    untolled = replace(scenario.network, surcharge_s=np.zeros(len(scenario.network)))
    lone_class = VehicleClass(vehicle_class.name, np.zeros(len(scenario.demand)), first_mode=vehicle_class.first_mode)
    frozen = replace(problem, classes=(lone_class,), network=untolled, fixed_flow=plan.total_flow)
    return least_costs(frozen, plan.routes)[0]


def fleet_detours(plan: Plan, problem: Problem) -> DetourPercents:
    """Return each fleet's detours at the plan's flows, against the quickest of all routes."""
    fleets = [vehicle_class for vehicle_class in plan.classes if vehicle_class.name != HUMAN]
    if not fleets:
        return {}
    quickest = quickest_times(plan, fleets[0], problem)
    detours = {}
    for fleet in fleets:
        routes = plan.routes[fleet.name]
        vehicles = fleet.flow[routes.pair] * routes.probability
        percent = 100 * np.maximum(ratio(routes.totals(plan.link_time_s), quickest[routes.pair], 1.0) - 1, 0)
        worst = float(percent[(vehicles > 0) & (routes.probability > UNUSED_SHARE)].max())
        mean = float(np.average(percent, weights=vehicles))
        detours[fleet.name] = (mean, weighted_quantile(percent, vehicles, 0.95), worst)
    return detours
