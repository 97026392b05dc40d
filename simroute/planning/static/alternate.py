"""The paper's procedure: the humans by the method of successive averages, then each fleet's best response, in turn."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from simroute.kernels.compiled import kernel
from simroute.model.basics.arrays import Floats
from simroute.model.classes import HUMAN
from simroute.model.routing.routes import RouteSet
from simroute.notes import Progress, no_progress
from simroute.planning.static.gradient import solve_gradient
from simroute.planning.static.link_costs import Links, price_links
from simroute.planning.static.problem import Equilibrium, Problem
from simroute.planning.static.route_store import Routes, add_flows
from simroute.planning.static.state import solving

# Successive averages converge as 1/k. One turn may visit this many route links, and one call a hundredth of that.
MOST_WORK = 2e9
# Each turn is solved this much more exactly than the whole, so that its error does not hide the outer convergence.
INNER_GAP = 0.2


def solve_alternately(
    problem: Problem, *, gap: float, max_iterations: int = 1000, progress: Progress = no_progress
) -> Equilibrium:
    """Let the classes answer each other until none has a gap above `gap`, or averaging can get no closer."""
    routes: dict[str, RouteSet] = {}
    flows: dict[str, Floats] = {vehicle_class.name: np.zeros(len(problem.network)) for vehicle_class in problem.classes}
    history: list[Mapping[str, tuple[float, float]]] = []
    for iteration in range(max_iterations):
        reachable = gap
        for vehicle_class in problem.classes:
            name = vehicle_class.name
            others = problem.fixed_flow + sum(flow for other, flow in flows.items() if other != name)
            alone = replace(problem, classes=(vehicle_class,), fixed_flow=others)
            start = {name: routes[name]} if name in routes else None
            if name == HUMAN:
                answer = _successive_averages(alone, INNER_GAP * gap, start)
                reachable = max(gap, 2 * answer.gaps[HUMAN])
            else:
                answer = solve_gradient(alone, gap=0.01 * gap, start=start)
            routes[name], flows[name] = answer.routes[name], answer.flows[name]
        result = solve_gradient(problem, gap=gap, max_iterations=0, start=routes)
        history += result.history
        progress("Alternating", 1 - 0.8 ** (iteration + 1))
        if max(result.gaps.values()) <= reachable:
            break
    return replace(result, history=tuple(history))


def _successive_averages(problem: Problem, gap: float, start: Mapping[str, RouteSet] | None) -> Equilibrium:
    with solving(problem, start) as state:
        steps = 0
        while True:
            state.load()
            gaps = state.gaps()
            size = len(state.routes.links) + len(problem.network)
            if gaps[0] <= gap or steps * size > MOST_WORK:
                return state.result(gaps, gap)
            state.adopt_new_routes()
            more = max(min(steps // 8, int(MOST_WORK / 100 / size)), 1)
            _average(state.routes, state.links, state.demand[0], problem.fixed_flow.copy(), steps, steps + more)
            steps += more


@kernel
def _average(routes: Routes, links: Links, demand: Floats, fixed_flow: Floats, first: int, stop: int) -> None:
    """Run the method of successive averages: step k moves a share 1/k of every pair to its quickest known route."""
    for step in range(first + 1, stop + 1):
        for pair in range(len(demand)):
            quickest, least = 0, np.inf
            for route in range(routes.first_route[pair], routes.first_route[pair + 1]):
                routes.share[route] *= 1 - 1 / step
                cost = 0.0
                for entry in range(routes.first_link[route], routes.first_link[route + 1]):
                    cost += links.cost[0, routes.links[entry]]
                if cost < least:
                    quickest, least = int(np.int64(route)), cost
            routes.share[quickest] += 1 / step
        for link in range(len(fixed_flow)):
            links.flow[0, link] = 0.0
        add_flows(routes, 0, demand, links.flow[0])
        for link in range(len(fixed_flow)):
            links.total[link] = fixed_flow[link] + links.flow[0, link]
        price_links(links)
