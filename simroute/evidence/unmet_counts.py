"""Why the fitted demand misses a count."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Floats, Ints, ratio
from simroute.model.network import Network
from simroute.model.observed.counts import GEH_LIMIT, Counts
from simroute.model.roads.graph import FreeFlowGraph

QUEUE, CONTRADICTION, ROUTES = "a queue limits the flow", "another count contradicts it", "route choice"
NO_PAIR, HELD_BACK = "no pair passes", "the prior and the other counts"
# Real drivers may well take a route that is this share slower than SUMO's equilibrium has them take.
PLAUSIBLE_DETOUR = 0.25
# Two counts see the same traffic if this share of each one's vehicles passes the other.
SAME_TRAFFIC = 0.95
# Only the largest cells of a count are searched for other routes.
CELLS_SEARCHED = 200


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What a fit ended with. A cell is the trips of one pair in one period.

    Attributes
    ----------
    shares
        A sparse matrix of counts by cells: how often one trip of the cell would pass the count if no jam held it up.
    ends
        Per cell: its mode, and its first and last node. A cell that is bound by via points has -1 for its mode.
    held_at
        Per cell: the bottleneck that keeps the fit from adding to it, or -1.
    """

    counts: Counts
    simulated: Floats
    shares: Any
    trips: Floats
    ends: Ints
    held_at: Ints
    network: Network
    link_time_s: Floats
    trip_time_s: Floats

    def reasons(self) -> dict[int, tuple[str, int | None]]:
        """Return the reason for each count that is missed, with the link of the bottleneck or of the other count."""
        missed = np.flatnonzero(self.counts.geh(self.simulated) >= GEH_LIMIT).tolist()
        return {count: self._reason(count) for count in missed}

    @cached_property
    def _passing(self) -> Any:
        return self.shares.multiply(self.trips).tocsr()

    def _reason(self, count: int) -> tuple[str, int | None]:
        lacking, passing = self.counts.counted[count] - self.simulated[count], self._passing[[count]].toarray()[0]
        is_jammed = passing.sum() - self.simulated[count] > lacking / 2
        held = np.bincount(self.held_at + 1, passing, 2)[1:]
        if lacking > 0 and (held.sum() > passing.sum() / 2 or is_jammed):
            return QUEUE, int(held.argmax()) if held.any() else None
        other, least_shared, most_shared = self._rival(count, passing, lacking)
        if least_shared >= SAME_TRAFFIC:
            return CONTRADICTION, other
        link = int(self.counts.link[count])
        if (self._could_join(link, passing) if lacking > 0 else self._could_leave(link, passing)) >= abs(lacking) / 2:
            return ROUTES, None
        if lacking > 0 and not self.shares[[count]].sum():
            return NO_PAIR, None
        return (CONTRADICTION, other) if most_shared >= 0.5 else (HELD_BACK, None)

    def _rival(self, count: int, passing: Floats, lacking: float) -> tuple[int, float, float]:
        """Of the counts that ask for no such change, find the one with most vehicles in common, and their shares."""
        limited = self._passing.copy()
        limited.data = np.minimum(limited.data, passing[limited.indices])
        common, totals = limited.sum(axis=1), self._passing.sum(axis=1)
        asks = np.sign(lacking) * (self.counts.counted - self.simulated)
        is_opposed = (asks < abs(lacking) / 2) & (self.counts.link != self.counts.link[count])
        least, most = (ratio(common, pick(totals, totals[count])) * is_opposed for pick in (np.maximum, np.minimum))
        other = int(np.argmax(least + most))
        return int(self.counts.link[other]), float(least[other]), float(most[other])

    def _could_join(self, link: int, passing: Floats) -> float:
        """Count the trips that do not pass a link, but could with a plausible detour."""
        network, joining = self.network, 0.0
        for mode, graph in self._graphs.items():
            cells = np.flatnonzero((self.ends[:, 0] == mode) & network.allowed[mode, link])
            to_link_s = graph.costs_to(int(network.tail[link]))[self.ends[cells, 1]]
            onward_s = graph.costs_from(network.head[[link]])[0, self.ends[cells, 2]]
            is_near = to_link_s + self.link_time_s[link] + onward_s <= self._longest_s[cells]
            joining += float((self.trips - passing)[cells].clip(0) @ is_near)
        return joining

    def _could_leave(self, link: int, passing: Floats) -> float:
        """Count the trips that pass a link, but could avoid it with a plausible detour."""
        time_s, leaving = np.where(np.arange(len(self.network)) == link, np.inf, self.link_time_s), 0.0
        largest = np.argsort(-passing)[: min(CELLS_SEARCHED, np.count_nonzero(passing))]
        for mode in self._graphs.keys() & set(self.ends[largest, 0].tolist()):
            cells = largest[self.ends[largest, 0] == mode]
            around_s = FreeFlowGraph(self.network, mode, time_s).costs_from(self.ends[cells, 1])
            leaving += float(
                passing[cells] @ (around_s[range(len(cells)), self.ends[cells, 2]] <= self._longest_s[cells])
            )
        return leaving

    @cached_property
    def _longest_s(self) -> Floats:
        return (1 + PLAUSIBLE_DETOUR) * self.trip_time_s

    @cached_property
    def _graphs(self) -> dict[int, FreeFlowGraph]:
        modes = set(self.ends[:, 0].tolist()) - {-1}
        return {mode: FreeFlowGraph(self.network, mode, self.link_time_s) for mode in modes}
