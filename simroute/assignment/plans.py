"""Plans that no planner made: a scenario's own routes, and routes that are chosen vehicle by vehicle."""

from dataclasses import replace

import numpy as np

from simroute.kernels.timed_search import Clock, TimedSearch
from simroute.model.basics.arrays import Flags, Floats
from simroute.model.classes import SELFISH, VehicleClass
from simroute.model.observed.replication import Replication
from simroute.model.plan import Convergence, Plan
from simroute.model.routing.routes import RouteSet
from simroute.model.routing.vehicle_routes import serve_their_trips
from simroute.model.scenario import Scenario
from simroute.model.vehicles.population import places_in_line


def selfish_class(plan: Plan) -> str | None:
    """Return the name of the plan's first class whose drivers choose their own quickest routes, if it has one."""
    return next((who.name for who in plan.classes if who.objective == SELFISH and plan.scenario.adapts(who.name)), None)


def fleets_of(plan: Plan) -> list[VehicleClass]:
    """Return the plan's fleets: the classes that are routed together."""
    return [who for who in plan.classes if who.objective != SELFISH]


def own_routes(scenario: Scenario) -> Plan:
    """Return a plan with everyone a human on the scenario's own route. Its free-flow `routes` give only trip ends."""
    return replace(free_flow(scenario, 0.0), routing="given")


def free_flow(scenario: Scenario, rate: float) -> Plan:
    """Return a plan with each class on the routes that are quickest on empty roads."""
    network, demand, classes = scenario.network, scenario.demand, tuple(scenario.classes(rate))
    free_s = np.repeat(network.curves.free_s[:, None], 2, axis=1).astype(np.float32)
    search, routes = TimedSearch(network), {}
    for who in classes:
        ends = np.column_stack([demand.mode + who.first_mode, demand.origin, demand.destination])
        routes[who.name] = search.cheapest(Clock(0.0, 1.0, 2), free_s, free_s, ends, np.zeros(len(ends)))
    flows = {who.name: routes[who.name].link_flows(who.flow, len(network)) for who in classes}
    gaps = dict.fromkeys(routes, 0.0)
    return Plan(
        scenario=scenario,
        penetration=rate,
        classes=classes,
        routes=routes,
        flows=flows,
        total_flow=np.sum([*flows.values()], axis=0),
        link_time_s=network.curves.free_s,
        convergence=Convergence(gaps, gaps, 0.0, True, ()),
        solve_seconds=0.0,
    )


def with_vehicle_routes(run: Replication, routes: RouteSet, change_s: Floats | float = 0.0) -> Plan:
    """Return a plan that gives the run's vehicles these routes, and expects the run's link times plus `change_s`."""
    plan, measured, network = run.plan, run.measured, run.plan.scenario.network
    flows = {}
    for who in plan.classes:
        is_member = measured.vehicle_class == measured.class_names.index(who.name)
        flows[who.name] = routes.link_flows(is_member * plan.demands[who.name] / max(is_member.sum(), 1), len(network))
    return replace(
        plan,
        vehicle_routes=routes.take(np.argsort(places_in_line(plan.world.trips, measured.depart_s))),
        export_routes={},
        routing=None,
        timed={},
        flows=flows,
        total_flow=sum((who.pce * flows[who.name] for who in plan.classes), network.background),
        link_time_s=run.link_time_s + change_s,
        class_time_s={},
        convergence=replace(plan.convergence, converged=True),
    )


def planned_routes(run: Replication, plan: Plan | None = None) -> RouteSet:
    """Return the route of each of a run's vehicles, by its own plan or by another with a route for each vehicle."""
    routes = (plan or run.plan).vehicle_routes
    assert routes is not None
    return routes.take(places_in_line(run.plan.world.trips, run.measured.depart_s))


def moved_share(before: Plan, after: Plan) -> float:
    """Return the share of the vehicles whose route differs between two plans. With another demand, all do."""
    if before.world.trips is not after.world.trips:
        return 1.0
    assert before.vehicle_routes is not None and after.vehicle_routes is not None
    marks = np.random.default_rng(0).random(len(before.total_flow))
    return float(np.mean(before.vehicle_routes.totals(marks) != after.vehicle_routes.totals(marks)))


def with_cavs(runs: list[Replication], rate: float) -> list[Replication]:
    """Return the same runs with a share of their vehicles relabelled as CAVs. Each run drew its own departures."""
    scenario = runs[0].plan.scenario
    plan = replace(free_flow(scenario, rate), members_seed=scenario.settings.seed)
    plan = with_vehicle_routes(relabelled(runs[0], plan), planned_routes(runs[0]))
    return [relabelled(run, plan) for run in runs]


def relabelled(run: Replication, plan: Plan) -> Replication:
    """Return a run as one of another plan, which differs only in who is a CAV."""
    classes = plan.population(run.seed).vehicle_class
    return replace(run, plan=plan, measured=replace(run.measured, vehicle_class=classes))


def with_routes_of(run: Replication, other: Plan) -> Plan:
    """Return the run's plan with another plan's routes. A driver who may not take its new route keeps its own."""
    routes = planned_routes(run, other)
    return with_vehicle_routes(run, either(_are_sound(run, routes), routes, planned_routes(run)))


def as_driven(run: Replication) -> Plan:
    """Return a plan of the routes that a run's vehicles drove.

    A vehicle that SUMO sent elsewhere, or over a turn that is barred to it, gets its free-flow route.
    """
    scenario, trips = run.plan.scenario, run.plan.world.trips
    routes = run.measured.routes.take(run.measured.route)
    if not (sound := _are_sound(run, routes)).all():
        [quickest] = free_flow(scenario, 0.0).routes.values()
        legs = quickest.take(trips.leg_pair)
        routes = either(sound, routes, RouteSet.of_routes(legs.first_link[trips.first_leg], legs.links))
    return with_vehicle_routes(run, routes)


def with_diversions(run: Replication) -> Plan:
    """Return the run's plan with the routes onto which rerouters diverted its vehicles, as SUMO would drive them."""
    measured = run.measured
    if not measured.rerouted.any():
        return run.plan
    driven = measured.routes.take(measured.route)
    return with_vehicle_routes(run, either(measured.rerouted & _are_sound(run, driven), driven, planned_routes(run)))


def _are_sound(run: Replication, routes: RouteSet) -> Flags:
    return are_sound(run.plan.scenario, routes, run.measured.vehicle_class > 0)


def are_sound(scenario: Scenario, routes: RouteSet, is_cav: Flags | bool = False) -> Flags:
    """Return whether each vehicle's route serves its trip, on roads and turns that it may drive."""
    assert scenario.world is not None
    trips = scenario.world.trips
    mode = scenario.world.reopened(scenario.demand.mode[trips.leg_pair[trips.first_leg[:-1]]])
    mode = mode + is_cav * scenario.network.first_cav_mode
    vehicle = np.repeat(np.arange(len(trips)), np.diff(routes.first_link))
    barred = np.bincount(vehicle, ~scenario.network.allowed[mode[vehicle], routes.links], len(trips))
    return serve_their_trips(scenario, routes, np.arange(len(trips))) & (barred == 0)


def either(takes_first: Flags, first: RouteSet, second: RouteSet) -> RouteSet:
    """Return each vehicle's route from the first set where it is flagged, and else from the second."""
    return RouteSet.joined([first, second]).take(np.arange(len(first)) + len(first) * ~takes_first)
