"""Whom to recruit when there are fewer CAVs than the system optimum needs. This is a heuristic.

It starts from the least share's recruits and lets go of those whose detour helps least. At each share it then trades
recruits between pairs along the gradient of the total time, for as long as the solved equilibrium improves.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from simroute.model.basics.arrays import Floats, Ints, ratio
from simroute.model.classes import HUMAN, VehicleClass
from simroute.model.routing.routes import RouteSet
from simroute.planning.static.adjoint import Prices, foreseen_marginal, prices
from simroute.planning.static.gradient import solve_gradient
from simroute.planning.static.problem import Problem

CAV = "cav"
SEARCH_GAP = 1e-6
TRADES = 8
# The first step changes the share of a pair of typical worth by this much.
FIRST_STEP_SIZE = 0.1


@dataclass(frozen=True, eq=False)
class Recruited:
    """Each pair's share of CAVs, with the equilibrium of the humans and a social fleet."""

    shares: Floats
    routes: Mapping[str, RouteSet]
    priced: Prices
    mean_time_s: float


class Recruiter:
    """The search for the best pairs to recruit CAVs from. Pairs of one `group` have the same share."""

    def __init__(self, problem: Problem, group: Ints) -> None:
        self._problem, self._group, demand = problem, group, problem.demand
        self._trips = np.bincount(group, demand.flow * demand.starts_trip)

    def _classes(self, shares: Floats) -> tuple[VehicleClass, VehicleClass]:
        flow = self._problem.demand.flow
        return VehicleClass(HUMAN, flow * (1 - shares)), VehicleClass(CAV, flow * shares, "social")

    def solve(self, shares: Floats, start: Mapping[str, RouteSet], gap: float = SEARCH_GAP) -> Recruited:
        """Solve the equilibrium with these shares of CAVs."""
        problem = replace(self._problem, classes=self._classes(shares))
        solved = solve_gradient(problem, gap=gap, start=start)
        priced = prices(problem, problem.classes[1], solved.flows[CAV], solved.total_flow)
        seconds = (solved.total_flow - problem.fixed_flow) @ problem.network.curves.time(solved.total_flow)
        return Recruited(shares, solved.routes, priced, float(seconds) / problem.demand.total)

    def reduced(self, at: Recruited, budget: float) -> Recruited:
        """Return the best recruits found for a smaller overall share, `budget`."""
        best, step_size = (
            self.solve(self._moved(at, self._worth(at), FIRST_STEP_SIZE, budget), at.routes),
            FIRST_STEP_SIZE,
        )
        worth = self._worth(best)
        for _ in range(TRADES):
            trial = self.solve(self._moved(best, worth, step_size, budget), best.routes)
            if trial.priced.total < best.priced.total:
                best, worth, step_size = trial, self._worth(trial), 1.5 * step_size
            else:
                worth, step_size = (worth + self._worth(trial)) / 2, step_size / 2
        return best

    def _worth(self, at: Recruited) -> Floats:
        """Return, per group, the total saving if one more human takes the CAVs' routes, over the typical saving."""
        flow = self._problem.demand.flow
        marginal = foreseen_marginal(at.priced, self._classes(at.shares)[0], at.routes[HUMAN])
        saved = at.routes[HUMAN].pair_means(marginal) - at.routes[CAV].pair_means(marginal)
        typical = np.sqrt(flow @ saved**2 / flow.sum())
        rounding = SEARCH_GAP * at.priced.total / flow.sum()
        return ratio(np.bincount(self._group, flow * saved), self._trips * max(typical, rounding))

    def _moved(self, at: Recruited, worth: Floats, step_size: float, budget: float) -> Floats:
        """Return the shares after a step toward the groups of most worth, all lowered alike to fit the budget."""
        aim = np.bincount(self._group, at.shares) / np.bincount(self._group) + step_size * worth
        low, high = aim.min() - 1, aim.max()
        for _ in range(60):
            middle = (low + high) / 2
            over = np.clip(aim - middle, 0, 1) @ self._trips > budget * self._trips.sum()
            low, high = (middle, high) if over else (low, middle)
        # The later legs of trips through via points are driven by whoever was recruited on the first.
        return np.where(self._trips > 0, np.clip(aim - high, 0, 1), budget)[self._group]
