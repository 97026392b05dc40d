"""Sharing of tied routes: classes that are indifferent between some routes take them in the same proportions.

Otherwise the solver's order of work would decide who drives the longer road, and so whose fuel it is.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from simroute.kernels.compiled import announcing_compilation, kernel
from simroute.model.basics.arrays import Flags, Floats, Ints, ratio
from simroute.model.classes import VehicleClass
from simroute.model.routing.routes import RouteSet
from simroute.planning.static.problem import Equilibrium, Problem
from simroute.planning.static.route_sets import carrying, pooled, scrambled, signatures
from simroute.planning.static.route_store import Routes, join_routes

# Costs within this share of each other tie.
TIE = 1e-7


def shared_equilibrium_routes(problem: Problem, solved: Equilibrium) -> Mapping[str, RouteSet] | None:
    """Return the routes of an equilibrium with its ties shared, or None if it has none to share.

    A fleet that counts the delay to its own vehicles is not indifferent between equally quick routes. Its flow is
    fixed on every link whose time rises with flow, so only the other links can change hands.
    """
    if len(problem.classes) < 2:
        return None
    network, flow = problem.network, solved.total_flow
    fixed = np.zeros(len(network), bool)
    if any(vehicle_class.objective not in ("selfish", "social") for vehicle_class in problem.classes):
        fixed = network.curves.time(2 * flow) > (1 + TIE) * network.curves.time(flow)
    store, marks = join_routes(list(solved.routes.values())), scrambled(np.arange(len(network)))
    with announcing_compilation():
        tied = _any_tie(store, np.array(solved.link_costs), marks, fixed, np.empty((2, len(store.share)), np.uint64))
    return shared_routes(problem.classes, solved.routes, solved.link_costs, fixed) if tied else None


@kernel
def _any_tie(routes: Routes, cost: Floats, marks: Ints, fixed: Flags, sums: Ints) -> bool:
    """Return whether two classes could swap two routes. Mostly none can, and this is far quicker than sharing."""
    for route in range(len(routes.share)):
        on_all = on_fixed = np.uint64(0)
        for entry in range(routes.first_link[route], routes.first_link[route + 1]):
            on_all += marks[routes.links[entry]]
            on_fixed += marks[routes.links[entry]] * np.uint64(fixed[routes.links[entry]])
        sums[0, route], sums[1, route] = on_all, on_fixed
    first, pairs = routes.first_route, (len(routes.first_route) - 1) // len(cost)
    for choice in range(len(first) - 1):
        for rival in range(choice + pairs, len(first) - 1, pairs):
            for one in range(first[choice], first[choice + 1]):
                for other in range(first[rival], first[rival + 1]):
                    if (
                        sums[0, one] != sums[0, other]
                        and sums[1, one] == sums[1, other]
                        and routes.share[one] * routes.share[other] > 0.0
                        and _cost_the_same(routes, cost[choice // pairs], one, other)
                        and _cost_the_same(routes, cost[rival // pairs], one, other)
                    ):
                        return True
    return False


@kernel
def _cost_the_same(routes: Routes, cost: Floats, one: int, other: int) -> bool:
    mine = theirs = 0.0
    for entry in range(routes.first_link[one], routes.first_link[one + 1]):
        mine += cost[routes.links[entry]]
    for entry in range(routes.first_link[other], routes.first_link[other + 1]):
        theirs += cost[routes.links[entry]]
    return abs(theirs - mine) <= TIE * abs(mine)


def shared_routes(
    classes: Sequence[VehicleClass], routes: Mapping[str, RouteSet], link_costs: Sequence[Floats], fixed: Flags
) -> Mapping[str, RouteSet] | None:
    """Share out the routes of a pair that differ on no `fixed` link and that cost each class on them the same.

    The total flows stay, and so does what each class pays in its `link_costs`. None if nothing changes.
    """
    union, probability = pooled([routes[vehicle_class.name] for vehicle_class in classes], len(fixed))
    vehicles = np.array([vehicle_class.flow[union.pair] for vehicle_class in classes]) * probability
    keys = signatures(union, fixed)
    for number, (cost, class_probability) in enumerate(zip(link_costs, probability, strict=True)):
        per_route = union.totals(cost)
        mean = np.bincount(union.pair, class_probability * per_route)[union.pair]
        tied = np.abs(per_route - mean) <= TIE * np.abs(mean)
        keys += tied * scrambled(np.array([-2 - number]))
        # A route that a class uses and that does not tie for it is left alone.
        keys += ((class_probability > 0) & ~tied) * scrambled(-1000 - np.arange(len(union)))
    group, total = np.unique(keys, return_inverse=True)[1], vehicles.sum(axis=0)
    share = ratio(total, np.bincount(group, total)[group])
    shared = np.array([np.bincount(group, class_vehicles)[group] * share for class_vehicles in vehicles])
    if (np.abs(shared - vehicles) <= TIE * total).all():
        return None
    return {vehicle_class.name: carrying(union, shared[k], probability[k]) for k, vehicle_class in enumerate(classes)}
