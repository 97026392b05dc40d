"""Cheapest routes where a link's cost depends on when it is entered. The dynamic planner and regret both use them."""

from concurrent.futures import ThreadPoolExecutor
from copy import copy
from typing import NamedTuple

import numpy as np

from simroute.kernels.compiled import allocating_kernel, announcing_compilation, kernel
from simroute.kernels.heap import pop, push
from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.basics.tables import Packed, TimedTable
from simroute.model.network import Network
from simroute.model.routing.routes import RouteSet

# A third of the window that times are averaged over. A long period gets longer steps, to bound the tables.
STEP_S = 50.0
MOST_STEPS = 400
# In queries × links. Less is not worth threads. Queries differ in length, so each thread takes several parts.
LEAST_PARALLEL_WORK, PARTS_PER_THREAD = 500_000, 4
# Along a route each link waits for the time of the one before. The processor overlaps the links of this many routes.
ABREAST = 16
# Bounds spare the searches much, so at least this many nodes get one.
LEAST_BOUNDED_NODES = 2000


class Clock(NamedTuple):
    """The times of a table's columns. Tables are links by times, linear between columns and constant beyond them."""

    begin_s: float
    step_s: float
    steps: int

    @classmethod
    def over(cls, begin_s: float, end_s: float, step_s: float = STEP_S) -> "Clock":
        """Build a clock that covers this period, with longer steps if it would need over `MOST_STEPS`."""
        step_s = max(step_s, (end_s - begin_s) / MOST_STEPS)
        return cls(float(begin_s), float(step_s), int((end_s - begin_s) / step_s) + 2)

    @property
    def moments_s(self) -> Floats:
        """The time of each column."""
        return self.begin_s + self.step_s * np.arange(self.steps)

    def place(self, moment_s: Floats) -> Floats:
        """Return the fractional column of each moment."""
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
    row: Ints
    near: Ints


class TimedSearch:
    """A time-dependent cheapest-route search on one network. An infinite cost closes a link.

    Links may share the `rows` of the tables. Nodes that only lead into the network, and that few searches pass, may
    name another that they are `near`. In a large network they then get no lower bounds for A*.
    """

    def __init__(self, network: Network, threads: int = 1, rows: Ints | None = None, near: Ints | None = None) -> None:
        self._threads = threads
        tail, head, nodes = network.tail.astype(np.int64), network.head.astype(np.int64), len(network.node_ids)
        firsts = [np.append(0, np.cumsum(np.bincount(ends, minlength=nodes))) for ends in (tail, head)]
        orders = [np.argsort(ends, kind="stable") for ends in (tail, head)]
        rules = network.passable.copy(), network.allowed.copy(), np.arange(len(tail)) if rows is None else rows.copy()
        near = np.arange(nodes) if near is None or nodes <= LEAST_BOUNDED_NODES else near.copy()
        self._graph = _Graph(tail, head, firsts[0], orders[0], firsts[1], orders[1], *rules, near)

    def in_modes(self, modes: Ints, closed: Flags) -> "TimedSearch":
        """Return a search over these modes, each without the links that its row of `closed` flags."""
        other = copy(self)
        other._graph = self._graph._replace(allowed=self._graph.allowed[modes] & ~closed)
        return other

    def cheapest(
        self, clock: Clock, time_s: TimedTable | Floats, cost: TimedTable | Floats, ends: Ints, depart_s: Floats
    ) -> RouteSet:
        """Find the cheapest route for each row of `ends` (mode, origin, destination). It is empty if none exists."""
        order, cost = np.lexsort((ends[:, 2], ends[:, 0])), TimedTable.of(cost)
        queries, tables = np.ascontiguousarray(ends[order], np.int64), (TimedTable.of(time_s).packed, cost.packed)
        least, depart_s = cost.least().astype(np.float32)[self._graph.row], depart_s[order]

        def search(rows: Ints) -> RouteSet:
            return RouteSet.of_routes(*_search(self._graph, clock, *tables, least, queries[rows], depart_s[rows]))

        rows = np.arange(len(ends))
        with announcing_compilation():
            if self._threads == 1 or len(ends) * len(least) < LEAST_PARALLEL_WORK:
                return search(rows).take(np.argsort(order))
            search(rows[:0])  # any compiling is done here, where Ctrl-C can end it
            with ThreadPoolExecutor(self._threads) as pool:
                parts = list(pool.map(search, np.array_split(rows, PARTS_PER_THREAD * self._threads)))
        return RouteSet.joined(parts).take(np.argsort(order))


def route_costs(
    clock: Clock,
    time_s: TimedTable | Floats,
    cost: TimedTable | Floats,
    routes: RouteSet,
    route: Ints,
    depart_s: Floats,
) -> tuple[Floats, Floats]:
    """Return the seconds and the cost of each of these routes, for its departure time."""
    totals = np.empty((2, len(route)))
    first, links = routes.first_link.astype(np.int64), routes.links.astype(np.uint32)
    tables = TimedTable.of(time_s).packed, TimedTable.of(cost).packed
    _follow(clock, *tables, first, links, route.astype(np.int64), depart_s.astype(float), totals)
    return totals[0], totals[1]


@kernel
def place_of(clock: Clock, moment_s: float) -> float:
    """Return the fractional column of a moment, kept just short of the last column."""
    return min(max((moment_s - clock.begin_s) / clock.step_s, 0.0), clock.steps - 1.000001)


@kernel
def between(cells: Floats, slot: int, first_step: int, place: float) -> float:
    """Interpolate at a fractional column, in a block of cells that begins at `first_step`."""
    before, after = cells[slot, int(place) - first_step], cells[slot, int(place) - first_step + 1]
    return before if before == after else before + (place - int(place)) * (after - before)


@kernel
def at_moment(table: Packed, clock: Clock, row: int, moment_s: float) -> float:
    """Return a table's value for entering a row at this moment."""
    place = place_of(clock, moment_s)
    block = int(place) >> table.shift
    slot = table.slot[row, block]
    return table.level[row] if slot < 0 else between(table.cells, slot, block << table.shift, place)


@kernel
def _follow(
    clock: Clock, time_s: Packed, cost: Packed, first: Ints, links: Ints, route: Ints, depart_s: Floats, totals: Floats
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


class _Bounds(NamedTuple):
    """Each node's least cost to a goal. A mark is valid where it equals the number of that goal's first query."""

    cost: Floats
    found: Ints
    is_origin: Ints


@kernel
def _bound_costs(
    graph: _Graph, least: Floats, ends: Ints, first: int, bounds: _Bounds, keys: Floats, items: Ints
) -> float:
    """Fill in lower bounds on the cost to the goal of the queries from `first` on, by each link's least cost.

    The search stops once it has reached their origins and `LEAST_BOUNDED_NODES` nodes. Return a bound for all others.
    """
    mode, goal, origins, settled = ends[first, 0], ends[first, 2], 0, 0
    for query in range(first, len(ends)):
        if ends[query, 0] != mode or ends[query, 2] != goal:
            break
        origins += bounds.is_origin[graph.near[ends[query, 1]]] != first
        bounds.is_origin[graph.near[ends[query, 1]]] = first
    bounds.cost[goal], bounds.found[goal] = 0.0, first
    size = push(keys, items, 0, 0.0, goal)
    while size and (origins or settled < LEAST_BOUNDED_NODES):
        key, node = keys[0], items[0]
        size = pop(keys, items, size)
        if key != bounds.cost[node]:
            continue
        origins, settled = origins - (bounds.is_origin[node] == first), settled + 1
        if node == goal or graph.passable[node]:
            for entry in range(graph.first_in[node], graph.first_in[node + 1]):
                link = graph.incoming[entry]
                tail, total = graph.tail[link], key + least[link]
                so_far = bounds.cost[tail] if bounds.found[tail] == first else np.inf
                if total < so_far and graph.near[tail] == tail and graph.allowed[mode, link]:
                    bounds.cost[tail], bounds.found[tail] = total, first
                    size = push(keys, items, size, total, tail)
    return keys[0] if size else np.inf


@allocating_kernel
def _search(
    graph: _Graph, clock: Clock, time_s: Packed, cost: Packed, least: Floats, ends: Ints, depart_s: Floats
) -> tuple[Ints, Ints]:
    """Run A* for each query. Those of one mode and destination are adjacent, and share their bounds."""
    nodes = len(graph.passable)
    keys, items = np.empty(len(least) + 1), np.empty(len(least) + 1, np.int64)
    bounds, bounded, beyond = _Bounds(np.empty(nodes), np.full(nodes, -1), np.full(nodes, -1)), 0, np.inf
    paid, reached_s = np.empty(nodes), np.empty(nodes)
    came_by, seen, settled = np.empty(nodes, np.int64), np.full(nodes, -1), np.full(nodes, -1)
    first, links = np.zeros(len(ends) + 1, np.int64), np.empty(nodes, np.uint32)
    for query in range(len(ends)):
        mode, origin, goal = ends[query, 0], ends[query, 1], ends[query, 2]
        if query == 0 or mode != ends[query - 1, 0] or goal != ends[query - 1, 2]:
            bounded, beyond = query, _bound_costs(graph, least, ends, query, bounds, keys, items)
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
                bound = min(bounds.cost[head], beyond) if bounds.found[head] == bounded else beyond
                bound = bound if graph.near[head] == head else 0.0
                if graph.allowed[mode, link] and settled[head] != query and least[link] + bound < np.inf:
                    total = paid[node] + at_moment(cost, clock, graph.row[link], reached_s[node])
                    if seen[head] != query or total < paid[head]:
                        paid[head], came_by[head], seen[head] = total, link, query
                        reached_s[head] = reached_s[node] + at_moment(time_s, clock, graph.row[link], reached_s[node])
                        size = push(keys, items, size, total + bound, head)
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
