"""Shortest-path trees, and the search for routes that beat the known ones."""

from typing import NamedTuple

import numpy as np

from simroute.kernels.compiled import allocating_kernel, kernel
from simroute.kernels.heap import pop, push
from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.demand import Demand
from simroute.model.network import Network
from simroute.planning.static.route_store import Routes

ROUNDING = 1e-14
# With negative costs a node may be relabelled many times. This bounds the work, per link.
MOST_RELABELS = 200


class Graph(NamedTuple):
    """Links sorted by their tail (arcs), and the pairs grouped into one tree per origin and mode."""

    first_arc: Ints
    arc_link: Ints
    arc_tail: Ints
    arc_head: Ints
    passable: Flags
    arc_allowed: Flags
    first_pair: Ints
    origin: Ints
    mode: Ints
    destination: Ints


class Labels(NamedTuple):
    """The working memory for one shortest-path tree."""

    distance: Floats
    parent_arc: Ints
    scanned: Flags
    heap_key: Floats
    heap_node: Ints


def pack_graph(network: Network, demand: Demand) -> Graph:
    """Lay the network and its pairs out for the search."""
    arcs = np.argsort(network.tail, kind="stable")
    starts = np.flatnonzero((np.diff(demand.origin, prepend=-1) != 0) | (np.diff(demand.mode, prepend=-1) != 0))
    return Graph(
        np.searchsorted(network.tail[arcs], np.arange(len(network.node_ids) + 1)).astype(np.uint32),
        arcs.astype(np.uint32),
        network.tail[arcs].astype(np.uint32),
        network.head[arcs].astype(np.uint32),
        network.passable.copy(),
        np.ascontiguousarray(network.allowed[:, arcs]),
        np.append(starts, len(demand)),
        demand.origin[starts].astype(np.int64),
        demand.mode[starts].astype(np.int64),
        demand.destination.astype(np.uint32),
    )


def new_labels(graph: Graph) -> Labels:
    """Allocate the working memory for one thread."""
    nodes, room = len(graph.passable), 2 * len(graph.arc_link) + 2
    return Labels(
        np.empty(nodes), np.empty(nodes, np.uint32), np.empty(nodes, bool), np.empty(room), np.empty(room, np.uint32)
    )


@kernel
def _leads_through(graph: Graph, labels: Labels, origin: int, node: int, ancestor: int) -> bool:
    while node != ancestor and node != origin:
        node = graph.arc_tail[labels.parent_arc[node]]
    return node == ancestor


@kernel
def grow_tree(graph: Graph, labels: Labels, cost: Floats, origin: int, order: Ints, known: int, signed: bool) -> int:
    """Label every node that `origin` reaches, and return the `known` for the next call.

    Dijkstra's algorithm records the `order` in which it reaches nodes. Costs change little between iterations, so
    later calls scan the `known` nodes in that order and use the heap only for those improved after their turn.
    With `signed` (negative) costs, labels that would close a loop are refused.
    """
    distance, scanned, keys, nodes = labels.distance, labels.scanned, labels.heap_key, labels.heap_node
    for node in range(len(distance)):
        distance[node], scanned[node] = np.inf, False
    distance[origin] = 0.0
    fresh = known == 0
    keys[0], nodes[0] = 0.0, origin
    size, position, pops = int(fresh), 0, 0
    while size > 0 or (not fresh and position < known):
        if size > 0:
            key, tail = keys[0], nodes[0]
            size = pop(keys, nodes, size)
            if key > distance[tail]:
                continue
            pops += 1
            if fresh and not scanned[tail]:
                order[position] = tail
                position += 1
        else:
            tail = order[position]
            position += 1
        scanned[tail] = True
        if not graph.passable[tail] and tail != origin:
            continue
        here = distance[tail]
        for arc in range(graph.first_arc[tail], graph.first_arc[tail + 1]):
            head, there = graph.arc_head[arc], here + cost[arc]
            if there < distance[head]:
                if signed and distance[head] < np.inf:
                    exhausted = pops > MOST_RELABELS * len(cost) or size > len(cost)
                    if exhausted or (scanned[head] and _leads_through(graph, labels, origin, tail, head)):
                        continue
                distance[head], labels.parent_arc[head] = there, arc
                if fresh or scanned[head]:
                    size = push(keys, nodes, size, there, head)
    return position if fresh or 4 * pops < known else 0


@allocating_kernel
def find_better_routes(
    graph: Graph,
    labels: Labels,
    arc_cost: Floats,
    signed: bool,
    trees: tuple[int, int],
    order: Ints,
    known: Ints,
    routes: Routes,
    first_choice: int,
    link_cost: Floats,
    mean_cost: Floats,
    least_cost: Floats,
    new_size: Ints,
) -> Ints:
    """Search a range of trees for one class.

    Fills in each pair's mean and least cost, and the size of its new route or -1. Returns the new routes' links.
    """
    found, used = np.empty(1024, np.uint32), 0
    for tree in range(trees[0], trees[1]):
        origin, cost = graph.origin[tree], arc_cost[graph.mode[tree]]
        known[tree] = grow_tree(graph, labels, cost, origin, order[tree], 0 if signed else known[tree], signed)
        for pair in range(graph.first_pair[tree], graph.first_pair[tree + 1]):
            choice, mean, least = first_choice + pair, 0.0, np.inf
            for route in range(routes.first_route[choice], routes.first_route[choice + 1]):
                total = 0.0
                for entry in range(routes.first_link[route], routes.first_link[route + 1]):
                    total += link_cost[routes.links[entry]]
                mean += routes.share[route] * total
                least = min(least, total)
            mean_cost[pair], least_cost[pair], new_size[pair] = mean, least, -1
            shortest = labels.distance[graph.destination[pair]]
            if not shortest + ROUNDING * abs(shortest) < least:
                continue
            if used + len(labels.distance) > len(found):
                larger = np.empty(2 * (used + len(labels.distance)), np.uint32)
                for entry in range(used):
                    larger[entry] = found[entry]
                found = larger
            node, start = graph.destination[pair], used
            while node != origin:
                arc = labels.parent_arc[node]
                found[used], node = graph.arc_link[arc], graph.arc_tail[arc]
                used += 1
            for step in range((used - start) // 2):
                found[start + step], found[used - 1 - step] = found[used - 1 - step], found[start + step]
            least_cost[pair], new_size[pair] = shortest, used - start
    return found[:used]
