"""Single vehicles that are sent on another route than their plan gives them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simroute.model.vehicles.population import Population
from simroute.model.vehicles.trips import Trips


@dataclass(frozen=True)
class Detour:
    """Another route for a vehicle like `vehicle` of an earlier run, which departed at `depart_s`."""

    vehicle: int
    is_cav: bool
    depart_s: float
    links: tuple[int, ...]


def takers(detours: Sequence[Detour], trips: Trips, population: Population) -> dict[int, Detour]:
    """Give each detour to the free vehicle of the same trip and kind that departs nearest in time, if there is one."""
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
