"""The routes of all classes on flat arrays. A choice is one class on one pair, numbered class by class."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simroute.kernels.compiled import allocating_kernel, kernel
from simroute.model.basics.arrays import Floats, Ints
from simroute.model.routing.routes import RouteSet


class Routes(NamedTuple):
    """The solver's route store: like a `RouteSet`, but writable, and by choice instead of by pair."""

    first_route: Ints
    first_link: Ints
    links: Ints
    share: Floats


def no_routes(choices: int) -> Routes:
    """Return a store in which no choice has a route yet."""
    return Routes(np.zeros(choices + 1, np.uint32), np.zeros(1, np.uint32), np.zeros(0, np.uint32), np.zeros(0))


def join_routes(sets: Sequence[RouteSet]) -> Routes:
    """Join one route set per class into one store."""

    def chained(offsets: list[Ints]) -> Ints:
        return np.cumsum(np.concatenate([[0], *map(np.diff, offsets)]), dtype=np.uint32)

    return Routes(
        chained([routes.first_route for routes in sets]),
        chained([routes.first_link for routes in sets]),
        np.concatenate([routes.links for routes in sets]),
        np.concatenate([routes.probability for routes in sets]),
    )


def split_routes(routes: Routes, classes: int) -> list[RouteSet]:
    """Split a store into one route set per class."""
    pairs = (len(routes.first_route) - 1) // classes
    sets = []
    for k in range(classes):
        first_route = routes.first_route[k * pairs : (k + 1) * pairs + 1].astype(np.int64)
        first_link = routes.first_link[first_route[0] : first_route[-1] + 1].astype(np.int64)
        links, share = routes.links[first_link[0] : first_link[-1]], routes.share[first_route[0] : first_route[-1]]
        sets.append(RouteSet(first_route - first_route[0], first_link - first_link[0], links, share))
    return sets


@allocating_kernel
def renewed(routes: Routes, new_size: Ints, new_links: Ints) -> Routes:
    """Drop the unused routes and add the new ones. A choice's first route takes all of it."""
    room = len(routes.share) + len(new_size)
    first_route, first_link = np.empty(len(new_size) + 1, np.uint32), np.empty(room + 1, np.uint32)
    links, share = np.empty(len(routes.links) + len(new_links), np.uint32), np.empty(room, np.float64)
    count, used, taken = 0, 0, 0
    for choice in range(len(new_size)):
        first_route[choice] = count
        for route in range(routes.first_route[choice], routes.first_route[choice + 1]):
            if routes.share[route] > 0.0:
                first_link[count], share[count] = used, routes.share[route]
                count += 1
                for entry in range(routes.first_link[route], routes.first_link[route + 1]):
                    links[np.uint64(used)] = routes.links[entry]
                    used += 1
        if new_size[choice] >= 0:
            first_link[count], share[count] = used, count == first_route[choice]
            count += 1
            for _ in range(new_size[choice]):
                links[used] = new_links[taken]
                used, taken = used + 1, taken + 1
    first_route[-1], first_link[count] = count, used
    return Routes(first_route, first_link[: count + 1], links[:used], share[:count])


@kernel
def add_flows(routes: Routes, first_choice: int, demand: Floats, flow: Floats) -> None:
    """Add one class's vehicles to its link flows."""
    for pair in range(len(demand)):
        for route in range(routes.first_route[first_choice + pair], routes.first_route[first_choice + pair + 1]):
            vehicles = demand[pair] * routes.share[route]
            for entry in range(routes.first_link[route], routes.first_link[route + 1]):
                flow[routes.links[entry]] += vehicles
