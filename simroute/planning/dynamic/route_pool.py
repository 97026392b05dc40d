"""The routes known for each pair, with every class's probabilities for them by interval."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simroute.model.basics.arrays import Floats, Ints
from simroute.model.routing.routes import RouteSet
from simroute.model.routing.schedule import Intervals, Schedule


@dataclass(frozen=True, eq=False)
class RoutePool:
    """The known routes, with each class's probabilities. An *entry* is one route in one departure interval.

    `probability` is classes by entries. `layout` has the routes and entries that all classes share.
    """

    layout: Schedule
    probability: Floats

    @classmethod
    def of(cls, intervals: Intervals, parts: Sequence[tuple[RouteSet, Ints, Ints, Floats]]) -> "RoutePool":
        """Build a pool from parts. Each has routes, and per row a route, an interval and each class's probability.

        Rows of one route and interval add up. A route stays known even if its rows have no probability.
        """
        used = [np.unique(route, return_index=True, return_inverse=True) for _, route, _, _ in parts]
        routes = RouteSet.joined([part[0].take(taken) for part, (taken, _, _) in zip(parts, used, strict=True)])
        pair = np.concatenate([intervals.pair[part[2][row]] for part, (_, row, _) in zip(parts, used, strict=True)])
        order = np.lexsort((marks := _marks(routes), pair))
        is_new = np.append(True, (np.diff(pair[order]) != 0) | (np.diff(marks[order]) != 0))
        place = np.empty(len(order), np.int64)
        place[order] = np.cumsum(is_new) - 1
        first_route = np.searchsorted(pair[order[is_new]], np.arange(len(intervals.first)))
        layout = Schedule(replace(routes.take(order[is_new]), first_route=first_route), intervals, np.zeros(0))
        probability, begun = np.zeros((len(parts[0][3]), layout.first_entry[-1])), 0
        for (_, _, interval, shares), (taken, _, of_row) in zip(parts, used, strict=True):
            entry = layout.first_entry[interval] + place[begun + of_row] - first_route[intervals.pair[interval]]
            probability += [np.bincount(entry, row, probability.shape[1]) for row in shares]
            begun += len(taken)
        return cls(layout, probability)

    def rows(self) -> tuple[RouteSet, Ints, Ints, Floats]:
        """Return the entries in use, as a part for `of`."""
        layout, used = self.layout, self.probability.any(axis=0)
        return layout.routes, layout.entry_route[used], layout.entry_interval[used], self.probability[:, used]

    def offering(self, found: Sequence[RouteSet]) -> "RoutePool":
        """Return the pool with the `found` routes added, one per interval in each set, and unused routes dropped."""
        intervals = np.arange(len(self.layout.intervals))
        nobody = np.zeros((len(self.probability), len(intervals)))
        offers = [(routes, intervals, intervals, nobody) for routes in found]
        return RoutePool.of(self.layout.intervals, [self.rows(), *offers])

    def blended(self, other: "RoutePool", share: Floats | float) -> "RoutePool":
        """Mix in a `share` of the other pool's probabilities, and all its routes. A column gives a share per class."""
        weighted = (1 - share, self.rows()), (share, other.rows())
        return RoutePool.of(self.layout.intervals, [(*rows[:3], weight * rows[3]) for weight, rows in weighted])

    def least(self, per_entry: Floats) -> Floats:
        """Return, for each entry, the least value in its interval."""
        return np.minimum.reduceat(per_entry, self.layout.first_entry[:-1])[self.layout.entry_interval]

    def with_probability(self, probability: Floats) -> "RoutePool":
        """Return the same routes with other probabilities."""
        return RoutePool(self.layout, probability)

    def normalised(self) -> "RoutePool":
        """Return the pool with each interval's probabilities scaled to add up to 1."""
        totals = np.add.reduceat(self.probability, self.layout.first_entry[:-1], axis=1)
        return self.with_probability(self.probability / totals[:, self.layout.entry_interval])

    def schedule(self, number: int) -> Schedule:
        """Return one class's schedule. It shares the layout's indices, which are slow to work out."""
        schedule = replace(self.layout, probability=self.probability[number])
        vars(schedule).update(
            {name: getattr(self.layout, name) for name in ("first_entry", "entry_interval", "entry_route")}
        )
        return schedule

    def entry_vehicles(self, vehicles: Floats) -> Floats:
        """Return the vehicles expected by class and entry, given those by class and interval."""
        return self.probability * vehicles[:, self.layout.entry_interval]


def _marks(routes: RouteSet) -> Ints:
    """Return a 64-bit hash of each route's links. Routes have no loops, so the order need not count."""
    mixed = (routes.links.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    sums = np.append(np.uint64(0), np.cumsum(mixed ^ (mixed >> np.uint64(29))))
    return np.diff(sums[routes.first_link])
