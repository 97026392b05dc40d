"""The solver's working state: routes, the flows that they give, and the search for better ones."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from simroute.errors import InputError, listing
from simroute.kernels.compiled import announcing_compilation
from simroute.model.basics.arrays import Floats, Ints, ratio
from simroute.model.routing.routes import RouteSet
from simroute.planning.static.link_costs import pack_links, price_links
from simroute.planning.static.problem import Equilibrium, Problem
from simroute.planning.static.route_sets import least_per_pair
from simroute.planning.static.route_store import add_flows, join_routes, no_routes, renewed, split_routes
from simroute.planning.static.trees import find_better_routes, new_labels, pack_graph

# In trees × links. Less is not worth handing to a thread; more would delay Ctrl-C.
LEAST_PARALLEL_WORK = 100_000
MOST_WORK_PER_CALL = 4_000_000


class SolverState:
    """Routes and link flows that agree with each other. Arrays per pair are classes by pairs."""

    def __init__(self, problem: Problem, pool: ThreadPoolExecutor, start: Mapping[str, RouteSet] | None) -> None:
        self.problem = problem
        self.demand = np.array([vehicle_class.flow for vehicle_class in problem.classes])
        self.links = pack_links(problem.network, problem.classes, problem.fuel)
        self.history: list[dict[str, tuple[float, float]]] = []
        self._graph = graph = pack_graph(problem.network, problem.demand)
        self._graphs = [graph._replace(mode=graph.mode + vehicle_class.first_mode) for vehicle_class in problem.classes]
        classes, trees = len(problem.classes), len(graph.origin)
        self._order = np.empty((classes, trees, len(graph.passable)), np.uint32)
        self._known = np.zeros((classes, trees), np.int64)
        self.mean_cost, self.least_cost = np.zeros((2, *self.demand.shape))
        self._new_size = np.empty(self.demand.shape, np.int64)
        self._new_links: Ints = np.empty(0, np.uint32)

        work = trees * len(graph.arc_link)
        parallel = problem.threads > 1 and work >= LEAST_PARALLEL_WORK
        self._map: Callable[..., Iterable[Any]] = pool.map if parallel else map
        calls = max(2 * problem.threads if parallel else 1, work // MOST_WORK_PER_CALL)
        bounds = np.unique(np.linspace(0, trees, calls + 1).astype(int)).tolist()
        self._batches = [(k, span) for k in range(classes) for span in pairwise(bounds)]
        self._begin(start)

    def _begin(self, start: Mapping[str, RouteSet] | None) -> None:
        names = [vehicle_class.name for vehicle_class in self.problem.classes]
        # A class with roads of its own cannot begin on another's routes.
        if start and (not self.problem.network.first_cav_mode or start.keys() >= set(names)):
            self.routes = join_routes([start.get(name, next(iter(start.values()))) for name in names])
        elif self.problem.permitted is not None:
            self.routes = join_routes([self.problem.permitted] * len(names))
        else:
            self.routes = no_routes(self.demand.size)
            self.load()
            self.search()
            self.adopt_new_routes()
        stranded = np.flatnonzero(np.diff(self.routes.first_route[: self.demand.shape[1] + 1]) == 0)
        if len(stranded):
            pairs = listing(map(self.problem.demand.pair_name, stranded.tolist()))
            raise InputError(f"no route leads from origin to destination for {pairs}")

    def load(self) -> None:
        """Sum the link flows afresh from the routes, and price them."""
        links = self.links
        links.flow[:] = 0
        for k, demand in enumerate(self.demand):
            add_flows(self.routes, k * len(demand), demand, links.flow[k])
        links.total[:] = links.flow.sum(axis=0) + self.problem.fixed_flow
        price_links(links)
        if not np.isfinite(links.cost).all():
            link = self.problem.network.link_ids[np.isfinite(links.cost).all(axis=0).argmin()]
            raise InputError(f"the cost of link '{link}' overflows. Check its capacity and curve, and the demand")

    def search(self) -> Floats:
        """Grow fresh trees at the present costs, and return each class's gap against all routes."""
        graph, cost = self._graph, self.links.cost
        arc_costs = [np.where(graph.arc_allowed, row[graph.arc_link], np.inf) for row in cost]
        signed = [bool(row.min() < 0) for row in cost]

        def search_batch(batch: tuple[int, tuple[int, int]]) -> Ints:
            k, trees = batch
            return find_better_routes(
                self._graphs[k],
                new_labels(graph),
                arc_costs[k],
                signed[k],
                trees,
                self._order[k],
                self._known[k],
                self.routes,
                k * self.demand.shape[1],
                cost[k],
                self.mean_cost[k],
                self.least_cost[k],
                self._new_size[k],
            )

        self._new_links = np.concatenate(list(self._map(search_batch, self._batches)))
        return self._gaps()

    def gaps(self) -> Floats:
        """Return each class's relative gap against the routes that it may use."""
        if self.problem.permitted is None:
            return self.search()
        for k, routes in enumerate(self.route_sets()):
            self.mean_cost[k] = routes.pair_means(self.links.cost[k])
            self.least_cost[k] = least_per_pair(routes, routes.totals(self.links.cost[k]))
        return self._gaps()

    def _gaps(self) -> Floats:
        with np.errstate(invalid="ignore"):  # pairs that have no route yet
            excess = (self.demand * np.maximum(self.mean_cost - self.least_cost, 0)).sum(axis=1)
        return ratio(excess, self.total_costs())

    def total_costs(self) -> Floats:
        """Return each class's total cost, in its own link costs."""
        return (self.links.flow * np.abs(self.links.cost)).sum(axis=1)

    def adopt_new_routes(self) -> None:
        """Add the routes that the last search found and drop the unused ones, unless the routes are limited."""
        if self.problem.permitted is None:
            self.routes = renewed(self.routes, self._new_size.ravel(), self._new_links)

    def route_sets(self) -> list[RouteSet]:
        """Return the routes as one set per class."""
        return split_routes(self.routes, len(self.demand))

    def record(self, gaps: Floats) -> None:
        """Add the present iteration to the history."""
        seconds = (self.links.flow * self.problem.network.curves.time(self.links.total)).sum(axis=1)
        means = ratio(seconds, (self.demand * self.problem.demand.starts_trip).sum(axis=1))
        names = [vehicle_class.name for vehicle_class in self.problem.classes]
        self.history.append(dict(zip(names, zip(gaps.tolist(), means.tolist(), strict=True), strict=True)))

    def result(self, gaps: Floats, target: float) -> Equilibrium:
        """Return the present state as an `Equilibrium`. Its `gaps` must just have been measured."""

        def by_class(values: Sequence[Any] | Floats) -> dict[str, Any]:
            return {c.name: value for c, value in zip(self.problem.classes, values, strict=True)}

        return Equilibrium(
            routes=by_class(self.route_sets()),
            flows=by_class(self.links.flow),
            total_flow=self.links.total,
            gaps=by_class(gaps.tolist()),
            unrestricted_gaps=by_class((gaps if self.problem.permitted is None else self.search()).tolist()),
            converged=bool(gaps.max() <= target),
            history=tuple(self.history),
            link_costs=tuple(self.links.cost),
            negative_costs=bool((self.links.cost < 0).any()),
        )


@contextmanager
def solving(problem: Problem, start: Mapping[str, RouteSet] | None) -> Iterator[SolverState]:
    """Yield a solver state with its threads. A class that `start` lacks begins on the routes of the first one there."""
    with announcing_compilation(), ThreadPoolExecutor(problem.threads) as pool:
        yield SolverState(problem, pool, start)


def least_costs(problem: Problem, routes: Mapping[str, RouteSet]) -> Floats:
    """Return the cost of the cheapest of all routes, by class and pair, at the flows that `routes` give."""
    with solving(problem, routes) as state:
        state.load()
        state.search()
        return state.least_cost
