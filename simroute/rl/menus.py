"""The routes that a CAV may choose from. They owe nothing to the fleet's plan."""

import numpy as np

from simroute.model.classes import HUMAN
from simroute.model.plan import Plan
from simroute.model.roads.graph import FreeFlowGraph

Links = tuple[int, ...]


class Menus:
    """The menus of routes: first those that drivers take with no CAVs, by their use, then the shortest of the rest."""

    def __init__(self, selfish: Plan) -> None:
        self._scenario, self._driven = selfish.scenario, selfish.routes[HUMAN]
        self._graphs: dict[int, FreeFlowGraph] = {}
        self._found: dict[tuple[int, int], list[Links]] = {}

    def of_trip(self, legs: tuple[int, ...], count: int) -> list[Links]:
        """Return up to `count` routes for a trip. With via points, the nth joins each leg's nth, or else its last."""
        menus = [self._of_pair(pair, count) for pair in legs]
        ranks = range(max(map(len, menus)))
        return [tuple(link for menu in menus for link in menu[min(rank, len(menu) - 1)]) for rank in ranks]

    def _of_pair(self, pair: int, count: int) -> list[Links]:
        if (pair, count) not in self._found:
            self._found[pair, count] = self._find(pair, count)
        return self._found[pair, count]

    def _find(self, pair: int, count: int) -> list[Links]:
        network, demand, driven = self._scenario.network, self._scenario.demand, self._driven
        mode = int(demand.mode[pair]) + network.first_cav_mode
        by_use = sorted(driven.of_pair(pair), key=lambda route: -driven.probability[route])
        used = [driven.links_of(route) for route in by_use if driven.probability[route] > 0]
        routes = [tuple(links.tolist()) for links in used if np.all(network.allowed[mode, links])]
        if len(routes) < count:
            ends = int(demand.origin[pair]), int(demand.destination[pair])
            if mode not in self._graphs:
                self._graphs[mode] = FreeFlowGraph(network, mode)
            routes += map(tuple, self._graphs[mode].shortest_routes(*ends, count))
        return list(dict.fromkeys(routes))[:count]
