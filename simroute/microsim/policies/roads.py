"""SUMO's edges as one CAV may drive them: its cheapest route, and what is wrong with another."""

import heapq
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

EdgeCost = Callable[[str], float]


@dataclass(frozen=True)
class Itinerary:
    """The constraints on one CAV's route. Only on a link table's roads has a trip several `starts` or `ends`.

    `onward` has each edge that the vehicle may drive, with those that it may turn into from there.
    """

    onward: Mapping[str, Sequence[str]]
    starts: Collection[str]
    via: Sequence[str]
    ends: Collection[str]

    def cheapest(self, cost: EdgeCost) -> tuple[str, ...] | None:
        """Return the route of least cost, or None if every route's cost is infinite."""
        route, starts = list[str](), self.starts
        for ends in (*([edge] for edge in self.via), self.ends):
            if (leg := self._cheapest_leg(starts, ends, cost)) is None:
                return None
            route[-1:], starts = leg, leg[-1:]
        return tuple(route)

    def _cheapest_leg(self, starts: Collection[str], ends: Collection[str], cost: EdgeCost) -> list[str] | None:
        # All routes share a single start, so its cost must not rule them out.
        heap = sorted((cost(edge) if len(starts) > 1 else 0.0, edge, "") for edge in starts)
        before: dict[str, str] = {}
        while heap and heap[0][0] < math.inf:
            total, edge, previous = heapq.heappop(heap)
            if edge in before:
                continue
            before[edge] = previous
            if edge in ends:
                leg = [edge]
                while before[leg[-1]]:
                    leg.append(before[leg[-1]])
                return leg[::-1]
            for following in self.onward.get(edge, ()):
                if following not in before:
                    heapq.heappush(heap, (total + cost(following), following, edge))
        return None

    def fault(self, route: Sequence[str], edges: Collection[str]) -> str | None:
        """Return why the vehicle cannot drive this route on a network with these `edges`, or None if it can."""
        if not route:
            return "is empty"
        if unknown := [edge for edge in route if edge not in edges]:
            return f"has '{unknown[0]}', which is no edge of the network"
        if route[0] not in self.starts:
            return f"starts on '{route[0]}', and not on {_either(self.starts)}"
        if route[-1] not in self.ends:
            return f"ends on '{route[-1]}', and not on {_either(self.ends)}"
        for edge, following in pairwise(route):
            if following not in self.onward:
                return f"has '{following}', which is barred to this vehicle"
            if following not in self.onward.get(edge, ()):
                return f"is broken: no turn that this vehicle may take leads from '{edge}' to '{following}'"
        if missed := still_to_pass(self.via, route):
            return f"misses '{missed[0]}', which the trip must pass"
        return None


def still_to_pass(via: Sequence[str], driven: Sequence[str]) -> tuple[str, ...]:
    """Return the via edges that are left after driving these edges. They count only in their order."""
    passed = 0
    for edge in driven:
        while passed < len(via) and edge == via[passed]:
            passed += 1
    return tuple(via[passed:])


def _either(edges: Collection[str]) -> str:
    return " or ".join(f"'{edge}'" for edge in edges)
