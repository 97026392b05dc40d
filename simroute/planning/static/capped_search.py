"""The search for each pair's cheapest route among those that are not much slower than its quickest.

That is a constrained shortest path. It is found exactly by label setting, which keeps at each node every route to it
that no other beats in both time and cost. Time and cost mostly rise together, so there are few.
"""

from typing import NamedTuple

import numpy as np

from simroute.kernels.compiled import allocating_kernel, kernel
from simroute.kernels.heap import pop, push
from simroute.model.basics.arrays import Floats, Ints
from simroute.planning.static.trees import ROUNDING, Graph

NONE = -1


class Ways(NamedTuple):
    """One origin's labels. Each, a `way` in the code, is a route to a node: an arc after an earlier label.

    A node's labels are chained from its `cheapest`, each to the next `quicker` one.
    """

    time: Floats
    cost: Floats
    arc: Ints
    before: Ints
    quicker: Ints
    heap_key: Floats
    heap_way: Ints
    cheapest: Ints
    least_time: Floats


def new_ways(graph: Graph, room: int) -> Ways:
    """Allocate working memory for `room` labels."""
    nodes = len(graph.passable)
    chains = np.empty((3, room), np.int64)
    heap = np.empty(room), np.empty(room, np.uint32)
    return Ways(
        np.empty(room),
        np.empty(room),
        chains[0],
        chains[1],
        chains[2],
        *heap,
        np.empty(nodes, np.int64),
        np.empty(nodes),
    )


@kernel
def _is_beaten(ways: Ways, node: int, time: float, cost: float, slack: float) -> bool:
    """Return whether a label is dominated or too slow. Labels are set in order of time, so each must be cheaper."""
    if ways.cheapest[node] == NONE:
        return False
    least = ways.cost[ways.cheapest[node]]
    return time > ways.least_time[node] + slack or not cost + ROUNDING * abs(cost) < least


@kernel
def _passes(graph: Graph, ways: Ways, way: int, node: int) -> bool:
    while way != 0 and graph.arc_tail[ways.arc[way]] != node:
        way = ways.before[way]
    return way != 0


@kernel
def _settle_ways(graph: Graph, ways: Ways, time: Floats, cost: Floats, origin: int, slack: float, signed: bool) -> bool:
    """Set the labels that are at most `slack` seconds slower than the quickest. Return False if room ran out."""
    for node in range(len(ways.cheapest)):
        ways.cheapest[node] = NONE
    ways.time[0], ways.cost[0], ways.heap_key[0], ways.heap_way[0] = 0.0, 0.0, 0.0, 0
    count, size = 1, 1
    while size > 0:
        way = int(np.int64(ways.heap_way[0]))
        size = pop(ways.heap_key, ways.heap_way, size)
        tail = int(np.int64(graph.arc_head[ways.arc[way]])) if way else origin
        if _is_beaten(ways, tail, ways.time[way], ways.cost[way], slack):
            continue
        if ways.cheapest[tail] == NONE:
            ways.least_time[tail] = ways.time[way]
        ways.quicker[way], ways.cheapest[tail] = ways.cheapest[tail], way
        if not graph.passable[tail] and tail != origin:
            continue
        for arc in range(graph.first_arc[tail], graph.first_arc[tail + 1]):
            head = int(np.int64(graph.arc_head[arc]))
            later, dearer = ways.time[way] + time[arc], ways.cost[way] + cost[arc]
            if later == np.inf or _is_beaten(ways, head, later, dearer, slack):
                continue
            if signed and (head == tail or _passes(graph, ways, way, head)):
                continue
            if count == len(ways.time):
                return False
            ways.time[count], ways.cost[count], ways.arc[count], ways.before[count] = later, dearer, arc, way
            size = push(ways.heap_key, ways.heap_way, size, later, count)
            count += 1
    return True


@allocating_kernel
def find_capped_routes(
    graph: Graph,
    ways: Ways,
    arc_time: Floats,
    arc_cost: Floats,
    signed: bool,
    trees: tuple[int, int],
    stretch: float,
    best: Floats,
    new_size: Ints,
) -> tuple[bool, Ints]:
    """Search a range of trees for routes that beat the known ones.

    `best` has a row per pair: its least time, and its least cost on a route under `stretch` times that. Both are
    brought up to date, and `new_size` gets the size of the route that improved each, or -1. Returns whether `ways` had
    room enough, and the new routes' links.
    """
    found, used = np.empty(1024, np.uint32), 0
    for tree in range(trees[0], trees[1]):
        origin, longest = graph.origin[tree], 0.0
        for pair in range(graph.first_pair[tree], graph.first_pair[tree + 1]):
            longest = max(longest, best[pair, 0])
        slack = max(stretch - 1.0, 0.0) * longest
        if not _settle_ways(graph, ways, arc_time[graph.mode[tree]], arc_cost, origin, slack, signed):
            return False, found[:0]
        for pair in range(graph.first_pair[tree], graph.first_pair[tree + 1]):
            cheap = quick = ways.cheapest[graph.destination[pair]]
            while ways.quicker[quick] != NONE:
                quick = ways.quicker[quick]
            while cheap != NONE and not ways.time[cheap] < stretch * ways.time[quick]:
                cheap = ways.quicker[cheap]
            if ways.time[quick] * (1 + ROUNDING) < best[pair, 0]:
                # The known routes were judged against too slow a quickest one.
                best[pair, 0], best[pair, 1] = ways.time[quick], np.inf
            else:
                quick = NONE
            if cheap != NONE and ways.cost[cheap] + ROUNDING * abs(ways.cost[cheap]) < best[pair, 1]:
                best[pair, 1] = ways.cost[cheap]
            else:
                cheap = NONE
            for column in range(2):
                way, start = cheap if column else quick, used
                new_size[pair, column] = NONE
                if way == NONE:
                    continue
                if used + len(ways.cheapest) > len(found):
                    larger = np.empty(2 * (used + len(ways.cheapest)), np.uint32)
                    for entry in range(used):
                        larger[entry] = found[entry]
                    found = larger
                while way != 0:
                    found[used], way = graph.arc_link[ways.arc[way]], ways.before[way]
                    used += 1
                for step in range((used - start) // 2):
                    found[start + step], found[used - 1 - step] = found[used - 1 - step], found[start + step]
                new_size[pair, column] = used - start
    return True, found[:used]
