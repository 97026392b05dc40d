"""Halfway plans, which put a redundant calibration run to use.

Below some rate the humans undo whatever the fleet does, and the link flows are those of a lower rate. Simulating them
again teaches nothing, while the flows between there and the next rate are never seen.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simroute.model.plan import Plan
from simroute.model.routing.routes import RouteSet
from simroute.planning.static.planner import StaticPlanner

# Flows this much nearer to the lower rate's than to the higher rate's are a repeat.
REPEAT = 0.1
# Of all flow. Rates that differ by less have nothing between them to explore.
WORTH_EXPLORING = 0.02


def with_halfway_plans(plans: Sequence[Plan], planner: StaticPlanner) -> list[Plan]:
    """Return the plans by rising rate, with each repeat replaced by routes halfway to the next rate's."""
    explored = list(plans)
    for number in range(1, len(plans) - 1):
        lower, middle, higher = (plan.total_flow for plan in plans[number - 1 : number + 2])
        ahead = np.abs(higher - middle).sum()
        if np.abs(middle - lower).sum() < REPEAT * ahead and ahead > WORTH_EXPLORING * middle.sum():
            routes = _half_way(plans[number], plans[number + 1])
            explored[number] = replace(planner.with_routes(plans[number], routes), is_halfway=True)
    return explored


def _half_way(plan: Plan, toward: Plan) -> RouteSet:
    """Return all traffic's routes in the two plans, mixed half and half."""
    parts = [
        (end.routes[vehicle_class.name], 0.5 * vehicle_class.flow / end.scenario.demand.flow)
        for end in (plan, toward)
        for vehicle_class in end.classes
    ]
    pairs: list[dict[tuple[int, ...], float]] = [{} for _ in range(len(plan.scenario.demand))]
    for routes, share in parts:
        for route, pair in enumerate(routes.pair.tolist()):
            links = tuple(routes.links_of(route).tolist())
            pairs[pair][links] = pairs[pair].get(links, 0.0) + share[pair] * routes.probability[route]
    probability = np.array([share for pair in pairs for share in pair.values()])
    return replace(RouteSet.from_lists([list(pair) for pair in pairs]), probability=probability)
