"""Plain graph questions about a network, answered by SciPy. The solver has its own, compiled, search."""

from itertools import pairwise
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.network import LinkKind, Network


class FreeFlowGraph:
    """The graph of one mode's links, with free-flow costs unless it is given other times.

    Links that leave a zone closed to through traffic start at a copy of it, and parallel links pass through a vertex
    of their own, since a matrix holds one arc per pair of vertices.
    """

    def __init__(self, network: Network, mode: int = 0, time_s: Floats | None = None) -> None:
        from scipy.sparse import csr_array  # slow to import, and most static runs never need it

        nodes = len(network.node_ids)
        self._start = np.arange(nodes) + np.where(network.passable, 0, nodes)
        self._link_of_arc: dict[tuple[int, int], int] = {}
        vertices = 2 * nodes
        for link in np.flatnonzero(network.allowed[mode]).tolist():
            tail, head = int(self._start[network.tail[link]]), int(network.head[link])
            if (tail, head) in self._link_of_arc:
                self._link_of_arc[vertices, head] = -1
                head, vertices = vertices, vertices + 1
            self._link_of_arc[tail, head] = link
        arcs = np.array(list(self._link_of_arc), np.int32).reshape(-1, 2)
        cost = network.curves.free_s + network.surcharge_s if time_s is None else time_s
        cost = np.append(cost, 0.0)[list(self._link_of_arc.values())]
        # SciPy takes a weight of zero for a missing arc.
        self._matrix: Any = csr_array((cost + 1e-9, (arcs[:, 0], arcs[:, 1])), shape=(vertices, vertices))

    def connected(self, origins: Ints, destinations: Ints) -> Flags:
        """Flag the origin-destination pairs that have a route."""
        from scipy.sparse.csgraph import breadth_first_order

        reachable = origins == destinations
        if len(destinations):
            # Most networks are of one piece, which two searches show: to and from a vertex before a destination.
            backward = self._matrix.T.tocsr()
            hub = np.append(backward[[destinations[0]]].indices, destinations[0])[0]
            reaching, reached = (breadth_first_order(arcs, hub)[1] >= 0 for arcs in (backward, self._matrix))
            reaching[hub] = reached[hub] = True
            reachable |= reaching[self._start[origins]] & reached[destinations]
        doubtful = np.flatnonzero(~reachable)
        order = doubtful[np.argsort(origins[doubtful], kind="stable")]
        for pairs in np.split(order, np.flatnonzero(np.diff(origins[order])) + 1) if len(order) else []:
            _, parents = breadth_first_order(self._matrix, self._start[origins[pairs[0]]])
            reachable[pairs] |= parents[destinations[pairs]] >= 0
        return reachable

    def costs_from(self, origins: Ints) -> Floats:
        """Return the least cost from each of these nodes to every node."""
        from scipy.sparse.csgraph import dijkstra

        return np.asarray(dijkstra(self._matrix, indices=self._start[origins]))

    def costs_to(self, destination: int) -> Floats:
        """Return the least cost from every node to this one."""
        from scipy.sparse.csgraph import dijkstra

        costs = dijkstra(self._matrix.T, indices=destination)[self._start]
        return np.where(np.arange(len(costs)) == destination, 0.0, costs)

    def shortest_routes(self, origin: int, destination: int, count: int) -> list[list[int]]:
        """Return up to `count` loop-free routes, the shortest first (Yen's algorithm)."""
        from scipy.sparse.csgraph import yen

        if origin == destination:
            return [[]]
        start = int(self._start[origin])
        routes = []
        for parents in yen(self._matrix, start, int(destination), count, return_predecessors=True)[1]:
            vertices = [int(destination)]
            while vertices[-1] != start:
                vertices.append(int(parents[vertices[-1]]))
            routes.append([link for arc in pairwise(vertices[::-1]) if (link := self._link_of_arc[arc]) >= 0])
        return routes


def drawing_positions(network: Network) -> Floats:
    """Return planar node positions: the network's own, or else a layout that keeps distances (pivot MDS)."""
    if network.coordinates is not None:
        return _flattened(network, network.coordinates)
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    nodes = len(network.node_ids)
    size = network.length_m if network.length_m.any() else np.ones(len(network))
    _, single = np.unique(network.tail * nodes + network.head, return_index=True)
    # Short links get a least length, so that their ends do not coincide.
    weights = np.maximum(size, 0.6 * size.mean())[single]
    graph = csr_array((weights, (network.tail[single], network.head[single])), shape=(nodes, nodes))
    distances = dijkstra(graph, directed=False, indices=np.unique(np.linspace(0, nodes - 1, 100).astype(int)))
    squares = np.minimum(distances, 1.2 * distances[np.isfinite(distances)].max()).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    axes, strengths, _ = np.linalg.svd(centred, full_matrices=False)
    positions = np.zeros((nodes, 2))
    positions[:, : len(strengths)] = axes[:, :2] * np.sqrt(strengths[:2])
    return positions * np.sign(positions[np.abs(positions).argmax(axis=0), [0, 1]])


def link_lines(network: Network, *, planar: bool = True) -> dict[int, Floats]:
    """Return each road's polyline: `planar` for drawing, or else in the network's own coordinates."""
    roads = np.flatnonzero(network.kind == LinkKind.ROAD).tolist()
    if network.shapes is not None:
        return {link: _flattened(network, network.shapes[link]) if planar else network.shapes[link] for link in roads}
    points = drawing_positions(network) if planar or network.coordinates is None else network.coordinates
    return dict(zip(roads, points[np.column_stack([network.tail, network.head])[roads]], strict=True))


def _flattened(network: Network, points: Floats) -> Floats:
    """Scale longitudes so that both axes have the same unit. Planar points are unchanged."""
    if not network.geographic or network.coordinates is None:
        return points
    return points * [np.cos(np.radians(network.coordinates[0, 1])), 1.0]
