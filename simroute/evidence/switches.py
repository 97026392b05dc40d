"""What drivers would gain by switching to the known ways, and which of them do."""

from collections import Counter, defaultdict
from functools import cache

import numpy as np

from simroute.evidence.regret import Regret
from simroute.evidence.trip_graph import OFFERED_BELOW
from simroute.model.arrays import ratio, whole_counts
from simroute.model.detours import Detour
from simroute.model.routes import RouteSet

# A driver weighs its own way, its quickest, and this many of those most often driven or quickest for its trip.
WAYS_OF_A_TRIP = 6

Way = tuple[int, ...]


def switchers(regret: Regret, class_name: str, run: int) -> list[Detour]:
    """Drivers of one run on their quickest known way, each with a chance of the share of its time that this saves."""
    detours, random = [], np.random.default_rng(regret.runs[run].seed)
    for offer in (offer for offer in regret.known if offer.drivers.run == run):
        drivers = offer.drivers
        chance = ratio(offer.gain_s, drivers.taken_s).clip(0, 1) * regret.members(drivers, class_name)
        for place in np.flatnonzero(whole_counts(chance, random.random())).tolist():
            detours.append(drivers.detour(place, regret.graph.route(offer.ways.links_of(place))))
    return detours


def gains_by_way(regret: Regret, class_name: str) -> dict[Detour, float]:
    """For the first run's drivers and each known way of their trip: the share of their time that it saves, or costs.

    Losses count as gains do, so that one run's luck cancels over several.
    """
    shares, legs = {}, regret.runs[0].plan.world.trips.legs
    route = cache(lambda way: regret.graph.route(np.array(way)))
    for offer in (offer for offer in regret.known if offer.drivers.run == 0):
        drivers, times = offer.drivers, regret.times(offer.drivers.group)
        own, of_trip = dict[int, list[Way]](), defaultdict[Way, Counter[Way]](Counter)
        for place in np.flatnonzero(regret.members(drivers, class_name)).tolist():
            both = (tuple(ways.links_of(place).tolist()) for ways in (drivers.ways, offer.ways))
            own[place] = [way for way in both if len(way) > 1]
            of_trip[legs[drivers.vehicles[place]]].update(own[place])
        usual = {trip: [way for way, _ in ways.most_common(WAYS_OF_A_TRIP)] for trip, ways in of_trip.items()}
        rows = [
            (place, way) for place in own for way in dict.fromkeys([*own[place], *usual[legs[drivers.vehicles[place]]]])
        ]
        if rows:
            asked = drivers.take(np.array([place for place, _ in rows]))
            driven_s = regret.costs_s(times, asked.ways, asked.depart_s)
            other_s = regret.costs_s(
                times, RouteSet.from_lists([[way] for _, way in rows]), asked.depart_s, times.barred
            )
            for row in np.flatnonzero(other_s < OFFERED_BELOW).tolist():
                shares[asked.detour(row, route(rows[row][1]))] = float(1 - other_s[row] / max(driven_s[row], 1))
    return shares
