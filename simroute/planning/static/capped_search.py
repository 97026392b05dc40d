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


class Paths(NamedTuple):
    """One origin's labels. Each is a route to a node: an arc after an earlier label.

    A node's labels are chained from its `cheapest`, each to the next `quicker` one.
    """

    time: Floats
    cost: Floats
    arc: Ints
    before: Ints
    quicker: Ints
    heap_key: Floats
    heap_path: Ints
    cheapest: Ints
    least_time: Floats


def new_paths(graph: Graph, room: int) -> Paths:
    """Allocate working memory for `room` labels."""
    nodes = len(graph.passable)
    time, cost, heap_key = np.empty((3, room))
    arc, before, quicker = np.empty((3, room), np.int64)
    heap_path, cheapest = np.empty(room, np.uint32), np.empty(nodes, np.int64)
    return Paths(time, cost, arc, before, quicker, heap_key, heap_path, cheapest, np.empty(nodes))


@kernel
def _is_beaten(paths: Paths, node: int, time: float, cost: float, slack: float) -> bool:
    """Return whether a label is dominated or too slow. Labels are set in order of time, so each must be cheaper."""
    if paths.cheapest[node] == NONE:
        return False
    least = paths.cost[paths.cheapest[node]]
    return time > paths.least_time[node] + slack or not cost + ROUNDING * abs(cost) < least


@kernel
def _passes(graph: Graph, paths: Paths, path: int, node: int) -> bool:
    while path != 0 and graph.arc_tail[paths.arc[path]] != node:
        path = paths.before[path]
    return path != 0


@kernel
def _set_labels(
    graph: Graph, paths: Paths, time: Floats, cost: Floats, origin: int, slack: float, signed: bool
) -> bool:
    """Set the labels that are at most `slack` seconds slower than the quickest. Return False if room ran out."""
    for node in range(len(paths.cheapest)):
        paths.cheapest[node] = NONE
    paths.time[0], paths.cost[0], paths.heap_key[0], paths.heap_path[0] = 0.0, 0.0, 0.0, 0
    count, size = 1, 1
    while size > 0:
        path = int(np.int64(paths.heap_path[0]))
        size = pop(paths.heap_key, paths.heap_path, size)
        tail = int(np.int64(graph.arc_head[paths.arc[path]])) if path else origin
        if _is_beaten(paths, tail, paths.time[path], paths.cost[path], slack):
            continue
        if paths.cheapest[tail] == NONE:
            paths.least_time[tail] = paths.time[path]
        paths.quicker[path], paths.cheapest[tail] = paths.cheapest[tail], path
        if not graph.passable[tail] and tail != origin:
            continue
        for arc in range(graph.first_arc[tail], graph.first_arc[tail + 1]):
            head = int(np.int64(graph.arc_head[arc]))
            later, dearer = paths.time[path] + time[arc], paths.cost[path] + cost[arc]
            if later == np.inf or _is_beaten(paths, head, later, dearer, slack):
                continue
            if signed and (head == tail or _passes(graph, paths, path, head)):
                continue
            if count == len(paths.time):
                return False
            paths.time[count], paths.cost[count], paths.arc[count], paths.before[count] = later, dearer, arc, path
            size = push(paths.heap_key, paths.heap_path, size, later, count)
            count += 1
    return True


@allocating_kernel
def find_capped_routes(
    graph: Graph,
    paths: Paths,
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
    brought up to date, and `new_size` gets the size of the route that improved each, or -1. Returns whether `paths` had
    room enough, and the new routes' links.
    """
    found, used = np.empty(1024, np.uint32), 0
    for tree in range(trees[0], trees[1]):
        origin, longest = graph.origin[tree], 0.0
        for pair in range(graph.first_pair[tree], graph.first_pair[tree + 1]):
            longest = max(longest, best[pair, 0])
        slack = max(stretch - 1.0, 0.0) * longest
        if not _set_labels(graph, paths, arc_time[graph.mode[tree]], arc_cost, origin, slack, signed):
            return False, found[:0]
        for pair in range(graph.first_pair[tree], graph.first_pair[tree + 1]):
            cheap = quick = paths.cheapest[graph.destination[pair]]
            while paths.quicker[quick] != NONE:
                quick = paths.quicker[quick]
            while cheap != NONE and not paths.time[cheap] < stretch * paths.time[quick]:
                cheap = paths.quicker[cheap]
            if paths.time[quick] * (1 + ROUNDING) < best[pair, 0]:
                # The known routes were judged against too slow a quickest one.
                best[pair, 0], best[pair, 1] = paths.time[quick], np.inf
            else:
                quick = NONE
            if cheap != NONE and paths.cost[cheap] + ROUNDING * abs(paths.cost[cheap]) < best[pair, 1]:
                best[pair, 1] = paths.cost[cheap]
            else:
                cheap = NONE
            for column in range(2):
                path, start = cheap if column else quick, used
                new_size[pair, column] = NONE
                if path == NONE:
                    continue
                if used + len(paths.cheapest) > len(found):
                    larger = np.empty(2 * (used + len(paths.cheapest)), np.uint32)
                    for entry in range(used):
                        larger[entry] = found[entry]
                    found = larger
                while path != 0:
                    found[used], path = graph.arc_link[paths.arc[path]], paths.before[path]
                    used += 1
                for step in range((used - start) // 2):
                    found[start + step], found[used - 1 - step] = found[used - 1 - step], found[start + step]
                new_size[pair, column] = used - start
    return True, found[:used]
