"""Draws that SUMO would make differently at each rate, made here once for each vehicle and seed.

SUMO takes its random numbers from shared streams, so what a vehicle gets depends on all that drew before it.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from simroute.microsim.cav_types import SPEED_ATTRIBUTES, CavTypes
from simroute.model.vehicles.population import Population
from simroute.model.vehicles.vehicle_types import DEFAULT_TYPE

# Keeps these draws apart from the others that start from the same seed.
_STREAM = 0, 2


def paired_draws(
    types: CavTypes, population: Population, routes: Mapping[int, str], seed: int
) -> dict[int, dict[str, str]]:
    """Return the drawn attributes of each vehicle that needs any. Of `routes` only the ends count."""
    attributes, network = types.world.trips.attributes, types.scenario.network
    chances = np.random.default_rng([seed, *_STREAM]).random((3, len(attributes)))
    drawn = defaultdict[int, dict[str, str]](dict)
    for vehicle, edges in routes.items():
        if attributes[vehicle].get("arrivalPos") == "random":  # SUMO draws it anew when a CAV is given its route
            length_m = network.length_m[network.link_index[edges.rpartition(" ")[2]]]
            drawn[vehicle]["arrivalPos"] = f"{chances[0, vehicle] * length_m:.3f}"
    for vehicle, factor in _speed_factors(types, population, routes, chances[1:].T.tolist()).items():
        drawn[vehicle]["speedFactor"] = f"{factor:.4f}"
    return dict(drawn)


def _speed_factors(
    types: CavTypes, population: Population, routes: Mapping[int, str], chances: list[list[float]]
) -> dict[int, float]:
    """Draw speed factors where SUMO's would be unpaired: if CAVs have another spread, or for a stated departSpeed."""
    attributes = types.world.trips.attributes
    entering = {
        v: _stated_speed(attributes[v].get("departSpeed", types.world.options.get("default.departspeed")))
        for v in routes
    }
    if not (types.scenario.cav_attributes.keys() & SPEED_ATTRIBUTES or any(entering.values())):
        return {}
    distributions, factors = types.speed_factors(), {}
    in_step = all(cav == human or cav.deviation == 0 for human, cav in distributions.values())
    for vehicle, edges in routes.items():
        human, cav = distributions[attributes[vehicle].get("type", DEFAULT_TYPE)]
        if "speedFactor" in attributes[vehicle] or (in_step and not (entering[vehicle] and human.deviation)):
            continue
        distribution, (first, second) = cav if population.vehicle_class[vehicle] else human, chances[vehicle]
        factors[vehicle] = distribution.quantile(first)
        if entering[vehicle] and (human.deviation or distribution.deviation):
            # As SUMO does when it inserts one that is too slow: draw again, and raise that to what is needed.
            needed = entering[vehicle] / min(types.world.lanes[edges.partition(" ")[0]].values())
            if factors[vehicle] < needed:
                factors[vehicle] = max(distribution.quantile(second), float(np.ceil(needed * 1e4 - 1e-6)) / 1e4)
    return factors


def _stated_speed(depart_speed: str | None) -> float:
    """Return a departSpeed as a number, or 0 for a word such as 'max'."""
    try:
        return float(depart_speed or 0)
    except ValueError:
        return 0.0
