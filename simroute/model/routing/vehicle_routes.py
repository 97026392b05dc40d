"""Whole routes of single vehicles, beside the pairs of the demand."""

import numpy as np

from simroute.model.basics.arrays import Flags, Ints
from simroute.model.routing.routes import RouteSet
from simroute.model.scenario import Scenario


def serve_their_trips(scenario: Scenario, routes: RouteSet, vehicles: Ints) -> Flags:
    """Which routes lead without a gap from their vehicle's origin, through its via points, to its destination."""
    assert scenario.world is not None
    network, demand, leg_pair = scenario.network, scenario.demand, scenario.world.trips.leg_pair
    first_leg, first = scenario.world.trips.first_leg, routes.first_link.astype(np.int64)
    tail, head = (np.append(nodes[routes.links], -1) for nodes in (network.tail, network.head))
    gaps = np.append(0, np.cumsum(head[:-1] != tail[1:]))
    sound = (np.diff(first) > 0) & (gaps[first[1:] - 1] == gaps[first[:-1]])
    sound &= tail[first[:-1]] == demand.origin[leg_pair[first_leg[vehicles]]]
    sound &= head[first[1:] - 1] == demand.destination[leg_pair[first_leg[vehicles + 1] - 1]]
    for route in np.flatnonzero(sound & (np.diff(first_leg)[vehicles] > 1)).tolist():
        sound[route] = _leg_ends(scenario, int(vehicles[route]), routes.links_of(route)) is not None
    return sound


def legs_of(scenario: Scenario, routes: RouteSet) -> RouteSet:
    """Each vehicle's route, cut at its via points. Legs are in the order of `Trips.leg_pair`."""
    assert scenario.world is not None
    first_leg = scenario.world.trips.first_leg
    first_link = np.append(np.repeat(routes.first_link[:-1], np.diff(first_leg)), routes.first_link[-1]).astype(int)
    for vehicle in np.flatnonzero(np.diff(first_leg) > 1).tolist():
        first_link[first_leg[vehicle] + 1 : first_leg[vehicle + 1]] += _leg_ends(
            scenario, vehicle, routes.links_of(vehicle)
        )
    return RouteSet.of_routes(first_link, routes.links)


def _leg_ends(scenario: Scenario, vehicle: int, links: Ints) -> list[int] | None:
    """How many links it has driven at each via point, or None if it misses one."""
    assert scenario.world is not None
    reached, ends = [int(scenario.network.tail[links[0]]), *scenario.network.head[links].tolist()], [0]
    for pair in scenario.world.trips.legs[vehicle][:-1]:
        if (via := int(scenario.demand.destination[pair])) not in reached[ends[-1] :]:
            return None
        ends.append(reached.index(via, ends[-1]))
    return ends[1:]
