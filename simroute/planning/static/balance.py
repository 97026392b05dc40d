"""Gradient projection over the known routes: move flow from dearer routes to each choice's cheapest."""

from typing import NamedTuple

import numpy as np

from simroute.kernels.compiled import allocating_kernel, kernel
from simroute.model.basics.arrays import Floats, Ints
from simroute.planning.static.link_costs import FUEL_WEIGHT, Links, price_link
from simroute.planning.static.route_store import Routes

# Fuel is not convex in flow, and a long step can land in a worse valley. As a share of the pair.
LARGEST_FUEL_STEP = 0.05


class ChoiceSets(NamedTuple):
    """The choices (a class on a pair) that have several routes, each cut down to the links that not all share."""

    vehicle_class: Ints
    demand: Floats
    first_route: Ints
    first_link: Ints
    links: Ints
    stored_route: Ints
    share: Floats


class Scratch(NamedTuple):
    """Working memory: a mark per link, and the links on which two routes differ."""

    mark: Ints
    differing: Ints
    unbalanced: Ints


@allocating_kernel
def find_choice_sets(routes: Routes, demand: Floats, link_count: int) -> ChoiceSets:
    """Gather the choices that have more than one route. `demand` is classes by pairs."""
    choices, room, pairs = len(routes.first_route), len(routes.share), demand.shape[1]
    vehicle_class, vehicles = np.empty(choices, np.uint32), np.empty(choices, np.float64)
    first_route, first_link = np.empty(choices, np.uint32), np.empty(room + 1, np.uint32)
    links, stored = np.empty(len(routes.links), np.uint32), np.empty(room, np.uint32)
    share, users = np.empty(room, np.float64), np.zeros(link_count, np.uint32)
    choice_sets, count, used = 0, 0, 0
    for choice in range(choices - 1):
        first, stop = routes.first_route[choice], routes.first_route[choice + 1]
        if stop - first < 2:
            continue
        vehicle_class[choice_sets], vehicles[choice_sets] = choice // pairs, demand[choice // pairs, choice % pairs]
        first_route[choice_sets] = count
        choice_sets += 1
        for entry in range(routes.first_link[first], routes.first_link[stop]):
            users[routes.links[entry]] += 1
        for route in range(first, stop):
            first_link[count], stored[count], share[count] = used, route, routes.share[route]
            count += 1
            for entry in range(routes.first_link[route], routes.first_link[route + 1]):
                links[used] = routes.links[entry]
                used += users[routes.links[entry]] < stop - first
        for entry in range(routes.first_link[first], routes.first_link[stop]):
            users[routes.links[entry]] = 0
    first_route[choice_sets], first_link[count] = count, used
    return ChoiceSets(
        vehicle_class[:choice_sets],
        vehicles[:choice_sets],
        first_route,
        first_link,
        links,
        stored[:count],
        share[:count],
    )


@kernel
def list_differences(choice_sets: ChoiceSets, scratch: Scratch, dear: int, cheap: int) -> tuple[int, int]:
    """List the links only on `dear`, then those only on `cheap`. Returns where each part ends."""
    links, first, mark, count = choice_sets.links, choice_sets.first_link, scratch.mark, 0
    for entry in range(first[cheap], first[cheap + 1]):
        mark[links[entry]] = 1
    for entry in range(first[dear], first[dear + 1]):
        scratch.differing[count] = links[entry]
        count += 1 - mark[links[entry]]
        mark[links[entry]] = 0
    leaving = count
    for entry in range(first[cheap], first[cheap + 1]):
        scratch.differing[count] = links[entry]
        count += mark[links[entry]]
        mark[links[entry]] = 0
    return leaving, count


@kernel
def move_vehicles(links: Links, k: int, differing: Ints, leaving: int, count: int, vehicles: float) -> float:
    """Move vehicles between two routes, and return how much dearer the one they left still is."""
    difference = 0.0
    for entry in range(count):
        link, sign = differing[entry], -1.0 if entry < leaving else 1.0
        links.flow[k, link] += sign * vehicles
        links.total[link] += sign * vehicles
        price_link(links, link)
        difference -= sign * links.cost[k, link]
    return difference


@kernel
def _shift(
    choice_sets: ChoiceSets, links: Links, scratch: Scratch, choice_set: int, dear: int, cheap: int, gain: float
) -> None:
    """Shift flow between two routes by one Newton step, and take part of it back if it overshoots."""
    k, demand = choice_sets.vehicle_class[choice_set], choice_sets.demand[choice_set]
    leaving, count = list_differences(choice_sets, scratch, dear, cheap)
    difference, slope = 0.0, 0.0
    for entry in range(count):
        link = scratch.differing[entry]
        difference += links.cost[k, link] if entry < leaving else -links.cost[k, link]
        slope += links.slope[k, link]
    if difference <= 0.0:
        return
    step = min(choice_sets.share[dear], gain * difference / (slope * demand))
    if links.objective[k, FUEL_WEIGHT] != 0.0:
        step = min(step, LARGEST_FUEL_STEP)
    left = move_vehicles(links, k, scratch.differing, leaving, count, step * demand)
    for _ in range(30):
        if left >= -0.95 * difference:
            break
        back = step * min(left / (left - difference), 0.9)
        left = move_vehicles(links, k, scratch.differing, leaving, count, -back * demand)
        step -= back
    choice_sets.share[dear] -= step
    choice_sets.share[cheap] += step


@kernel
def equilibrate(
    choice_sets: ChoiceSets, links: Links, scratch: Scratch, choice_set: int, negligible: float, gain: float
) -> float:
    """Balance one choice set unless its excess cost is negligible. Returns that excess as it was found."""
    k = choice_sets.vehicle_class[choice_set]
    first, stop = choice_sets.first_route[choice_set], choice_sets.first_route[choice_set + 1]
    cheap, least, dearest, mean = first, np.inf, -np.inf, 0.0
    for route in range(first, stop):
        cost = 0.0
        for entry in range(choice_sets.first_link[route], choice_sets.first_link[route + 1]):
            cost += links.cost[k, choice_sets.links[entry]]
        mean += choice_sets.share[route] * cost
        if choice_sets.share[route] > 0.0:
            dearest = max(dearest, cost)
        if cost < least:
            cheap, least = route, cost
    excess = min(mean - least, dearest - least) * choice_sets.demand[choice_set]
    if excess > negligible or choice_sets.demand[choice_set] == 0.0:
        for route in range(first, stop):
            if route != cheap and choice_sets.share[route] > 0.0:
                _shift(choice_sets, links, scratch, choice_set, route, cheap, gain)
    return excess
