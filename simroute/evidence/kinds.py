"""The kinds of vehicle that are timed apart, and the least time that each could take on a turn."""

from dataclasses import dataclass

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.network import LinkKind
from simroute.model.observed.replication import Replication
from simroute.model.roads.queue_network import CAVS, HUMANS
from simroute.model.roads.speeds import SLOWEST, mean_factor
from simroute.model.scenario import Scenario
from simroute.model.vehicles.vehicle_types import number

# Kinds whose free speeds are this close, about as two drivers of one type differ, meet the same delays.
ALIKE = 0.1


@dataclass(frozen=True, eq=False)
class Kinds:
    """The scenario's kinds, and then the same as CAVs.

    Attributes
    ----------
    top_speed, factor, limit, lanes
        As in `Speeds`.
    lengths_m, roads
        Per link, for the road that it leaves and for the junction: the length, and the road whose limit applies.
    """

    top_speed: Floats
    factor: Floats
    limit: Floats
    lanes: Ints
    lengths_m: Floats
    roads: Ints

    @classmethod
    def of(cls, scenario: Scenario) -> "Kinds":
        """Collect the vehicle kinds of a scenario that can be driven in SUMO."""
        assert scenario.world is not None
        network, cav = scenario.network, scenario.cav_attributes
        speeds, queues = scenario.world.speeds, scenario.world.queues
        road, is_road = queues.road.clip(0), network.kind == LinkKind.ROAD
        road_from = np.full(len(network.node_ids), -1)
        road_from[network.tail[is_road]] = np.flatnonzero(is_road)
        onward = np.where(road_from[network.head] >= 0, road_from[network.head], road)
        lengths_m = np.array([network.length_m[road], network.length_m * ~is_road]) * (queues.road >= 0)
        link = np.repeat(np.arange(len(network)), np.diff(queues.first_lane))
        reserved = np.bincount(road[link], queues.lane_users[queues.lanes] != HUMANS + CAVS, len(network)) > 0
        cav_top = [number(cav, "maxSpeed", top) for top in speeds.top_speed]
        cav_factor = [mean_factor(cav["speedFactor"]) if "speedFactor" in cav else factor for factor in speeds.factor]
        return cls(
            np.append(speeds.top_speed, cav_top).clip(SLOWEST),
            np.append(speeds.factor, cav_factor),
            np.vstack([speeds.limit, speeds.limit[speeds.as_cav]]),
            np.vstack([speeds.lanes, np.where(reserved, -1, speeds.lanes[speeds.as_cav])]),
            lengths_m,
            np.array([road, onward]),
        )

    def of_vehicles(self, run: Replication) -> Ints:
        """Return the kind of each vehicle in a run."""
        return run.plan.world.trips.kind + (run.measured.vehicle_class > 0) * (len(self.factor) // 2)

    def first_alike(self) -> Ints:
        """Return, for each kind, the first kind that is like it on every road."""
        group = np.arange(len(self.factor))
        for kind in group.tolist():
            group[kind] = next(first for first in np.unique(group[: kind + 1]) if self.alike(first, kind).all())
        return group

    def alike(self, kind: int, other: int) -> Flags:
        """Return the links on which two kinds have the same lanes and about the same free speed."""
        speed = np.minimum(
            self.top_speed[[kind, other], None], self.factor[[kind, other], None] * self.limit[[kind, other]]
        )
        same = (np.abs(np.log(speed[0] / speed[1])) <= ALIKE) & (self.lanes[kind] == self.lanes[other])
        return same[self.roads[0]] | (self.lengths_m[0] == 0)

    def free_s(self, kind: Ints | int, factor: Floats | float, link: Ints) -> Floats:
        """Return the free-flow seconds on these links, for vehicles of these kinds and speed factors."""
        before, after = self.limit[kind, self.roads[0, link]], self.limit[kind, self.roads[1, link]]
        speeds = np.minimum(self.top_speed[kind], factor * np.array([before, np.maximum(before, after)]))
        return (self.lengths_m[:, link] / speeds).sum(axis=0)
