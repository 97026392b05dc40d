"""Route probabilities by departure time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simroute.model.basics.arrays import Floats, Ints, ReadOnlyArrays, ratio, spans
from simroute.model.routing.routes import RouteSet


@dataclass(frozen=True, eq=False)
class Intervals(ReadOnlyArrays):
    """Departure intervals. Pair p has those from ``first[p]`` up to ``first[p + 1]``, in order."""

    first: Ints
    begin_s: Floats
    end_s: Floats

    @classmethod
    def whole_period(cls, pairs: int) -> "Intervals":
        """Build one interval per pair, which covers the whole period."""
        return cls(np.arange(pairs + 1), np.zeros(pairs), np.full(pairs, np.inf))

    def __len__(self) -> int:
        return len(self.begin_s)

    @cached_property
    def pair(self) -> Ints:
        """The pair of each interval."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def containing(self, pair: Ints, depart_s: Floats) -> Ints:
        """Return each departure's interval: the last of its pair that has begun, or else the pair's first."""
        # Complex numbers sort by their real part first.
        begun = np.searchsorted(self.pair + 1j * self.begin_s, pair + 1j * depart_s, side="right") - 1
        return np.maximum(begun, self.first[pair])


@dataclass(frozen=True, eq=False)
class Schedule(ReadOnlyArrays):
    """One class's route probabilities by departure interval.

    `probability` has, interval after interval, an *entry* for each route of the interval's pair.

    Attributes
    ----------
    routes
        The routes, with their probabilities over the whole period.
    vehicles, time_s
        From the dynamic planner: the vehicles expected in each interval, and the seconds of each entry.
    """

    routes: RouteSet
    intervals: Intervals
    probability: Floats
    vehicles: Floats | None = None
    time_s: Floats | None = None

    @classmethod
    def constant(cls, routes: RouteSet) -> "Schedule":
        """Build a schedule with the same probabilities for the whole period."""
        return cls(routes, Intervals.whole_period(len(routes.first_route) - 1), routes.probability)

    @cached_property
    def first_entry(self) -> Ints:
        """Where each interval's entries begin."""
        return np.cumsum(np.append(0, np.diff(self.routes.first_route.astype(np.int64))[self.intervals.pair]))

    @cached_property
    def entry_interval(self) -> Ints:
        """The interval of each entry."""
        return np.repeat(np.arange(len(self.intervals)), np.diff(self.first_entry))

    def excess(self, time_s: Floats) -> Floats:
        """Return the share by which each entry takes longer than its interval's quickest."""
        return ratio(time_s, np.minimum.reduceat(time_s, self.first_entry[:-1])[self.entry_interval], 1.0) - 1

    @cached_property
    def entry_route(self) -> Ints:
        """The route of each entry."""
        return spans(self.routes.first_route[self.intervals.pair], np.diff(self.first_entry))
