"""The default method: all classes at once, by path-based gradient projection."""

import math
import os
from collections.abc import Mapping

import numpy as np

from simroute.assignment.balance import Scratch, balance_once, find_contests
from simroute.assignment.problem import Equilibrium, Problem
from simroute.assignment.state import State, solving
from simroute.model.arrays import ratio
from simroute.model.routes import RouteSet
from simroute.notes import Progress, no_progress

T = dict(REDUCE=0.03, ROUNDS=30, PASSES=4, NEG=0.5, GAIN=1.0)


def solve_gradient(
    problem: Problem,
    *,
    gap: float,
    max_iterations: int = 1000,
    start: Mapping[str, RouteSet] | None = None,
    progress: Progress = no_progress,
) -> Equilibrium:
    """Search for better routes and balance the known ones in turn, until every class's gap is at most `gap`."""
    with solving(problem, start) as state:
        for iteration in range(max_iterations + 1):
            state.load()
            gaps = state.gaps()
            state.record(gaps)
            if gaps.max() <= gap or iteration == max_iterations:
                break
            progress("Solving", max(math.log(gaps.max()) / math.log(min(gap, 0.5)), 0.0))
            state.adopt_new_routes()
            _balance(state, float(gaps.sum()), gap)
        return state.result(gaps, gap)


def _balance(state: State, gap: float, target: float) -> None:
    links = len(state.links.total)
    contests = find_contests(state.routes, state.demand, links)
    count = len(contests.demand)
    scratch = Scratch(np.zeros(links, np.uint8), np.empty(links + 1, np.uint32), np.empty(count, np.uint32))
    per_cost = ratio(1.0, state.total_costs(), 1.0)
    goal = max(T["REDUCE"] * gap, 0.5 * target)
    for _ in range(int(T["ROUNDS"])):
        gap = balance_once(contests, state.links, scratch, per_cost, T["NEG"] * gap / max(count, 1), int(T["PASSES"]), T["GAIN"])
        if gap <= goal:
            break
    if os.environ.get("V"): print(count, _, gap, state.history[-1])
    state.routes.share[contests.stored_route] = contests.share
