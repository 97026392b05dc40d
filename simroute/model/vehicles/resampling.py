"""A SUMO scenario's vehicles under another demand."""

from dataclasses import replace

import numpy as np

from simroute.errors import InputError
from simroute.model.basics.arrays import whole_counts
from simroute.model.basics.limits import check_limit
from simroute.model.demand import Demand
from simroute.model.sumo_scenario import SumoScenario

# Flows that differ by less than this many vehicles are the same demand.
_ROUNDING = 1e-6


def with_demand(world: SumoScenario, old: Demand, new: Demand) -> SumoScenario:
    """Thin or copy each pair's vehicles evenly to match its new flow. Those of a new pair leave at random times."""
    check_limit("vehicles", new.total * world.hours, "demand")
    trips, place = world.trips, {key: pair for pair, key in enumerate(_keys(new))}
    renumbered = [place.get(key, -1) for key in _keys(old)]
    members: dict[int, list[int]] = {}
    for vehicle, old_legs in enumerate(trips.legs):
        members.setdefault(renumbered[old_legs[0]], []).append(vehicle)
    period = float(trips.earliest_s.min()), float(trips.latest_s.max())
    chosen: list[int] = []
    legs: list[tuple[int, ...]] = []
    windows: list[tuple[float, float]] = []
    fresh: list[bool] = []
    for pair, count in enumerate(whole_counts(new.flow * new.starts_trip * world.hours).tolist()):
        if pair_vehicles := members.get(pair):
            places = np.arange(count) * len(pair_vehicles) / max(count, 1)
            # A copy leaves between its original and the next vehicle.
            times = [
                np.interp(places, np.arange(len(pair_vehicles)), ends[pair_vehicles])
                for ends in (trips.earliest_s, trips.latest_s)
            ]
            originals = [pair_vehicles[int(position)] for position in places]
            chosen += originals
            legs += [tuple(renumbered[leg] for leg in trips.legs[vehicle]) for vehicle in originals]
            windows += zip(times[0].round(3).tolist(), times[1].round(3).tolist(), strict=True)
        elif count:
            of_its_mode = (v for v, old_legs in enumerate(trips.legs) if old.mode[old_legs[0]] == new.mode[pair])
            chosen += [next(of_its_mode, 0)] * count
            legs += [(pair,)] * count
            windows += [period] * count
        fresh += [not pair_vehicles] * count
    _check_legs(legs, new, world.hours)
    earliest_s, latest_s = np.array(windows).T
    taken = trips.take(chosen).on_other_roads(fresh)
    taken = replace(taken, ids=_unique(taken.ids, world), earliest_s=earliest_s, latest_s=latest_s, legs=tuple(legs))
    return replace(world, trips=taken.take(np.argsort(earliest_s, kind="stable").tolist()), own_files=None)


def is_same_traffic(old: Demand, new: Demand) -> bool:
    """Tell whether two demands have the same pairs and flows, whatever their shares of CAVs."""
    return _keys(old) == _keys(new) and bool(np.allclose(old.flow, new.flow, rtol=0, atol=_ROUNDING))


def _keys(demand: Demand) -> list[tuple[int, int, int]]:
    return list(zip(demand.mode.tolist(), demand.origin.tolist(), demand.destination.tolist(), strict=True))


def _check_legs(legs: list[tuple[int, ...]], demand: Demand, hours: float) -> None:
    if not legs:
        raise InputError("demand: it comes to less than one vehicle")
    later = np.array([leg for vehicle_legs in legs for leg in vehicle_legs[1:]], int)
    driven = np.bincount(later[later >= 0], minlength=len(demand))
    wanted = demand.flow * ~demand.starts_trip * hours
    # Rounding the first legs to whole vehicles moves the later ones a little.
    if (later < 0).any() or (np.abs(driven - wanted) > 2 + 2 * np.sqrt(wanted)).any():
        raise InputError("demand: a trip through via points must keep all its legs, and scale them alike")


def _unique(ids: tuple[str, ...], world: SumoScenario) -> tuple[str, ...]:
    taken, copies, unique = {*ids, *world.unrouted_ids}, dict[str, int](), []
    for name in ids:
        copy = name
        while name in copies and copy in taken:
            copies[name] += 1
            copy = f"{name}.{copies[name]}"
        copies.setdefault(name, 0)
        taken.add(copy)
        unique.append(copy)
    return tuple(unique)
