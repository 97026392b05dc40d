"""The cost of links and routes to each vehicle class, and the search for each class's cheapest routes."""

import numpy as np

from simroute.kernels.timed_search import route_costs
from simroute.model.basics.arrays import Flags, Floats, Ints, ratio
from simroute.model.basics.tables import TimedTable, combined
from simroute.model.classes import SELFISH
from simroute.model.routing.routes import RouteSet
from simroute.planning.dynamic.drives import CHOOSING, drives
from simroute.planning.dynamic.experience import Experience
from simroute.planning.dynamic.problem import Problem
from simroute.planning.dynamic.route_pool import RoutePool

# The time and cost of a route that another class may drive, and this one not. It is finite, to be multiplied by 0.
BARRED = 1e12


def link_costs(problem: Problem, seen: Experience, k: int, pace: int = 0) -> TimedTable:
    """Return class `k`'s cost of one more vehicle of this pace, by link and time. A fleet's is a marginal cost."""
    users, delay_s, time_s = problem.classes[k], seen.delay_s.get(k, 0.0), seen.pace_time_s[pace]
    cost = users.time_weight * (time_s + problem.scenario.network.surcharge_s.astype(np.float32)[:, None] + delay_s)
    if users.fuel_weight and k in seen.delay_s:
        grams = _fuel_g(problem, time_s)
        cost = cost + users.fuel_weight * (grams + delay_s * np.maximum(_fuel_g(problem, time_s + 1) - grams, 0))
    return TimedTable.of(cost).astype(np.float32)


def _fuel_g(problem: Problem, time_s: TimedTable) -> TimedTable:
    """Return the grams of fuel by link and time. Time in a queue lowers the mean speed and burns fuel at idle."""
    network, model = problem.scenario.network, problem.model
    length_m, grade = model.with_roads(network.length_m)[:, None], network.grade_percent[model.queues.road, None]
    grams = problem.scenario.routing_fuel.grams
    return combined(lambda *parts: grams(*np.broadcast_arrays(*parts)), length_m, time_s, grade)


def entry_costs(problem: Problem, pool: RoutePool, seen: Experience, k: int) -> tuple[Floats, Floats]:
    """Return the travel time of each entry (a route in a departure interval), and its cost to class `k`."""
    layout, cap, users = pool.layout, problem.scenario.settings.max_detour, problem.classes[k]
    start_s = problem.start_s[layout.entry_interval]
    paces, (time_s, cost) = problem.paces_of(k), np.empty((2, len(start_s)))
    for pace in np.unique(paces).tolist():
        rows = (paces == pace)[layout.entry_interval]
        tables = seen.pace_time_s[pace], link_costs(problem, seen, k, pace)
        time_s[rows], cost[rows] = route_costs(
            problem.clock, *tables, layout.routes, layout.entry_route[rows], start_s[rows]
        )
    if problem.scenario.network.first_cav_mode:
        mode = problem.ends[layout.intervals.first[layout.routes.pair], 0]
        is_barred = barred(problem, layout.routes, mode, k)[layout.entry_route]
        time_s[is_barred], cost[is_barred] = BARRED, BARRED
    if cap is not None and users.objective != SELFISH:
        # The class's aim, in seconds, may outweigh time by the cap at most. Routes of equal cost then keep to it.
        quickest_s = pool.least(time_s)
        beside_s = (cost * ratio(quickest_s, pool.least(cost)) if users.fuel_weight else cost) - time_s
        cost = time_s + np.minimum(beside_s - pool.least(beside_s), cap * quickest_s)
    return time_s, cost


def barred(problem: Problem, routes: RouteSet, mode: Ints, k: int) -> Flags:
    """Return which routes class `k` may not drive, given the `mode` of each route's pair."""
    allowed, route = problem.scenario.network.allowed, np.repeat(np.arange(len(routes)), np.diff(routes.first_link))
    mode = (mode + problem.classes[k].first_mode).clip(max=len(allowed) - 1)
    return np.bincount(route, ~allowed[mode[route], routes.links], len(routes)) > 0


def gap_and_time(problem: Problem, pool: RoutePool, seen: Experience, k: int, cost: Floats) -> tuple[float, float]:
    """Return class `k`'s relative gap against the cheapest routes in the pool, and its seconds per trip."""
    vehicles = pool.entry_vehicles(problem.vehicles)[k]
    trips = problem.vehicles[k] @ problem.scenario.demand.starts_trip[problem.departures.intervals.pair]
    gap = 1 - ratio(vehicles @ pool.least(cost), vehicles @ cost, 1.0)
    return max(float(gap), 0.0), float(ratio(seen.seconds[k].sum(), trips))


def fleet_cost(problem: Problem, pool: RoutePool) -> float:
    """Return the total cost that the problem's only class minimises."""
    (fleet,), totals = problem.classes, [(one.vehicles[0], one.seconds[0]) for one in drives(problem, pool, CHOOSING)]
    vehicles, seconds = np.mean(totals, axis=0)
    total = fleet.time_weight * np.sum(seconds + vehicles * problem.scenario.network.surcharge_s)
    if fleet.fuel_weight:
        total += fleet.fuel_weight * vehicles @ _fuel_g(problem, TimedTable.level_at(ratio(seconds, vehicles), 1)).level
    return float(total)


def searched(problem: Problem, pool: RoutePool, seen: Experience) -> RoutePool:
    """Return the pool with each class's cheapest routes added, and the quickest, by which detours are measured."""

    def cheapest(k: int, by_time: bool) -> RouteSet:
        def tables(pace: int) -> tuple[TimedTable, TimedTable]:
            return seen.pace_time_s[pace], seen.pace_time_s[pace] if by_time else link_costs(problem, seen, k, pace)

        ends = problem.ends + np.array([problem.classes[k].first_mode, 0, 0])
        return problem.cheapest(problem.clock, tables, problem.paces_of(k), ends, problem.start_s)

    found = [cheapest(k, False) for k in range(len(problem.classes))]
    first, last = problem.classes[0], problem.classes[-1]
    alike = first.first_mode == last.first_mode and np.array_equal(problem.paces_of(0), problem.paces_of(-1))
    if first.objective != SELFISH or not alike or problem.scenario.network.surcharge_s.any():
        found.append(cheapest(-1, True))
    return pool.offering(found)
