"""Plans to start from: a schedule made for another rate or demand, or the routes of single vehicles."""

from collections.abc import Sequence

import numpy as np

from simroute.model.basics.arrays import Floats, Ints, spans
from simroute.model.classes import HUMAN
from simroute.model.demand import Demand
from simroute.model.observed.queue_fit import Choices, QueueFit, for_class
from simroute.model.plan import Plan
from simroute.model.routing.routes import RouteSet
from simroute.model.routing.schedule import Intervals, Schedule
from simroute.model.routing.vehicle_routes import legs_of
from simroute.model.vehicles.population import places_in_line
from simroute.planning.dynamic.costs import barred
from simroute.planning.dynamic.problem import Problem
from simroute.planning.dynamic.route_pool import RoutePool


def choices_by_class(plan: Plan) -> dict[str, Choices]:
    """Return each class's schedule as `Choices`, which do not depend on the plan's demand."""
    return {name: _in_use(schedule, plan.scenario.demand) for name, schedule in plan.schedules.items()}


def _in_use(schedule: Schedule, demand: Demand) -> Choices:
    """Return the schedule's entries that are in use, as `Choices`."""
    used = np.flatnonzero(schedule.probability > 0)
    interval, routes = schedule.entry_interval[used], schedule.routes.take(schedule.entry_route[used])
    return _choices(
        demand,
        schedule.intervals.pair[interval],
        schedule.intervals.begin_s[interval],
        schedule.probability[used],
        routes,
    )


def _choices(demand: Demand, pair: Ints, begin_s: Floats, probability: Floats, routes: RouteSet) -> Choices:
    ends = demand.origin[pair], demand.destination[pair], demand.mode[pair]
    return Choices(*ends, begin_s, probability, routes.first_link, routes.links)


def summed_up(problem: Problem, plan: Plan, class_name: str) -> Choices:
    """Give each interval the routes of a class's vehicles that leave in it, or of all if none of them does."""
    assert plan.vehicle_routes is not None
    trips, intervals = problem.world.trips, problem.departures.intervals
    population = plan.population(problem.scenario.settings.seed)
    legs = legs_of(problem.scenario, plan.vehicle_routes.take(places_in_line(trips, population.depart_s)))
    interval = intervals.containing(trips.leg_pair, population.depart_s[trips.leg_vehicle])
    is_member = (np.array(population.class_names)[population.vehicle_class] == class_name)[trips.leg_vehicle]
    counted = np.flatnonzero(is_member | (np.bincount(interval, is_member) == 0)[interval])
    interval = interval[counted]
    probability, begin_s = 1 / np.bincount(interval)[interval], intervals.begin_s[interval]
    return _choices(problem.scenario.demand, trips.leg_pair[counted], begin_s, probability, legs.take(counted))


def following(problem: Problem, plan: Plan) -> RoutePool:
    """Return a pool with each class on its counterpart's routes in a plan, which may be of any rate or planner."""
    if plan.vehicle_routes is not None and not plan.timed:
        return pool_of(problem, [summed_up(problem, plan, name) for name in problem.names])
    choices = choices_by_class(plan)
    return pool_of(problem, [for_class(choices, name) for name in problem.names])


def between_kept(problem: Problem, fit: QueueFit) -> RoutePool:
    """Mix the kept plans on either side of the rate, class by class, so that all links' flows lie between theirs."""
    around, rate = fit.around(problem.rate), problem.rate
    pools = [pool_of(problem, [for_class(anchor.choices, name) for name in problem.names]) for _, anchor in around]
    if len(pools) == 1:
        return pools[0]
    weight, above = around[1][0], around[1][1].penetration
    shares = [(1 - above) / (1 - rate) if name == HUMAN else above / rate for name in problem.names]
    return pools[0].blended(pools[1], weight * np.array(shares)[:, None]).offering([])


def pool_of(problem: Problem, choices: Sequence[Choices | None]) -> RoutePool:
    """Lay each class's choices over the problem's intervals. Where it has none, use the quickest on empty roads.

    Humans who do not adapt have their own routes instead.
    """
    scenario = problem.scenario
    choices = [
        chosen if scenario.adapts(name) else scenario.human_routes
        for name, chosen in zip(problem.names, choices, strict=True)
    ]
    intervals, parts = problem.departures.intervals, []
    missing = np.ones(problem.vehicles.shape)
    for k, chosen in ((k, chosen) for k, chosen in enumerate(choices) if chosen is not None):
        routes, row, interval = _matching(problem, chosen, k)
        probability = np.zeros((len(choices), len(row)))
        probability[k] = chosen.probability[row]
        missing[k, interval[probability[k] > 0]] = 0
        parts.append((routes, row, interval, probability))
    for k, lacks in enumerate(missing):
        lacking, only = np.flatnonzero(lacks), np.arange(len(missing))[:, None] == k
        empty = problem.on_empty_roads(problem.classes[k].first_mode)
        parts.append((empty, intervals.pair[lacking], lacking, only * missing[:, lacking]))
    return RoutePool.of(intervals, parts).normalised()


def _matching(problem: Problem, choices: Choices, k: int) -> tuple[RouteSet, Ints, Ints]:
    """Return the routes, and matching rows and intervals. An interval gets its pair's rows that began last by then."""
    routes, network = RouteSet.of_routes(choices.first_link, choices.links), problem.scenario.network
    usable = np.flatnonzero(~barred(problem, routes, choices.mode, k))
    if not len(usable):
        return routes, usable, usable
    nodes = len(network.node_ids)
    offered, wanted = (
        (mode.astype(np.int64) * nodes + origin) * nodes + destination
        for mode, origin, destination in ((choices.mode, choices.origin, choices.destination), problem.ends.T)
    )
    order = usable[np.lexsort((choices.begin_s[usable], offered[usable]))]
    keys, key = np.unique(offered[order], return_inverse=True)
    opens = np.flatnonzero(np.append(True, (np.diff(key) > 0) | (np.diff(choices.begin_s[order]) > 0)))
    begin_s = choices.begin_s[order[opens]]
    given = Intervals(np.searchsorted(key[opens], np.arange(len(keys) + 1)), begin_s, begin_s)
    interval = np.flatnonzero(np.isin(wanted, keys))
    source = given.containing(np.searchsorted(keys, wanted[interval]), problem.departures.mean_s[interval])
    count = np.diff(opens, append=len(order))[source]
    return routes, order[spans(opens[source], count)], np.repeat(interval, count)
