"""Live feedback for the CAVs that are on their way."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from simroute.microsim.policies.roads import Itinerary, StepCost


class WaysRound:
    """One round's detours. Each CAV that is turned lengthens the queue on its new roads, so that a platoon spreads."""

    def __init__(self, outlook: Mapping[str, Any]) -> None:
        self._outlook, self._delayed = outlook, set(outlook["delayed"])
        self._queue_s = defaultdict[str, float](float)

    def route(self, itinerary: Itinerary, ahead: Sequence[str], fleet: str) -> tuple[str, ...] | None:
        """Its fleet's cheapest route, if a delay lies `ahead` and that route is also quicker for the vehicle itself."""
        if self._delayed.isdisjoint(ahead[1:]):
            return None
        outlook = self._outlook
        route = itinerary.cheapest(self._by_step(outlook["costs"][fleet], outlook["time_weights"][fleet]))
        if route is None:
            return None
        time_s = self._by_step(outlook["time_s"], 1.0)
        new_s, old_s = (sum(time_s(*step) for step in pairwise(edges)) for edges in (route, ahead))
        if new_s + outlook["least_gain_s"] >= old_s:
            return None
        for edge in set(route).difference(ahead):
            self._queue_s[edge] += outlook["headway_s"].get(edge, 0.0)
        return route

    def _by_step(self, costs: Mapping[str, float], time_weight: float) -> StepCost:
        """From costs by edge and by turn."""
        return lambda edge, following: (
            costs.get(f"{edge}>{following}", 0.0) + costs.get(following, 0.0) + time_weight * self._queue_s[following]
        )
