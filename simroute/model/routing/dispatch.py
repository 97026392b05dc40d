"""From route probabilities to one route per vehicle."""

from collections.abc import Callable
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Floats, Ints, ratio, whole_counts
from simroute.model.routing.schedule import Schedule

# A probability this small is the solver's rounding.
NEGLIGIBLE_PROBABILITY = 1e-6


def follow_quotas(first_entry: Any, entry_route: Any, wanted: Any, interval: Any, deficit: Any, picks: Any) -> None:
    """Give each vehicle in turn the route furthest below its quota. Plain loops, so that a planner can compile it."""
    for vehicle in range(len(interval)):
        best = -1
        for entry in range(first_entry[interval[vehicle]], first_entry[interval[vehicle] + 1]):
            if wanted[entry] > 0:
                route = entry_route[entry]
                deficit[route] += wanted[entry]
                if best < 0 or deficit[route] > deficit[best]:
                    best = route
        deficit[best] -= 1
        picks[vehicle] = best


def by_quota(schedule: Schedule, interval: Ints, phase: float, follow: Callable[..., None] = follow_quotas) -> Ints:
    """Assign routes by quota to vehicles that leave in these intervals, in this order.

    Each route is owed its expected number of vehicles. Those are rounded to whole ones with the remainder carried from
    pair to pair, starting at `phase` between 0 and 1, so that a small probability on thin pairs gets its due. Within a
    pair the remainder is carried from interval to interval.
    """
    routes, route = schedule.routes, schedule.entry_route
    probability = schedule.probability * (schedule.probability > NEGLIGIBLE_PROBABILITY)
    vehicles = np.bincount(interval, minlength=len(schedule.intervals))
    expected = np.bincount(route, probability * vehicles[schedule.entry_interval], len(routes)).astype(float)
    owed = _rounded(expected, routes.pair, routes.first_route, phase)
    # A route that is owed nothing still stands by, for an interval that has no other.
    wanted = probability * np.maximum(ratio(owed, expected), 1e-12)[route]
    picks = np.empty(len(interval), np.int64)
    follow(schedule.first_entry, route, wanted, interval, np.where(owed > 0, 0.0, -1e9), picks)
    return picks


def _rounded(expected: Floats, pair: Ints, first_route: Ints, phase: float) -> Floats:
    """Round each route's expected vehicles. Each pair's likeliest route takes those that its others leave."""
    firsts = first_route[:-1].astype(np.int64)
    is_likeliest = expected == np.maximum.reduceat(expected, firsts)[pair]
    likeliest = np.minimum.reduceat(np.where(is_likeliest, np.arange(len(pair)), len(pair)), firsts)
    others = expected.copy()
    others[likeliest] = 0
    owed = whole_counts(others, phase).astype(float)
    owed[likeliest] = np.add.reduceat(expected - owed, firsts).round()
    return owed


def at_random(schedule: Schedule, interval: Ints, random: np.random.Generator) -> Ints:
    """Draw a route independently for each of the vehicles that leave in these intervals."""
    reached = np.append(0.0, np.cumsum(schedule.probability * (schedule.probability > NEGLIGIBLE_PROBABILITY)))
    low, high = reached[schedule.first_entry[interval]], reached[schedule.first_entry[interval + 1]]
    drawn = np.minimum(low + random.random(len(interval)) * (high - low), np.nextafter(high, 0))
    return schedule.entry_route[np.searchsorted(reached, drawn, side="right") - 1]
