"""The dynamic equilibrium, by iterating: load the network, search for routes, and shift flow to cheaper ones."""

import numpy as np

from simroute.model.basics.arrays import Flags, Floats
from simroute.model.classes import SELFISH
from simroute.notes import Progress, no_progress
from simroute.planning.dynamic.costs import entry_costs, gap_and_time, searched
from simroute.planning.dynamic.drives import Drive
from simroute.planning.dynamic.experience import expected, experience
from simroute.planning.dynamic.problem import Problem
from simroute.planning.dynamic.route_pool import RoutePool
from simroute.planning.dynamic.shifting import Entries, shift

# A search costs several loadings, so there are only these. After each come as many iterations as a prediction has
# draws, and no fewer than a move needs to die down.
SEARCHES, FEWEST_ITERATIONS = 4, 10
# The step size: the probability moved per share of cost saved. Its divisor grows by one whenever an interval's moves
# reverse (Kesten's rule): a thin pair can move at once, where a thick one would only move its queue along.
FIRST_GAIN = 2.0
# A probability this small beside the interval's largest is left over from the search.
LEAST_PROBABILITY = 0.01
# A mean over draws gives a route's time to about this share, so a lower cap on detours counts as this one.
CAP_TOLERANCE = 0.02
# Those moved off a long route slow others, so that is repeated, at most this often.
CAP_PASSES = 40
# The share of vehicles that a link may gain before SUMO has borne out a step, and ever. A town near capacity locks up
# on a larger first step.
FIRST_RADIUS, MOST_RADIUS = 0.15, 1.0
# A link that carries fewer vehicles may gain as if it carried this many, or no new road could ever be tried.
THIN_LINK_VEHICLES = 60

History = list[dict[str, tuple[float, float]]]


def trust_region(vehicles: Floats, radius: float) -> Floats:
    """Return the most vehicles that each link may carry, given the `vehicles` that it is known to carry."""
    return vehicles + radius * np.maximum(vehicles, THIN_LINK_VEHICLES)


def equilibrate(
    problem: Problem,
    pool: RoutePool,
    most: Floats,
    *,
    movable: Flags | None = None,
    iterations: int | None = None,
    progress: Progress = no_progress,
) -> tuple[RoutePool, History]:
    """Iterate from `pool` toward equilibrium, within `most` vehicles per link. Return the pool and its `History`.

    The result is the mean since the last search, which evens out the noise of each draw. `movable` is classes by
    intervals, where not all may change their routes.
    """
    if not any(adapting := [problem.scenario.adapts(name) for name in problem.names]):
        return pool, []
    movable = (np.ones(problem.vehicles.shape, bool) if movable is None else movable) & np.array(adapting)[:, None]
    iterations = iterations or SEARCHES * max(problem.draws(pool), FEWEST_ITERATIONS)
    iterations = min(iterations, problem.scenario.settings.max_iterations)
    reversals, random, history = np.zeros(movable.shape), np.random.default_rng(0), History()
    lately = experience(problem, Drive.of(problem, pool, problem.steps(pool.layout.routes), iterations))
    for stage in np.array_split(np.arange(iterations), min(SEARCHES, iterations)):
        pool = searched(problem, pool, lately)
        layout, steps, room = pool.layout, problem.steps(pool.layout.routes), most - problem.link_vehicles(pool)
        entries = Entries(layout.first_entry, layout.entry_route, layout.routes.first_link, layout.routes.links)
        (last_move, total), driven = np.zeros((2, *pool.probability.shape)), np.zeros(len(most), bool)
        for iteration in stage.tolist():
            progress("Solving", iteration / iterations)
            seen = experience(problem, Drive.of(problem, pool, steps, iteration))
            lately = seen if iteration == stage[0] else lately.joined(seen)
            history.append({})
            for k, name in enumerate(problem.names):
                cost, probability = entry_costs(problem, pool, seen, k)[1], pool.probability[k]
                history[-1][name] = gap_and_time(problem, pool, seen, k, cost)
                before, order = probability.copy(), random.permutation(np.flatnonzero(movable[k]))
                gain = FIRST_GAIN / (1 + reversals[k])
                shift(entries, order, problem.vehicles[k], gain, cost, probability, room, driven)
                reversals[k] += np.add.reduceat((probability - before) * last_move[k], layout.first_entry[:-1]) < 0
                last_move[k] = probability - before
            total += pool.probability
    largest = np.maximum.reduceat(total, layout.first_entry[:-1], axis=1)[:, layout.entry_interval]
    return pool.with_probability(total * (total >= LEAST_PROBABILITY * largest)).normalised().offering([]), history


def within_cap(problem: Problem, pool: RoutePool, movable: Flags | bool = True) -> RoutePool:
    """Shift the flow that averaging left on routes over the detour cap to the quickest routes, until none is left.

    A route gives up little more than it is over. If all left it at once, they would jam the quickest route instead.
    """
    cap, gain, last_worst = problem.scenario.settings.max_detour, 1.0, np.inf
    movable = np.array([[users.objective != SELFISH] for users in problem.classes]) & movable
    for _ in range(0 if cap is None else CAP_PASSES):
        seen = expected(problem, pool)
        pool = searched(problem, pool, seen)
        layout = pool.layout
        detour = np.array([layout.excess(entry_costs(problem, pool, seen, k)[0]) for k in range(len(movable))])
        used = pool.probability * np.broadcast_to(movable, problem.vehicles.shape)[:, layout.entry_interval]
        if (worst := detour[used > 0].max(initial=0)) <= (limit := max(cap, CAP_TOLERANCE)):
            break
        gain, last_worst = gain / (1 + gain) if worst > last_worst else gain, worst
        step = gain * (detour - limit + CAP_TOLERANCE) / (1 + detour)
        over = np.where(used - step < LEAST_PROBABILITY, used, step) * (detour > limit)
        moved = np.add.reduceat(over, layout.first_entry[:-1], axis=1)[:, layout.entry_interval]
        ties = np.add.reduceat(1.0 * (detour == 0), layout.first_entry[:-1], axis=1)[:, layout.entry_interval]
        pool = pool.with_probability(pool.probability - over + moved * (detour == 0) / ties)
    return pool
