"""When each vehicle began and ended each step of its route: what SUMO and the queue model both report."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints, spans
from simroute.model.measurement import Measurement
from simroute.model.network import LinkKind, Network
from simroute.model.roads.queue_network import QueueNetwork
from simroute.model.vehicles.trips import Trips

# A vehicle that starts or ends along a road times it only if it drives this much of it.
WHOLE_SHARE = 0.95
# A road has the time of its quickest stream that is at least this share of its traffic.
TRUSTED_SHARE = 0.1


def quickest_stream_s(road: Ints, stream_s: Floats, stream_vehicles: Floats, road_vehicles: Floats | Ints) -> Floats:
    """Return each road's time, which is that of its quickest trusted stream, or infinity if it has none.

    Whatever another stream takes beyond that time belongs to its turn.

    >>> quickest_stream_s(np.zeros(3, int), np.array([5.0, 9, 30]), np.array([1, 40, 59]), np.array([100, 0])).tolist()
    [9.0, inf]
    """
    trusted, road_s = stream_vehicles >= TRUSTED_SHARE * road_vehicles[road], np.full(len(road_vehicles), np.inf)
    np.minimum.at(road_s, road[trusted], stream_s[trusted])
    return road_s


def step_links(network: Network, queues: QueueNetwork) -> Flags:
    """Flag the links that take time: entries and movements. A road's time is part of the movement that leaves it."""
    return (queues.road >= 0) | (network.kind == LinkKind.ENTRY)


def driven_parts(trips: Trips, queues: QueueNetwork, first: Ints, link: Ints) -> Floats:
    """Return the share of its road that each passage drives. Vehicles numbered after `trips` drive whole roads."""
    part, moving = np.ones(len(link), np.float32), np.flatnonzero(np.diff(first[: len(trips) + 1]) > 0)
    begins, last = first[moving], first[moving + 1] - 1
    part[np.minimum(begins + (queues.road[link[begins]] < 0), last)] = trips.first_share[moving]
    part[last] = trips.last_share[moving]
    return part


@dataclass(frozen=True, eq=False)
class Passages:
    """Each vehicle's passages over the links that take time. An end that was not measured is NaN.

    Vehicle v has those from ``first[v]`` up to ``first[v + 1]``. `stopped_s` is the time at stops in each, if any.
    """

    depart_s: Floats
    first: Ints
    link: Ints
    end_s: Floats
    stopped_s: Floats | float = 0.0

    @classmethod
    def measured(cls, run: Measurement, is_step: Flags) -> "Passages":
        """Extract the passages of a SUMO run over the links flagged in `is_step`."""
        sizes = np.diff(run.route_first_link)[run.route]
        links = run.route_links[spans(run.route_first_link[run.route], sizes)].astype(np.int64)
        kept = is_step[links]
        first = np.append(0, np.cumsum(kept))[np.append(0, np.cumsum(sizes))]
        return cls(
            run.depart_s, first, links[kept], run.left_s[kept], run.stopped_s[kept] if len(run.stopped_s) else 0.0
        )

    @cached_property
    def vehicle(self) -> Ints:
        """The vehicle of each passage."""
        return np.repeat(np.arange(len(self.depart_s)), np.diff(self.first))

    @cached_property
    def begin_s(self) -> Floats:
        """When each passage begins: at the end of the one before, or the intended departure, plus any stop time."""
        begin_s, moving = np.roll(self.end_s, 1), np.diff(self.first) > 0
        begin_s[self.first[:-1][moving]] = self.depart_s[moving]
        return begin_s + self.stopped_s

    @cached_property
    def time_s(self) -> Floats:
        """The duration of each passage."""
        return self.end_s - self.begin_s

    def whole_time_s(self, part: Floats, base_s: Floats) -> Floats:
        """Return the durations as if each had driven its whole road, not only that `part`. `base_s` is per link."""
        return self.time_s + (1 - part) * base_s[self.link]
