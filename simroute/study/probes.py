"""Putting a redundant calibration run to use.

Below some rate the humans undo whatever the fleet does, and the link flows are those of a lower rate. Simulating them
again teaches nothing, while the flows between there and the next rate are never seen.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simroute.assignment.gradient import solve_gradient
from simroute.model.routes import RouteSet
from simroute.study.statics import Static

# Flows this much nearer to the lower rate's than to the higher rate's are a repeat.
REPEAT = 0.1
# Of all flow. Rates that differ by less have nothing between them to explore.
WORTH_EXPLORING = 0.02


def with_probes(statics: Sequence[Static]) -> list[Static]:
    """The solutions by rising rate, with each repeat replaced by routes half way to the next rate's."""
    plans = list(statics)
    for number in range(1, len(plans) - 1):
        lower, own, higher = (static.equilibrium.total_flow for static in statics[number - 1 : number + 2])
        ahead = np.abs(higher - own).sum()
        if np.abs(own - lower).sum() < REPEAT * ahead and ahead > WORTH_EXPLORING * own.sum():
            plans[number] = _half_way(statics[number], statics[number + 1])
    return plans


def _half_way(static: Static, toward: Static) -> Static:
    """Every class takes the same routes: all traffic's at the two rates, half and half."""
    parts = [
        (each.equilibrium.routes[own.name], 0.5 * own.flow / each.scenario.demand.flow)
        for each in (static, toward)
        for own in each.problem.classes
    ]
    pairs: list[dict[tuple[int, ...], float]] = [{} for _ in range(len(static.scenario.demand))]
    for routes, share in parts:
        for route, pair in enumerate(routes.pair.tolist()):
            links = tuple(routes.links_of(route).tolist())
            pairs[pair][links] = pairs[pair].get(links, 0.0) + share[pair] * routes.probability[route]
    probability = np.array([share for pair in pairs for share in pair.values()])
    mixed = replace(RouteSet.from_lists([list(pair) for pair in pairs]), probability=probability)
    loaded = solve_gradient(static.problem, gap=1.0, max_iterations=0, start={"all": mixed})
    return replace(static, equilibrium=loaded, is_probe=True)
