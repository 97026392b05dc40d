"""The dynamic equilibrium: load, search, move some of those who would gain, and repeat."""

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, ratio
from simroute.notes import Progress, no_progress
from simroute.planning.dynamic.problem import Experience, Problem
from simroute.planning.dynamic.route_pool import RoutePool
from simroute.planning.dynamic.shifting import Entries, shift

# The iterations are this many passages' worth, within bounds. Small networks have the sharpest queues, and need most.
WORK, FEWEST_ITERATIONS, MOST_ITERATIONS = 3e6, 40, 160
# A search costs several loadings, and is made at the mean times of the last few.
SEARCHES, SEARCHED_LOADINGS = 4, 3
# The result is the mean of the last iterations, which evens out the noise of each draw.
AVERAGED_SHARE = 0.4
# The probability that moves per share of cost saved. It grows while an interval's moves keep their direction, and
# shrinks when they turn back: a thin pair can move at once, where a thick one would only move its queue along.
FIRST_GAIN, LEAST_GAIN, MOST_GAIN = 0.5, 0.02, 4.0
FASTER, SLOWER = 1.2, 0.6
# A probability this small beside the interval's largest is left over from the search.
LEAST_PROBABILITY = 0.01
# A link that carries fewer vehicles may gain as if it carried this many, or no new road could ever be tried.
THIN_LINK_VEHICLES = 60
# A mean over draws gives a route's time to about this share, so a cap on detours holds no more exactly.
CAP_TOLERANCE, CAP_PASSES = 0.02, 8

History = list[dict[str, tuple[float, float]]]


def trust_region(vehicles: Floats, radius: float) -> Floats:
    """The most vehicles that each link may carry, given those that it is known to carry."""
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
    """Start from `pool`, and put at `most` so many vehicles on each link. Returns the gaps and times on the way too.

    `movable` is classes by intervals, where not all may change their routes.
    """
    movable = np.ones(problem.vehicles.shape, bool) if movable is None else movable
    if not any(adapting := [problem.scenario.adapts(own.name) for own in problem.classes]):
        return pool, []
    movable = movable & np.array(adapting)[:, None]
    iterations = iterations or int(np.clip(WORK / problem.passages(pool), FEWEST_ITERATIONS, MOST_ITERATIONS))
    iterations = min(iterations, problem.scenario.settings.max_iterations)
    settling = int(iterations * (1 - AVERAGED_SHARE))
    searching = np.linspace(0, settling, SEARCHES).astype(int).tolist()
    gain, random, history = np.full(movable.shape, FIRST_GAIN), np.random.default_rng(0), History()
    steps, recent, driven = problem.steps(pool.layout.routes), list[Experience](), np.zeros(len(most), bool)
    for iteration in range(iterations):
        progress("Solving", iteration / iterations)
        seen = problem.experience(pool, steps, iteration)
        recent = [*recent, seen][-SEARCHED_LOADINGS:]
        if iteration in searching:
            pool = problem.searched(pool, Experience.mean(recent))
            layout, steps, room = pool.layout, problem.steps(pool.layout.routes), most - problem.link_vehicles(pool)
            entries = Entries(layout.first_entry, layout.entry_route, layout.routes.first_link, layout.routes.links)
            last_move, total = np.zeros((2, *pool.probability.shape))
        history.append({})
        for k, own in enumerate(problem.classes):
            cost, probability = problem.entry_costs(pool, seen, k)[1], pool.probability[k]
            history[-1][own.name] = gap(problem, pool, k, cost), problem.mean_time_s(seen, k)
            before, order = probability.copy(), random.permutation(np.flatnonzero(movable[k]))
            shift(entries, order, problem.vehicles[k], gain[k], cost, probability, room, driven)
            agreement = np.add.reduceat((probability - before) * last_move[k], layout.first_entry[:-1])
            gain[k] *= np.select([agreement > 0, agreement < 0], [FASTER, SLOWER], 1.0)
            last_move[k] = probability - before
        gain = gain.clip(LEAST_GAIN, MOST_GAIN)
        total += pool.probability * (iteration >= settling)
    return _within_cap(problem, _pruned(pool, total), movable), history


def gap(problem: Problem, pool: RoutePool, k: int, cost: Floats) -> float:
    """The share of its cost that a class would save if all of it took the cheapest routes in the pool."""
    paid = pool.entry_vehicles(problem.vehicles)[k] @ cost
    least = problem.vehicles[k] @ np.minimum.reduceat(cost, pool.layout.first_entry[:-1])
    return max(float(1 - ratio(least, paid, 1.0)), 0.0)


def _pruned(pool: RoutePool, weight: Floats) -> RoutePool:
    largest = np.maximum.reduceat(weight, pool.layout.first_entry[:-1], axis=1)[:, pool.layout.entry_interval]
    return pool.with_probability(weight * (weight >= LEAST_PROBABILITY * largest)).normalised().offering([])


def _within_cap(problem: Problem, pool: RoutePool, movable: Flags) -> RoutePool:
    """Move what averaging left on routes past the cap on detours to the quickest, until nothing is left."""
    cap = problem.scenario.settings.max_detour
    for _ in range(0 if cap is None else CAP_PASSES):
        seen = problem.usual(pool)
        pool = problem.searched(pool, seen)
        time_s, layout = problem.entry_costs(pool, seen, 0)[0], pool.layout
        detour = layout.excess(time_s)
        is_fleet = np.array([[own.objective != "selfish"] for own in problem.classes])
        over = pool.probability * (is_fleet & movable[:, layout.entry_interval] & (detour > cap + CAP_TOLERANCE))
        if not over.any():
            break
        moved = np.add.reduceat(over, layout.first_entry[:-1], axis=1)[:, layout.entry_interval]
        quickest = (detour == 0) / np.add.reduceat(1.0 * (detour == 0), layout.first_entry[:-1])[layout.entry_interval]
        pool = pool.with_probability(pool.probability - over + moved * quickest)
    return pool
