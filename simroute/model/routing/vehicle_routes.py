"""Whole routes of single vehicles, and how they relate to the demand's pairs."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from simroute.model.basics.arrays import Flags, Ints
from simroute.model.routing.dispatch import by_quota
from simroute.model.routing.routes import RouteSet
from simroute.model.routing.schedule import Schedule
from simroute.model.scenario import Scenario
from simroute.model.vehicles.population import Population, places_in_line


def serve_their_trips(scenario: Scenario, routes: RouteSet, vehicles: Ints) -> Flags:
    """Flag the routes that lead unbroken from their vehicle's origin, through its via points, to its destination."""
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
    """Cut each vehicle's route at its via points. Legs are in the order of `Trips.leg_pair`."""
    assert scenario.world is not None
    first_leg = scenario.world.trips.first_leg
    first_link = np.append(np.repeat(routes.first_link[:-1], np.diff(first_leg)), routes.first_link[-1]).astype(int)
    for vehicle in np.flatnonzero(np.diff(first_leg) > 1).tolist():
        later_legs = slice(first_leg[vehicle] + 1, first_leg[vehicle + 1])
        first_link[later_legs] += _leg_ends(scenario, vehicle, routes.links_of(vehicle))
    return RouteSet.of_routes(first_link, routes.links)


def following_schedules(
    scenario: Scenario, population: Population, routes: RouteSet, schedules: Mapping[str, Schedule]
) -> RouteSet:
    """Change as few of the routes of `places_in_line` as it takes for these classes to follow their schedules.

    A vehicle that stays on its route keeps what is finer than a schedule, such as the green that it meets.
    """
    assert scenario.world is not None
    trips = scenario.world.trips
    place = places_in_line(trips, population.depart_s)
    cut, depart_s = legs_of(scenario, routes.take(place)), population.depart_s[trips.leg_vehicle]
    legs, order = [tuple(cut.links_of(leg).tolist()) for leg in range(len(cut))], np.argsort(depart_s, kind="stable")
    for name, schedule in schedules.items():
        own = order[population.vehicle_class[trips.leg_vehicle[order]] == population.class_names.index(name)]
        intervals = schedule.intervals.containing(trips.leg_pair[own], depart_s[own]).tolist()
        wanted = defaultdict[int, Counter[tuple[int, ...]]](Counter)
        for interval, route in zip(intervals, by_quota(schedule, np.array(intervals, int), 0.5).tolist(), strict=True):
            wanted[interval][tuple(schedule.routes.links_of(route).tolist())] += 1
        moving = []
        for turn in np.random.default_rng(0).permutation(len(own)).tolist():
            if wanted[intervals[turn]][legs[own[turn]]] > 0:
                wanted[intervals[turn]][legs[own[turn]]] -= 1
            else:
                moving.append(turn)
        for turn in moving:
            legs[own[turn]] = next(wanted[intervals[turn]].elements())
            wanted[intervals[turn]][legs[own[turn]]] -= 1
    joined = RouteSet.from_lists([[leg] for leg in legs])
    return RouteSet.of_routes(joined.first_link[trips.first_leg], joined.links).take(np.argsort(place))


def _leg_ends(scenario: Scenario, vehicle: int, links: Ints) -> list[int] | None:
    """Return how many links the vehicle has driven at each via point, or None if it misses one."""
    assert scenario.world is not None
    reached, ends = [int(scenario.network.tail[links[0]]), *scenario.network.head[links].tolist()], [0]
    for pair in scenario.world.trips.legs[vehicle][:-1]:
        if (via := int(scenario.demand.destination[pair])) not in reached[ends[-1] :]:
            return None
        ends.append(reached.index(via, ends[-1]))
    return ends[1:]
