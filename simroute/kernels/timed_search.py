"""Cheapest routes where a link's cost depends on when it is entered. The dynamic planner and regret both use them."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from simroute.kernels.compiled import allocating_kernel, announcing_compilation, kernel
from simroute.kernels.heap import pop, push
from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.network import Network
from simroute.model.routing.routes import RouteSet

# A third of the window that times are averaged over. A long period gets longer steps, to bound the tables.
STEP_S = 50.0
MOST_STEPS = 400
# In queries × links. Less is not worth threads. Queries differ in length, so each thread takes several parts.
LEAST_PARALLEL_WORK, PARTS_PER_THREAD = 500_000, 4
# Along a route each link waits for the time of the one before. The processor overlaps the links of this many routes.
ABREAST = 16


class Clock(NamedTuple):
    """The moments of a table's columns. Tables are links by moments, linear between them and level beyond."""

    begin_s: float
    step_s: float
    steps: int

    @classmethod
    def over(cls, begin_s: float, end_s: float, step_s: float = STEP_S) -> "Clock":
        """One that covers this period."""
        step_s = max(step_s, (end_s - begin_s) / MOST_STEPS)
        return cls(float(begin_s), float(step_s), int((end_s - begin_s) / step_s) + 2)

    @property
    def moments_s(self) -> Floats:
        """The time of each column."""
        return self.begin_s + self.step_s * np.arange(self.steps)

    def place(self, moment_s: Floats) -> Floats:
        """Where moments lie among the columns."""
        return np.clip((moment_s - self.begin_s) / self.step_s, 0, self.steps - 1)


class _Graph(NamedTuple):
    tail: Ints
    head: Ints
    first_out: Ints
    outgoing: Ints
    first_in: Ints
    incoming: Ints
    passable: Flags
    allowed: Flags


class TimedSearch:
    """Searches one network. An infinite cost closes a link."""

    def __init__(self, network: Network, threads: int = 1) -> None:
        self._threads = threads
        tail, head, nodes = network.tail.astype(np.int64), network.head.astype(np.int64), len(network.node_ids)
        firsts = [np.append(0, np.cumsum(np.bincount(ends, minlength=nodes))) for ends in (tail, head)]
        orders = [np.argsort(ends, kind="stable") for ends in (tail, head)]
        self._graph = _Graph(
            tail, head, firsts[0], orders[0], firsts[1], orders[1], network.passable.copy(), network.allowed.copy()
        )

    def cheapest(self, clock: Clock, time_s: Floats, cost: Floats, ends: Ints, depart_s: Floats) -> RouteSet:
        """A route for each row of `ends`, which is a mode, an origin and a destination. With none, it has no links."""
        order = np.lexsort((ends[:, 2], ends[:, 0]))
        queries = np.ascontiguousarray(ends[order], np.int64)
        least, depart_s = cost.min(axis=1), depart_s[order]

        def search(rows: Ints) -> RouteSet:
            return RouteSet.of_routes(*_search(self._graph, clock, time_s, cost, least, queries[rows], depart_s[rows]))

        rows = np.arange(len(ends))
        with announcing_compilation():
            if self._threads == 1 or len(ends) * len(least) < LEAST_PARALLEL_WORK:
                return search(rows).take(np.argsort(order))
            search(rows[:0])  # any compiling is done here, where Ctrl-C can end it
            with ThreadPoolExecutor(self._threads) as pool:
                parts = list(pool.map(search, np.array_split(rows, PARTS_PER_THREAD * self._threads)))
        return RouteSet.joined(parts).take(np.argsort(order))


def route_costs(
    clock: Clock, time_s: Floats, cost: Floats, routes: RouteSet, route: Ints, depart_s: Floats
) -> tuple[Floats, Floats]:
    """The seconds and the cost of each of these routes, for its departure."""
    totals = np.empty((2, len(route)))
    first, links = routes.first_link.astype(np.int64), routes.links.astype(np.uint32)
    _follow(clock, time_s, cost, first, links, route.astype(np.int64), depart_s.astype(float), totals)
    return totals[0], totals[1]


@kernel
def at_moment(table: Floats, clock: Clock, link: int, moment_s: float) -> float:
    """A table's value for entering a link at this moment."""
    place = min(max((moment_s - clock.begin_s) / clock.step_s, 0.0), clock.steps - 1.000001)
    before, after = table[link, int(place)], table[link, int(place) + 1]
    return before if before == after else before + (place - int(place)) * (after - before)


@kernel
def _follow(
    clock: Clock, time_s: Floats, cost: Floats, first: Ints, links: Ints, route: Ints, depart_s: Floats, totals: Floats
) -> None:
    for begin in range(0, len(route), ABREAST):
        rows, longest = range(begin, min(begin + ABREAST, len(route))), 0
        for row in rows:
            totals[0, row], totals[1, row] = depart_s[row], 0.0
            longest = max(longest, first[route[row] + 1] - first[route[row]])
        for place in range(longest):
            for row in rows:
                entry = first[route[row]] + place
                if entry < first[route[row] + 1]:
                    link, now = links[entry], totals[0, row]
                    time_there, cost_there = at_moment(time_s, clock, link, now), at_moment(cost, clock, link, now)
                    totals[0, row], totals[1, row] = now + time_there, totals[1, row] + cost_there
        for row in rows:
            totals[0, row] -= depart_s[row]


@kernel
def _bound_costs(graph: _Graph, least: Floats, mode: int, goal: int, bound: Floats, keys: Floats, items: Ints) -> None:
    """From each node to the goal, at each link's least cost of any moment."""
    for node in range(len(bound)):
        bound[node] = np.inf
    bound[goal] = 0.0
    size = push(keys, items, 0, 0.0, goal)
    while size:
        key, node = keys[0], items[0]
        size = pop(keys, items, size)
        if key == bound[node] and (node == goal or graph.passable[node]):
            for entry in range(graph.first_in[node], graph.first_in[node + 1]):
                link = graph.incoming[entry]
                if graph.allowed[mode, link] and key + least[link] < bound[graph.tail[link]]:
                    bound[graph.tail[link]] = key + least[link]
                    size = push(keys, items, size, key + least[link], graph.tail[link])


@allocating_kernel
def _search(
    graph: _Graph, clock: Clock, time_s: Floats, cost: Floats, least: Floats, ends: Ints, depart_s: Floats
) -> tuple[Ints, Ints]:
    """A* for each query. Those of one mode and destination come together, and share their bounds."""
    nodes = len(graph.passable)
    keys, items = np.empty(len(least) + 1), np.empty(len(least) + 1, np.int64)
    bound, paid, reached_s = np.empty(nodes), np.empty(nodes), np.empty(nodes)
    came_by, seen, settled = np.empty(nodes, np.int64), np.full(nodes, -1), np.full(nodes, -1)
    first, links = np.zeros(len(ends) + 1, np.int64), np.empty(nodes, np.uint32)
    for query in range(len(ends)):
        mode, origin, goal = ends[query, 0], ends[query, 1], ends[query, 2]
        if query == 0 or mode != ends[query - 1, 0] or goal != ends[query - 1, 2]:
            _bound_costs(graph, least, mode, goal, bound, keys, items)
        paid[origin], reached_s[origin], seen[origin] = 0.0, depart_s[query], query
        size = push(keys, items, 0, 0.0, origin)
        while size and items[0] != goal:
            node = items[0]
            size = pop(keys, items, size)
            if settled[node] == query or not (node == origin or graph.passable[node]):
                continue
            settled[node] = query
            for entry in range(graph.first_out[node], graph.first_out[node + 1]):
                link = graph.outgoing[entry]
                head = graph.head[link]
                if graph.allowed[mode, link] and settled[head] != query and least[link] + bound[head] < np.inf:
                    total = paid[node] + at_moment(cost, clock, link, reached_s[node])
                    if seen[head] != query or total < paid[head]:
                        paid[head], came_by[head], seen[head] = total, link, query
                        reached_s[head] = reached_s[node] + at_moment(time_s, clock, link, reached_s[node])
                        size = push(keys, items, size, total + bound[head], head)
        count, node = 0, goal if size else origin
        while node != origin:
            items[count], node = came_by[node], graph.tail[came_by[node]]
            count += 1
        first[query + 1] = first[query] + count
        if first[query + 1] > len(links):
            longer = np.empty(2 * len(links), np.uint32)
            for entry in range(first[query]):
                longer[entry] = links[entry]
            links = longer
        for entry in range(count):
            links[first[query] + entry] = items[count - 1 - entry]
    return first, links[: first[-1]]
