"""What the queue model predicts for a pool's probabilities, as a `Plan`."""

from dataclasses import replace

import numpy as np

from simroute.model.basics.arrays import Floats, ratio
from simroute.model.observed.passages import quickest_stream_s
from simroute.model.plan import Convergence, Plan
from simroute.model.routing.schedule import Schedule
from simroute.planning.dynamic.costs import entry_costs, gap_and_time, searched
from simroute.planning.dynamic.equilibrium import History
from simroute.planning.dynamic.experience import Experience, expected
from simroute.planning.dynamic.problem import Problem
from simroute.planning.dynamic.route_pool import RoutePool


def as_plan(problem: Problem, pool: RoutePool, history: History) -> Plan:
    """Return the pool as a `Plan`. Its gaps come from new searches, on draws that the iterations did not use."""
    scenario, classes, seen = problem.scenario, problem.classes, expected(problem, pool)
    pool, space = searched(problem, pool, seen), 1.0 if scenario.demand.pce is None else scenario.demand.pce
    last, schedules, flows, cars = {}, {}, {}, []
    for k, users in enumerate(classes):
        time_s, cost = entry_costs(problem, pool, seen, k)
        last[users.name] = gap_and_time(problem, pool, seen, k, cost)
        schedules[users.name] = schedule = _schedule(problem, pool, k, time_s)
        flows[users.name] = schedule.routes.link_flows(users.flow, len(scenario.network))
        cars.append(schedule.routes.link_flows(users.flow * space * users.pce, len(scenario.network)))
    link_time_s, class_time_s = _link_times(problem, seen)
    gaps = {name: figures[0] for name, figures in last.items()}
    return Plan(
        scenario=scenario,
        penetration=problem.rate,
        model="dynamic",
        classes=classes,
        routes={name: schedule.routes for name, schedule in schedules.items()},
        timed=schedules,
        flows=flows,
        total_flow=sum(cars, scenario.network.background),
        link_time_s=link_time_s,
        class_time_s=dict(zip(problem.names, class_time_s, strict=True)),
        convergence=Convergence(gaps, gaps, 0.0, True, (*history, last)),
        solve_seconds=0.0,
    )


def _schedule(problem: Problem, pool: RoutePool, k: int, time_s: Floats) -> Schedule:
    layout, routes = pool.layout, pool.layout.routes
    # A pair or interval with none of the class's vehicles still has probabilities.
    weight = np.bincount(layout.entry_route, pool.entry_vehicles(problem.vehicles + 1e-12)[k], len(routes))
    overall = replace(routes, probability=weight / np.bincount(routes.pair, weight)[routes.pair])
    return Schedule(overall, layout.intervals, pool.probability[k], problem.vehicles[k], time_s)


def _link_times(problem: Problem, seen: Experience) -> tuple[Floats, Floats]:
    """Return each link's mean time, overall and by class. A movement's time is split between its road and its turn."""
    queues, vehicles = problem.model.queues, seen.vehicles.sum(axis=0)
    mean_s = ratio(seen.seconds.sum(axis=0), vehicles, seen.time_s.sums() / problem.clock.steps)
    turns = np.flatnonzero((queues.road >= 0) & (queues.road != np.arange(len(vehicles))))
    road = queues.road[turns]
    stream_s, road_vehicles = (
        np.maximum(mean_s - queues.crossing_s, 0),
        np.bincount(road, vehicles[turns], len(vehicles)),
    )
    road_s = quickest_stream_s(road, stream_s[turns], vehicles[turns], road_vehicles)
    moved_s = np.where(
        problem.model.is_step, 0.0, np.where(np.isfinite(road_s), road_s, problem.scenario.network.curves.free_s)
    )
    moved_s[turns] = -moved_s[road]
    return mean_s + moved_s, ratio(seen.seconds, seen.vehicles, mean_s) + moved_s
