"""The routes that a user's files give, checked against the network before SUMO has to stop at them."""

from itertools import pairwise

from simroute.errors import InputError
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import turn_id


def check_own_routes(scenario: Scenario, source: object) -> None:
    """Refuse the first route with a gap, or with a road or turn that its vehicle may not drive."""
    assert scenario.world is not None
    network, trips, speeds = scenario.network, scenario.world.trips, scenario.world.speeds
    # A closure bars turns to a mode, yet a route may lead to it and be changed there.
    turns_are_fixed = scenario.world.options.get("ignore-route-errors") != "true" and not scenario.world.diversions
    undrivable = scenario.world.undrivable_turns  # what SUMO makes of a route with one is for the audit to show
    alike = {
        (edges, trips.legs[vehicle][0], trips.kind[vehicle]): vehicle
        for vehicle, edges in reversed(list(enumerate(trips.own_edges)))
    }
    for (edges, pair, kind), vehicle in sorted(alike.items(), key=lambda item: item[1]):
        place = f"{source}: vehicle '{trips.ids[vehicle]}'"
        barred = f"closed to its class, {speeds.vehicle_class[kind]}"
        for edge, onward in pairwise(edges):
            turn = network.link_index.get(turn_id(edge, onward))
            if onward in network.link_index and not speeds.lanes[kind, network.link_index[onward]]:
                raise InputError(f"{place}: its route has the edge '{onward}', which is {barred}")
            if turn is None:
                raise InputError(f"{place}: its route has a gap, since edge '{edge}' does not lead to '{onward}'")
            is_open = network.allowed[scenario.demand.mode[pair], turn] or turn_id(edge, onward) in undrivable
            if turns_are_fixed and not is_open:
                raise InputError(f"{place}: its route turns from edge '{edge}' to '{onward}', which is {barred}")
