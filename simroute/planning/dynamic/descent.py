"""Descent for a fleet that is the only class. This is an optimisation, so the model's total cost judges each step.

The marginal cost at a queue does not see that a platoon reaches the next light on red, or that a stream holds up those
who give way to it. So its step may be halved or left out, and the large routes are then tried one by one.
"""

import numpy as np

from simroute.model.basics.arrays import Floats
from simroute.planning.dynamic.costs import fleet_cost
from simroute.planning.dynamic.problem import MOST_DRAWS, Problem
from simroute.planning.dynamic.route_pool import RoutePool

# This share of a pair's vehicles is moved onto one route, over the whole period, and again for as long as that pays.
TRIED_SHARE = 0.1


def descend(problem: Problem, start: RoutePool, stepped: RoutePool, most: Floats) -> RoutePool:
    """Return the cheapest plan found between `start` and `stepped` or near them, within `most` vehicles per link."""
    tried = [(fleet_cost(problem, pool), pool) for pool in (stepped, stepped.blended(start, 0.5), start)]
    least, best = min(tried, key=lambda costed: costed[0])
    if (draws := problem.draws(best)) < MOST_DRAWS:  # in a large network one route changes little, and trials are dear
        return best
    best = best.blended(stepped, 0.0)  # to know its routes
    layout, pair = best.layout, best.layout.routes.pair
    vehicles = np.bincount(layout.entry_route, best.entry_vehicles(problem.vehicles)[0], len(pair))
    largest = np.argsort(-(vehicles + 1) * np.bincount(pair, vehicles)[pair], kind="stable")
    for route in largest[np.diff(layout.routes.first_route)[pair[largest]] > 1][:draws]:
        before, of_pair = best.probability, pair[layout.entry_route] == pair[route]
        for share in np.linspace(TRIED_SHARE, 1, round(1 / TRIED_SHARE)):
            pool = best.with_probability(before + share * ((layout.entry_route == route) - before * of_pair))
            if (problem.link_vehicles(pool) > most + 1e-6).any() or (cost := fleet_cost(problem, pool)) >= least:
                break
            least, best = cost, pool
    return best.offering([])
