"""The equilibrium when no fleet may use a route that is much slower than its pair's quickest.

A fleet then uses only routes within the cap, and none that costs it more than one with room left under the cap.
"""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from simroute.kernels.compiled import announcing_compilation
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.classes import VehicleClass
from simroute.model.curves import TimeCurves
from simroute.model.routing.routes import RouteSet
from simroute.notes import Progress, no_progress
from simroute.planning.static.balance import ChoiceSets
from simroute.planning.static.capped_balance import OVERSHOOT, Cap, retime
from simroute.planning.static.capped_search import find_capped_routes, new_paths
from simroute.planning.static.gradient import solve_gradient
from simroute.planning.static.link_costs import pack_links
from simroute.planning.static.problem import Equilibrium, Problem
from simroute.planning.static.rounds import balance
from simroute.planning.static.route_sets import UNUSED_SHARE, gathered, least_per_pair, only, pooled
from simroute.planning.static.route_store import join_routes
from simroute.planning.static.state import SolverState

# Pairs whose routes share a link can push each other off it for ever. So whenever this many iterations have not halved
# the gap, the margin within which a route counts as full is doubled.
FIRST_MARGIN, PATIENCE = 1e-4, 6


def solve_within_cap(
    problem: Problem,
    *,
    gap: float,
    max_iterations: int = 1000,
    start: Mapping[str, RouteSet] | None = None,
    progress: Progress = no_progress,
    choosing: bool = True,
    curves: TimeCurves | None = None,
) -> Equilibrium:
    """Solve the equilibrium like `solve_gradient`, under the problem's detour cap if it has one.

    Parameters
    ----------
    choosing
        If false, the fleets keep their routes as far as the cap allows.
    curves
        The curves that time the detours, where the problem's own stand for some other cost.
    """
    if problem.max_detour is None or all(vehicle_class.objective == "selfish" for vehicle_class in problem.classes):
        return solve_gradient(problem, gap=gap, max_iterations=max_iterations, start=start, progress=progress)
    start = start or solve_gradient(problem, gap=max(gap, 1e-4), max_iterations=max_iterations).routes
    with announcing_compilation(), ThreadPoolExecutor(problem.threads) as pool:
        state = _CappedState(problem, pool, start, choosing, curves or problem.network.curves)
        best, best_at = math.inf, 0
        for iteration in range(max_iterations + 1):
            if choosing and iteration > best_at + PATIENCE:
                state.widen_margin()
                best_at = iteration
            state.load()
            gaps = state.gaps()
            state.record(gaps)
            if (gaps.max() <= gap and state.settled) or iteration == max_iterations:
                break
            if gaps.max() <= best / 2:
                best, best_at = float(gaps.max()), iteration
            progress("Capping detours", max(math.log(max(gaps.max(), gap)) / math.log(min(gap, 0.5)), 0.0))
            state.adopt_new_routes()
            state.balance(float(gaps.sum()), gap)
        return state.result(gaps, gap)


def meets_cap(problem: Problem, routes: Mapping[str, RouteSet]) -> bool:
    """Return whether these routes are within the problem's cap as they are."""
    checked = solve_within_cap(problem, gap=1.0, max_iterations=0, start=routes, choosing=False)
    return checked.converged and checked.meets_cap


class _CappedState(SolverState):
    """The solver's state under a detour cap.

    A fleet's gap is what it would save on the cheapest routes with room, plus its share of time over the cap.
    """

    def __init__(
        self,
        problem: Problem,
        pool: ThreadPoolExecutor,
        start: Mapping[str, RouteSet],
        choosing: bool,
        curves: TimeCurves,
    ) -> None:
        super().__init__(problem, pool, start)
        assert problem.max_detour is not None
        self._stretch, self.settled, self._meets_cap = 1.0 + problem.max_detour, False, False
        capped = np.array([vehicle_class.objective != "selfish" for vehicle_class in problem.classes])
        timed = pack_links(replace(problem.network, curves=curves), [VehicleClass("", self.demand[0])], problem.fuel)
        stretch = np.full(self.demand.size, self._stretch)
        self._cap = Cap(timed.curve, timed.cost[0], timed.slope[0], stretch, capped, capped & choosing, FIRST_MARGIN)
        self._found: dict[int, RouteSet] = {}
        self._room = 8 * len(problem.network)

    def widen_margin(self) -> None:
        """Count more routes as full, up to all that are slower than the quickest."""
        self._cap = self._cap._replace(margin=min(2 * self._cap.margin, max(self._stretch - 1, FIRST_MARGIN)))

    def load(self) -> None:
        super().load()
        count = len(self.links.total)
        retime(self._cap, self.links, np.arange(count, dtype=np.uint32), 0, count)

    def gaps(self) -> Floats:
        gaps, self.settled, self._meets_cap = super().gaps(), True, True
        for k, routes in enumerate(self.route_sets()):
            if self._cap.capped[k]:
                gaps[k] = self._fleet_gap(k, routes)
        return gaps

    def _fleet_gap(self, k: int, routes: RouteSet) -> float:
        time, cost = routes.totals(self._cap.time), routes.totals(self.links.cost[k])
        stretch = self._cap.stretch.reshape(self.demand.shape)[k]

        def best_known() -> Floats:
            least = least_per_pair(routes, time)
            has_room = time < ((stretch - self._cap.margin) * least)[routes.pair]
            return np.column_stack([least, least_per_pair(routes, np.where(has_room, cost, np.inf))])

        limited, choosing = self.problem.permitted is not None, self._cap.choosing[k]
        best, found = self._search(
            k, best_known(), self._stretch - self._cap.margin if choosing and not limited else 0.0
        )
        used = (routes.probability > UNUSED_SHARE) & (self.demand[k, routes.pair] > 0)
        self._meets_cap &= not (used & (time > (self._stretch + 2 * OVERSHOOT) * best[routes.pair, 0])).any()
        if limited:
            # The quickest route may not be permitted. Where even the quickest that is breaks the cap, take that one.
            stretch[:] = np.maximum(self._stretch * ratio(best[:, 0], least_per_pair(routes, time), 1.0), 1.0)
            best = best_known()
        else:
            self._found[k] = found
        over = np.maximum(time - (stretch * best[:, 0])[routes.pair], 0)
        self.settled &= not ((over > OVERSHOOT * best[routes.pair, 0]) & (routes.probability > 0)).any()
        excess = np.abs(cost) * ratio(over, time) + choosing * np.maximum(cost - best[routes.pair, 1], 0)
        return float(ratio((self.demand[k, routes.pair] * routes.probability) @ excess, self.total_costs()[k]))

    def _search(self, k: int, known: Floats, stretch: float) -> tuple[Floats, RouteSet]:
        graph, best, size = self._graph, known.copy(), np.empty(known.shape, np.int64)
        arc_time = np.where(graph.arc_allowed, self._cap.time[graph.arc_link], np.inf)
        arc_cost = self.links.cost[k, graph.arc_link] * (stretch > 1)

        def search_batch(trees: tuple[int, int]) -> np.ndarray:
            while True:
                paths, signed = new_paths(graph, self._room), bool(arc_cost.min() < 0)
                done, links = find_capped_routes(graph, paths, arc_time, arc_cost, signed, trees, stretch, best, size)
                if done:
                    return links
                pairs = slice(*graph.first_pair[list(trees)])
                best[pairs], self._room = known[pairs], 4 * len(paths.time)

        links = np.concatenate(
            list(self._map(search_batch, [trees for batch_class, trees in self._batches if batch_class == k]))
        )
        pair, sizes = np.nonzero(size >= 0)[0], size[size >= 0]
        return best, gathered(len(known), pair, np.cumsum(sizes) - sizes, sizes, links, np.zeros(len(pair)))

    def adopt_new_routes(self) -> None:
        if self.problem.permitted is not None:
            return
        before = self.route_sets()
        super().adopt_new_routes()
        sets = self.route_sets()
        for k, found in self._found.items():
            # An unused route stays if it is the quickest, which the cap is measured by, or the next to be filled.
            routes = before[k]
            time, cost = routes.totals(self._cap.time), routes.totals(self.links.cost[k])
            least = least_per_pair(routes, time)[routes.pair]
            cost[time >= (self._stretch - self._cap.margin) * least] = np.inf
            needed = (time == least) | ((cost == least_per_pair(routes, cost)[routes.pair]) & (cost < np.inf))
            sets[k] = pooled([only(routes, needed | (routes.probability > 0)), found], len(self.links.total))[0]
        self.routes = join_routes(sets)

    def balance(self, gap: float, target: float) -> None:
        """Shift flow between the known routes."""
        routes = self.routes
        owner = np.repeat(np.arange(len(self.demand), dtype=np.uint32), self.demand.shape[1])
        choices = ChoiceSets(owner, self.demand.ravel(), *routes[:3], owner[:0], routes.share)
        balance(choices, self.links, self._cap, self.total_costs(), gap, target)

    def result(self, gaps: Floats, target: float) -> Equilibrium:
        solved = super().result(gaps, target)
        unrestricted = dict(zip(solved.gaps, self.search().tolist(), strict=True))
        converged = solved.converged and self.settled
        return replace(
            solved,
            unrestricted_gaps=unrestricted,
            converged=converged,
            meets_cap=self._meets_cap,
            cap_margin=self._cap.margin,
        )
