"""The routes from one origin that the system optimum may use, cut down to the choices among them.

They are the links on routes of least marginal cost. Most nodes are reached by one such link, so only the origin and
the nodes where several merge matter: the junctions. Everything between is a stretch.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simroute.model.basics.arrays import Flags, Floats
from simroute.model.routing.routes import RouteSet
from simroute.planning.static.problem import Problem
from simroute.planning.static.trees import Graph, grow_tree, new_labels, pack_graph

# A link is on a best route if it loses at most this share of the cost so far.
TOLERANCE = 1e-8


class Stretch(NamedTuple):
    """A chain of links that follows a junction and has no merge, and whether it lies on quickest routes."""

    junction: int
    links: tuple[int, ...]
    is_quickest: bool


@dataclass(frozen=True)
class OptimalPaths:
    """One origin's routes of least marginal cost, as stretches between junctions.

    Attributes
    ----------
    last
        By pair, the stretch that ends at its destination.
    into
        By junction other than the origin, the stretches that merge there.
    """

    origin: int
    last: dict[int, Stretch]
    into: dict[int, list[Stretch]]


def optimal_paths(problem: Problem, routes: RouteSet, cost: Floats, marginal: Floats) -> Iterator[OptimalPaths]:
    """Yield the optimal routes of each origin and mode, at the optimum's link costs. They include its `routes`."""
    graph = pack_graph(problem.network, problem.demand)
    for tree, origin in enumerate(graph.origin.tolist()):
        pairs = range(graph.first_pair[tree], graph.first_pair[tree + 1])
        span = slice(*routes.first_route[[pairs.start, pairs.stop]])
        bounds = routes.first_link[span.start : span.stop + 1]
        used = np.zeros(len(cost), bool)
        used[routes.links[bounds[0] : bounds[-1]][np.repeat(routes.probability[span] > 0, np.diff(bounds))]] = True
        optimal = _on_best_routes(graph, tree, marginal) | used[graph.arc_link]
        yield _contracted(graph, origin, pairs, optimal, _on_best_routes(graph, tree, cost))


def _on_best_routes(graph: Graph, tree: int, link_cost: Floats) -> Flags:
    labels, origin = new_labels(graph), graph.origin[tree]
    cost = np.where(graph.arc_allowed[graph.mode[tree]], link_cost[graph.arc_link], np.inf)
    grow_tree(graph, labels, cost, origin, np.empty(len(graph.passable), np.uint32), 0, bool(cost.min() < 0))
    via, best = labels.distance[graph.arc_tail] + cost, labels.distance[graph.arc_head]
    open_tail = graph.passable[graph.arc_tail] | (graph.arc_tail == origin)
    return open_tail & (graph.arc_head != origin) & np.isfinite(via) & (via <= best + TOLERANCE * np.abs(best))


def _contracted(graph: Graph, origin: int, pairs: range, optimal: Flags, quickest: Flags) -> OptimalPaths:
    entering: dict[int, list[tuple[int, int, bool]]] = {}
    columns = (graph.arc_head, graph.arc_tail, graph.arc_link, quickest)
    for head, tail, link, quick in zip(*(column[optimal].tolist() for column in columns), strict=True):
        entering.setdefault(head, []).append((tail, link, quick))
    known = {node: Stretch(node, (), True) for node in (origin, *(n for n, arcs in entering.items() if len(arcs) > 1))}

    def longer(stretch: Stretch, link: int, quick: bool) -> Stretch:
        return Stretch(stretch.junction, (*stretch.links, link), stretch.is_quickest and quick)

    def ending_at(node: int) -> Stretch:
        chain = [node]
        while chain[-1] not in known:
            chain.append(entering[chain[-1]][0][0])
        for later in reversed(chain[:-1]):
            tail, link, quick = entering[later][0]
            known[later] = longer(known[tail], link, quick)
        return known[node]

    last = {pair: ending_at(int(graph.destination[pair])) for pair in pairs}
    into: dict[int, list[Stretch]] = {}
    pending = [stretch.junction for stretch in last.values()]
    while pending:
        if (junction := pending.pop()) != origin and junction not in into:
            merging = [longer(ending_at(tail), link, quick) for tail, link, quick in entering[junction]]
            into[junction] = [stretch for stretch in merging if stretch.junction != junction]
            pending += [stretch.junction for stretch in into[junction]]
    return OptimalPaths(origin, last, into)
