"""Which roads and trips of two scenarios are the same, even if they were renamed."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.basics.units import DEGREE_M
from simroute.model.network import Network
from simroute.model.roads.graph import link_lines
from simroute.model.scenario import Scenario

# Two roads lie in the same place if their ends and their middles are together within this distance.
SAME_PLACE_M = 5.0


@dataclass(frozen=True, eq=False)
class Matching:
    """For each link and each vehicle of the first scenario: the same one in the second, or -1. Only roads match.

    A vehicle `is_cut_off` if the second scenario lacks it because it has no route there.
    """

    road: Ints
    trip: Ints
    is_cut_off: Flags

    @classmethod
    def of_itself(cls, scenario: Scenario) -> "Matching":
        """Match a scenario with itself."""
        assert scenario.world is not None
        vehicles = len(scenario.world.trips)
        return cls(np.arange(len(scenario.network)), np.arange(vehicles), np.zeros(vehicles, bool))

    @classmethod
    def of(cls, before: Scenario, after: Scenario) -> "Matching":
        """Match roads by their ids or else their place, and trips by their ends and departure or else their ids."""
        assert before.world is not None and after.world is not None
        road = _same_roads(before.network, after.network)
        names = renaming(before, after, road)
        ends = [(names.get(first, first), names.get(last, last)) for first, last in before.trip_ends()]
        known = [
            list(zip(trips.ids, trip_ends, trips.earliest_s.round(2).tolist(), strict=True))
            for trips, trip_ends in ((before.world.trips, ends), (after.world.trips, after.trip_ends()))
        ]
        trip = np.full(len(ends), -1)
        for part in (slice(0, 3), slice(1, 3), slice(0, 2)):
            _match(trip, *([key[part] for key in keys] for keys in known))
        return cls(road, trip, (trip < 0) & np.array([pair in after.world.stranded for pair in ends]))


def renaming(before: Scenario, after: Scenario, road: Ints) -> dict[str, str]:
    """Return each matched road's id in the second scenario, by its id in the first."""
    ids, others = before.network.link_ids, after.network.link_ids
    return {ids[link]: others[other] for link, other in enumerate(road.tolist()) if other >= 0}


def _match(partner: Ints, keys: Sequence[Hashable], others: Sequence[Hashable]) -> None:
    """Give each item that has no `partner` yet the first free one of the others that has the same key."""
    free, taken = defaultdict[Hashable, list[int]](list), set(partner.tolist())
    for other in reversed(range(len(others))):
        free[others[other]] += [other] * (other not in taken)
    for item in np.flatnonzero(partner < 0).tolist():
        if free[keys[item]]:
            partner[item] = free[keys[item]].pop()


def _same_roads(before: Network, after: Network) -> Ints:
    from scipy.spatial import KDTree

    places, others, road = _places_m(before), _places_m(after), np.full(len(before), -1)
    by_id = {link: other for link in places if (other := after.link_index.get(before.link_ids[link], -1)) in others}
    # Renumbered roads share their ids too, but then seldom their direction and length.
    spans_m = [np.abs(np.diff((places[link] - others[other])[[0, -1]], axis=0)).max() for link, other in by_id.items()]
    if np.sum(np.less(spans_m, SAME_PLACE_M)) > min(len(places), len(others)) / 2:
        road[list(by_id)] = list(by_id.values())
    free = sorted(others.keys() - set(road.tolist()))
    if free and (left := [link for link in places if road[link] < 0]):
        tree = KDTree([others[other].ravel() for other in free])
        distances_m, nearest = tree.query([places[link].ravel() for link in left])
        for place in np.argsort(distances_m, kind="stable")[: np.sum(distances_m <= SAME_PLACE_M)].tolist():
            road[left[place]], free[nearest[place]] = free[nearest[place]], -1
    return road


def _places_m(network: Network) -> dict[int, Floats]:
    """Return each road's first, middle and last point, in metres."""
    places = {}
    for link, line in link_lines(network, planar=False).items():
        points = np.array([line[0], line.mean(axis=0), line[-1]])
        stretch = [np.cos(np.radians(points[0, 1].round())), 1.0]
        places[link] = points * stretch * DEGREE_M if network.geographic else points
    return places
