"""Live feedback for a CAV that is on its way."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from simroute.microsim.policies.roads import Itinerary, StepCost


def way_round(
    itinerary: Itinerary, ahead: Sequence[str], outlook: Mapping[str, Any], fleet: str
) -> tuple[str, ...] | None:
    """Its fleet's cheapest route, if a delay lies `ahead` and that route is also quicker for the vehicle itself."""
    if not set(ahead[1:]).intersection(outlook["delayed"]):
        return None
    route, time_s = itinerary.cheapest(_by_step(outlook["costs"][fleet])), _by_step(outlook["time_s"])
    if route is None:
        return None
    new_s, old_s = (sum(time_s(*step) for step in pairwise(edges)) for edges in (route, ahead))
    return route if new_s < old_s else None


def _by_step(costs: Mapping[str, float]) -> StepCost:
    """From costs by edge and by turn."""
    return lambda edge, following: costs.get(f"{edge}>{following}", 0.0) + costs.get(following, 0.0)
