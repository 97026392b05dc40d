"""The default method: all classes at once, by path-based gradient projection (Jayakrishnan et al., 1994)."""

import math
from collections.abc import Mapping
from dataclasses import replace

from simroute.model.routing.routes import RouteSet
from simroute.notes import Progress, no_progress
from simroute.planning.static.balance import find_choice_sets
from simroute.planning.static.problem import Equilibrium, Problem
from simroute.planning.static.rounds import balance
from simroute.planning.static.state import SolverState, solving

TYPICAL_WARM_GAP = 1e-3


def solve_gradient(
    problem: Problem,
    *,
    gap: float,
    max_iterations: int = 1000,
    start: Mapping[str, RouteSet] | None = None,
    progress: Progress = no_progress,
) -> Equilibrium:
    """Search for better routes and balance the known ones in turn, until every class's gap is at most `gap`."""
    if not start and any(vehicle_class.fuel_weight for vehicle_class in problem.classes):
        # Fuel has several stationary points. Descending from the unique solution for time finds a good one.
        timed = tuple(replace(vehicle_class, time_weight=1.0, fuel_weight=0.0) for vehicle_class in problem.classes)
        start = solve_gradient(replace(problem, classes=timed), gap=TYPICAL_WARM_GAP / 10).routes
    with solving(problem, start) as state:
        if start and max_iterations:
            # The routes of a nearby solution are mostly right. Searching before their flows are would find stray ones.
            state.load()
            _balance(state, TYPICAL_WARM_GAP, gap)
        for iteration in range(max_iterations + 1):
            state.load()
            gaps = state.gaps()
            state.record(gaps)
            if gaps.max() <= gap or iteration == max_iterations:
                break
            progress("Solving", max(math.log(gaps.max()) / math.log(min(gap, 0.5)), 0.0))
            state.adopt_new_routes()
            _balance(state, float(gaps.sum()), gap)
        return state.result(gaps, gap)


def _balance(state: SolverState, gap: float, target: float) -> None:
    choice_sets = find_choice_sets(state.routes, state.demand, len(state.links.total))
    balance(choice_sets, state.links, None, state.total_costs(), gap, target)
    state.routes.share[choice_sets.stored_route] = choice_sets.share
