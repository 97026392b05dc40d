"""Where vehicles stop and for how long, so that the leg after a stop is timed when it is driven."""

from collections import defaultdict

import numpy as np

from simroute.model.basics.arrays import Floats, Ints
from simroute.model.measurement import Measurement
from simroute.model.routing.routes import RouteSet

# Each length of stop takes a row in the tables, so lengths are rounded to the shortest step that a clock has.
GRAIN_S = 5.0


class Stops:
    """The vehicles' stops, as one run measured them. `road` has the road of each turn.

    Attributes
    ----------
    lengths_s
        The distinct durations of the stops.
    of_vehicle
        For each of a vehicle's stops: the road, and the place of its duration among those.
    """

    def __init__(self, road: Ints, measured: Measurement) -> None:
        self._road, self.of_vehicle = road, defaultdict[int, list[tuple[int, int]]](list)
        self.lengths_s: Floats = np.zeros(0)
        if not len(measured.stopped_s):
            return
        links, made = measured.routes.take(measured.route).links, np.flatnonzero(measured.stopped_s >= GRAIN_S / 2)
        self.lengths_s, length = np.unique((measured.stopped_s[made] / GRAIN_S).round() * GRAIN_S, return_inverse=True)
        for vehicle, *stop in zip(measured.passing_vehicle[made], road[links[made]], length, strict=True):
            self.of_vehicle[int(vehicle)].append((int(stop[0]), int(stop[1])))

    def along(self, paths: RouteSet, vehicles: Ints) -> tuple[Ints, Ints]:
        """Return, for each of these vehicles' stops, the next turn's place in `paths` and its duration's index."""
        found = []
        for path in np.flatnonzero(np.isin(vehicles, list(self.of_vehicle))).tolist():
            rows, place = paths.links_of(path).tolist(), 0
            roads = [self._road[row] if row < len(self._road) else -1 for row in rows]
            for road, length in self.of_vehicle[int(vehicles[path])]:
                if road in roads[place:]:
                    place = roads.index(road, place)
                    found.append((int(paths.first_link[path]) + place, length))
        places, lengths = np.array(found, int).reshape(-1, 2).T
        return places, lengths
