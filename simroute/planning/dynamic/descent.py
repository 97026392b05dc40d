"""One fleet alone: an optimisation, so the model's own total can judge each step.

The marginal cost at a queue does not see that a platoon reaches the next light on red, or that a stream holds up those
who give way to it. So its step is one candidate among several, and the large routes are then tried one by one.
"""

from collections.abc import Sequence

import numpy as np

from simroute.model.basics.arrays import Floats
from simroute.planning.dynamic.problem import Problem
from simroute.planning.dynamic.route_pool import RoutePool

# The search tries this many passages' worth of changes. Where that allows only a few, it is left out.
WORK, FEWEST_TRIALS, MOST_TRIALS = 6e6, 16, 40
# The probabilities that are tried on and off a route, over the whole period. Finer ones follow where trials are left.
STEPS = (0.12, 0.04, 0.015)
# A change of fewer vehicles, or a gain of a smaller share, is lost in the scatter between draws.
LEAST_VEHICLES, LEAST_GAIN = 5.0, 1e-3


def descend(problem: Problem, stepped: RoutePool, others: Sequence[RoutePool], most: Floats) -> RoutePool:
    """The cheapest of the marginal costs' step, the `others` and what lies between, within `most` per link."""

    def cost(pool: RoutePool) -> float:
        return problem.fleet_cost(pool) if (problem.link_vehicles(pool) <= most + 1e-6).all() else np.inf

    halves = [stepped.blended([other], 0.5) for other in others]
    tried = [(problem.fleet_cost(stepped), stepped), *((cost(pool), pool) for pool in (*halves, *others))]
    least, best = min(tried, key=lambda each: each[0])
    trials = min(int(WORK / (problem.passages(best) * problem.draws(best))), MOST_TRIALS)
    if trials < FEWEST_TRIALS:
        return best
    best = best.blended([stepped, *others], 0.0)  # to know their routes
    layout = best.layout
    vehicles = np.bincount(layout.entry_route, best.entry_vehicles(problem.vehicles)[0], len(layout.routes))
    of_pair = np.bincount(layout.routes.pair, vehicles)[layout.routes.pair]
    largest = np.argsort(-(vehicles + 1) * of_pair, kind="stable")
    largest = largest[np.diff(layout.routes.first_route)[layout.routes.pair[largest]] > 1]
    changes = [(route, size) for size in STEPS for route in largest if size * of_pair[route] >= LEAST_VEHICLES]
    for route, size in changes[: trials // 2]:
        for step in (size, -size):
            if (value := cost(changed := _changed(best, route, step))) < (1 - LEAST_GAIN) * least:
                least, best = value, changed
                break
    return best.offering([])


def _changed(pool: RoutePool, route: int, step: float) -> RoutePool:
    """With `step` added to one route's probability in every interval, unless that would leave the interval none."""
    layout = pool.layout
    probability = np.where(layout.entry_route == route, (pool.probability + step).clip(0), pool.probability)
    emptied = np.add.reduceat(probability[0], layout.first_entry[:-1])[layout.entry_interval] == 0
    return pool.with_probability(np.where(emptied, pool.probability, probability)).normalised()
