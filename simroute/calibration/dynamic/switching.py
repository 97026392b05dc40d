"""Steps of the humans' probabilities toward the routes that SUMO timed as quicker."""

from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean

import numpy as np

from simroute.model.arrays import Floats
from simroute.model.detours import Detour
from simroute.model.routes import RouteSet
from simroute.planning.dynamic.equilibrium import FASTER, MOST_GAIN
from simroute.planning.dynamic.problem import Problem
from simroute.planning.dynamic.route_pool import RoutePool

# The probability that a route gains per share of time saved. It shrinks less than the model's own when a move turns
# back, since a run's luck turns many.
FIRST_GAIN, LEAST_GAIN, SLOWER = 1.0, 0.15, 0.7

Leg = tuple[int, ...]


class Switching:
    """Projected gradient steps, with a gain for each interval that grows while its moves keep their direction."""

    def __init__(self) -> None:
        self._gain: dict[int, float] = {}
        self._last: dict[int, dict[Leg, float]] = {}

    def step(self, problem: Problem, pool: RoutePool, shares: Mapping[Detour, float]) -> RoutePool:
        """The pool after one step. A route that was not timed keeps its probability."""
        layout, rows = pool.layout, list[tuple[int, Leg, float]]()
        for interval, saved in _by_interval(problem, shares).items():
            entries = range(layout.first_entry[interval], layout.first_entry[interval + 1])
            now = {
                tuple(layout.routes.links_of(layout.entry_route[e]).tolist()): pool.probability[0, e] for e in entries
            }
            before, gain = np.array([now.get(leg, 0.0) for leg in saved]), self._gain.get(interval, FIRST_GAIN)
            after = _projected(before + gain * np.array([fmean(own) for own in saved.values()]), before.sum())
            move = {
                leg: amount for leg, amount in zip(saved, (after - before).tolist(), strict=True) if abs(amount) > 1e-9
            }
            agreement = sum(amount * self._last.get(interval, {}).get(leg, 0) for leg, amount in move.items())
            gain *= FASTER if agreement > 0 else SLOWER if agreement < 0 else 1
            self._gain[interval], self._last[interval] = min(max(gain, LEAST_GAIN), MOST_GAIN), move
            rows += [(interval, leg, amount) for leg, amount in move.items()]
        if not rows:
            return pool
        intervals, legs, amounts = zip(*rows, strict=True)
        moved = np.zeros((len(pool.probability), len(rows)))
        moved[0] = amounts
        part = RouteSet.from_lists([[leg] for leg in legs]), np.arange(len(rows)), np.array(intervals), moved
        changed = RoutePool.of(layout.intervals, [pool.rows(), part])
        return changed.with_probability(changed.probability * (changed.probability > 1e-9)).normalised()


def _projected(wish: Floats, total: float) -> Floats:
    """The nearest probabilities that add up to `total`.

    >>> _projected(np.array([0.9, 0.5, -0.3]), 1.0).round(2).tolist()
    [0.7, 0.3, 0.0]
    """
    return np.maximum(wish - ((np.cumsum(np.sort(wish)[::-1]) - total) / np.arange(1, len(wish) + 1)).max(), 0)


def _by_interval(problem: Problem, shares: Mapping[Detour, float]) -> dict[int, dict[Leg, list[float]]]:
    """What each interval's drivers would save by each route of its pair."""
    found = defaultdict[int, dict[Leg, list[float]]](lambda: defaultdict(list))
    rows = [
        (pair, each.depart_s, leg, share)
        for each, share in shares.items()
        for pair, leg in _legs(problem, each.vehicle, each.links)
    ]
    pairs, departs_s = (np.array([row[column] for row in rows], kind) for column, kind in ((0, int), (1, float)))
    for interval, (_, _, leg, share) in zip(
        problem.departures.intervals.containing(pairs, departs_s).tolist(), rows, strict=True
    ):
        found[interval][leg].append(share)
    return found


def _legs(problem: Problem, vehicle: int, links: Leg) -> list[tuple[int, Leg]]:
    """A route, cut at its vehicle's via points. One that misses any has no legs."""
    scenario, pairs, legs = problem.scenario, problem.world.trips.legs[vehicle], []
    if len(pairs) == 1:
        return [(pairs[0], links)]
    for pair in pairs:
        reached = [scenario.demand.origin[pair], *scenario.network.head[list(links)]]
        if scenario.demand.destination[pair] not in reached:
            return []
        stop = reached.index(scenario.demand.destination[pair])
        legs.append((pair, links[:stop]))
        links = links[stop:]
    return legs
