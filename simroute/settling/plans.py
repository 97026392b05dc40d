"""Plans that no planner made: a scenario's own routes, and routes that are chosen vehicle by vehicle."""

from dataclasses import replace

import numpy as np

from simroute.kernels.timed_search import Clock, TimedSearch
from simroute.model.basics.arrays import Flags, Floats
from simroute.model.classes import HUMAN
from simroute.model.observed.replication import Replication
from simroute.model.plan import Convergence, Plan
from simroute.model.routing.routes import RouteSet
from simroute.model.routing.vehicle_routes import serve_their_trips
from simroute.model.scenario import Scenario
from simroute.model.vehicles.population import places_in_line


def own_routes(scenario: Scenario) -> Plan:
    """Everyone as a human on the scenario's own route. Only the trips' ends are taken from its free-flow `routes`."""
    network, demand = scenario.network, scenario.demand
    free_s = np.repeat(network.curves.free_s[:, None], 2, axis=1).astype(np.float32)
    ends = np.column_stack([demand.mode, demand.origin, demand.destination])
    routes = TimedSearch(network).cheapest(Clock(0.0, 1.0, 2), free_s, free_s, ends, np.zeros(len(ends)))
    flow = routes.link_flows(demand.flow, len(network))
    return Plan(
        scenario=scenario,
        penetration=0.0,
        classes=tuple(scenario.classes(0.0)),
        routes={HUMAN: routes},
        flows={HUMAN: flow},
        total_flow=flow,
        link_time_s=network.curves.free_s,
        convergence=Convergence({HUMAN: 0.0}, {HUMAN: 0.0}, 0.0, True, ()),
        solve_seconds=0.0,
        routing="given",
    )


def with_vehicle_routes(run: Replication, routes: RouteSet, change_s: Floats | float = 0.0) -> Plan:
    """A plan that gives the run's vehicles these routes, and expects its link times with this change."""
    plan, measured, network = run.plan, run.measured, run.plan.scenario.network
    flow = routes.link_flows(np.full(len(routes), plan.demands[HUMAN] / len(routes)), len(network))
    time_s = np.where(measured.observed > 0, measured.link_time_s, network.curves.free_s) + change_s
    return replace(
        plan,
        vehicle_routes=routes.take(np.argsort(places_in_line(plan.world.trips, measured.depart_s))),
        routing=None,
        timed={},
        flows={HUMAN: flow},
        total_flow=flow + network.background,
        link_time_s=time_s,
        class_time_s={},
        convergence=replace(plan.convergence, converged=True),
    )


def as_driven(run: Replication) -> Plan:
    """A plan of the routes that a run's vehicles drove.

    One that SUMO sent elsewhere, or over a turn that is barred to it, gets its free-flow route.
    """
    scenario, trips = run.plan.scenario, run.plan.world.trips
    routes = run.measured.routes.take(run.measured.route)
    if not (sound := _are_sound(run, routes)).all():
        legs = own_routes(scenario).routes[HUMAN].take(trips.leg_pair)
        routes = _either(sound, routes, RouteSet.of_routes(legs.first_link[trips.first_leg], legs.links))
    return with_vehicle_routes(run, routes)


def with_diversions(run: Replication) -> Plan:
    """The run's plan, with the routes onto which rerouters diverted its vehicles. Those are what SUMO would drive."""
    plan, measured = run.plan, run.measured
    if not (diverted := measured.rerouted & ~run.is_scout).any():
        return plan
    assert plan.vehicle_routes is not None
    driven = measured.routes.take(measured.route)
    planned = plan.vehicle_routes.take(places_in_line(plan.world.trips, measured.depart_s))
    return with_vehicle_routes(run, _either(diverted & _are_sound(run, driven), driven, planned))


def _are_sound(run: Replication, routes: RouteSet) -> Flags:
    """Whether each vehicle's route serves its trip, on roads and turns that it may drive."""
    scenario, trips = run.plan.scenario, run.plan.world.trips
    mode = np.repeat(scenario.demand.mode[trips.leg_pair[trips.first_leg[:-1]]], np.diff(routes.first_link))
    barred = np.bincount(run.measured.passing_vehicle, ~scenario.network.allowed[mode, routes.links], len(trips))
    return serve_their_trips(scenario, routes, np.arange(len(trips))) & (barred == 0)


def _either(takes_first: Flags, first: RouteSet, second: RouteSet) -> RouteSet:
    return RouteSet.joined([first, second]).take(np.arange(len(first)) + len(first) * ~takes_first)
