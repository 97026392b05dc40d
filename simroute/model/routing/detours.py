"""Single vehicles that are sent another way than their plan gives them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simroute.model.vehicles.population import Population
from simroute.model.vehicles.trips import Trips


@dataclass(frozen=True)
class Detour:
    """A route for a vehicle like this one of an earlier run, which left then."""

    vehicle: int
    is_cav: bool
    depart_s: float
    links: tuple[int, ...]


def takers(detours: Sequence[Detour], trips: Trips, population: Population) -> dict[int, Detour]:
    """For each detour the vehicle of that trip and kind which leaves nearest in time on this seed, if one is left."""
    wanted = {
        (trips.legs[detour.vehicle], trips.kind[detour.vehicle], detour.is_cav): list[int]() for detour in detours
    }
    for vehicle, is_cav in enumerate((population.vehicle_class > 0).tolist() if detours else ()):
        wanted.get((trips.legs[vehicle], trips.kind[vehicle], is_cav), []).append(vehicle)
    taken = {}
    for detour in detours:
        if alike := wanted[trips.legs[detour.vehicle], trips.kind[detour.vehicle], detour.is_cav]:
            apart_s = np.abs(population.depart_s[alike] - detour.depart_s)
            taken[alike.pop(int(np.lexsort((np.not_equal(alike, detour.vehicle), apart_s))[0]))] = detour
    return taken
