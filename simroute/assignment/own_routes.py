"""Carrying routes from one scenario to another, as SUMO's edges."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from simroute.assignment.plans import are_sound, either, planned_routes, with_vehicle_routes
from simroute.model.basics.arrays import Flags
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.routing.routes import RouteSet
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import SumoScenario, link_names, turn_id

Edges = tuple[str, ...]


def edges_by_vehicle(world: SumoScenario, routes: RouteSet) -> list[Edges]:
    """Return each vehicle's route as edges."""
    links = (routes.links_of(route).tolist() for route in range(len(routes)))
    return [tuple(edge for link in route for edge in world.link_edges[link]) for route in links]


def with_own_routes(scenario: Scenario, edges: Sequence[Edges]) -> Scenario:
    """Return the scenario as if its files gave these routes. SUMO routes a vehicle that is given none."""
    assert scenario.world is not None
    trips = scenario.world.trips
    elements = (replace(own, routing={}) if route else own for own, route in zip(trips.elements, edges, strict=True))
    trips = replace(trips, own_edges=tuple(edges), elements=tuple(elements))
    return scenario.replace(world=replace(scenario.world, trips=trips, own_files=None))


def can_drive(scenario: Scenario, edges: Sequence[Edges]) -> Flags:
    """Return whether each of these routes serves its vehicle's trip, on roads and turns that are open to it."""
    return are_sound(scenario, _as_links(scenario, edges))


def with_edges(run: Replication, edges: Sequence[Edges]) -> Plan:
    """Return the run's plan with these routes. A driver who cannot take its new route keeps its own."""
    routes = _as_links(run.plan.scenario, edges)
    is_sound = are_sound(run.plan.scenario, routes, run.measured.vehicle_class > 0)
    return with_vehicle_routes(run, either(is_sound, routes, planned_routes(run)))


def _as_links(scenario: Scenario, edges: Sequence[Edges]) -> RouteSet:
    """Convert each vehicle's edges to links. A route with a road or a turn that is not there gets none."""
    assert scenario.world is not None
    index = scenario.network.link_index

    @cache
    def links(route: Edges, source: str, sink: str) -> list[int]:
        names = link_names(route) if route else [""]
        names = [turn_id(source, route[0]), *names] if route and source else names
        names = [*names, turn_id(route[-1], sink)] if route and sink else names
        return [index[name] for name in names] if all(name in index for name in names) else []

    elements = scenario.world.trips.elements
    return RouteSet.from_lists([[links(route, *own.zones)] for route, own in zip(edges, elements, strict=True)])
