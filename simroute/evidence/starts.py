"""The ways to start a trip, each of which has a wait to enter of its own.

The first turn chooses the lane in which a vehicle enters. Where several lanes lead into that turn, SUMO's best lane is
on the side of the route's first turn that has one lane. So a driver on another route can pass a queue that waits.
"""

from dataclasses import dataclass

import numpy as np

from simroute.model.basics.arrays import Ints
from simroute.model.network import LinkKind
from simroute.model.roads.queue_network import QueueNetwork
from simroute.model.scenario import Scenario

OPEN = -1
SIDES = NEITHER, RIGHT, LEFT = range(3)


@dataclass(frozen=True, eq=False)
class Starts:
    """A start is a first turn, and a side if that turn leaves the lane open.

    Attributes
    ----------
    entry, origin
        Per link: the entry that leads to its road or -1, and the node at which a trip with this first turn begins.
    turn_side
        Per link, the side of its road that it is taken from, or `OPEN`.
    first, side
        Per start, in order, its first turn and its side. That is `OPEN` for a turn with one start.
    """

    entry: Ints
    origin: Ints
    turn_side: Ints
    first: Ints
    side: Ints

    @classmethod
    def of(cls, scenario: Scenario) -> "Starts":
        """Those that the demand's trips may take."""
        assert scenario.world is not None
        network, queues, demand = scenario.network, scenario.world.queues, scenario.demand
        entries, is_turn = np.flatnonzero(network.kind == LinkKind.ENTRY), queues.road >= 0
        entry_to = np.full(len(network.node_ids), -1)
        entry_to[network.head[entries]] = entries
        entry = np.where(is_turn, entry_to[network.tail[queues.road]], -1)
        origin, turn_side = np.where(entry >= 0, network.tail[entry], network.tail), _sides(queues)
        turn_side[network.kind == LinkKind.EXIT] = NEITHER
        first = np.flatnonzero(is_turn & np.isin(origin, demand.origin[demand.starts_trip]))
        looks_ahead = (turn_side[first] == OPEN) & np.isin(origin[first], _origins_with_best_lanes(scenario))
        side = [each for is_divided in looks_ahead for each in (SIDES if is_divided else [OPEN])]
        return cls(
            entry, origin, turn_side, np.repeat(first, np.where(looks_ahead, len(SIDES), 1)), np.array(side, int)
        )

    def taken(self, bounds: Ints, turns: Ints) -> Ints:
        """The start of each route, whose turns lie between two successive `bounds`, or -1."""
        begins, padded = bounds[:-1].astype(np.int64), np.append(turns, -1).astype(np.int64)
        start = np.searchsorted(self.first, padded[begins])
        is_start = (np.append(self.first, -2)[start] == padded[begins]) & (np.diff(bounds) > 0)
        deciding = np.append(np.flatnonzero(self.turn_side[turns] != OPEN), len(turns))
        place = deciding[np.searchsorted(deciding, begins)]
        side = np.where(place < bounds[1:], self.turn_side[padded[place]], NEITHER)
        return np.where(is_start, start + side * (np.append(self.side, OPEN)[start] != OPEN), -1)


def _sides(queues: QueueNetwork) -> Ints:
    """A road's lanes are numbered from the right."""
    counts, links = np.diff(queues.first_lane), len(queues.road)
    road_of_lane = np.repeat(queues.road, counts)
    rightmost, leftmost = np.full(links, len(queues.lane_storage)), np.full(links, -1)
    np.minimum.at(rightmost, road_of_lane, queues.lanes)
    np.maximum.at(leftmost, road_of_lane, queues.lanes)
    lane = np.append(queues.lanes, -1)[queues.first_lane[:-1]]
    is_right, is_left = lane == rightmost[queues.road], lane == leftmost[queues.road]
    return np.select([counts > 1, is_right == is_left, is_right], [OPEN, NEITHER, RIGHT], LEFT)


def _origins_with_best_lanes(scenario: Scenario) -> Ints:
    """But none with a via point, which a search that has yet to meet its side would pass by."""
    assert scenario.world is not None
    trips = scenario.world.trips
    origin = scenario.demand.origin[trips.leg_pair[trips.first_leg[:-1]]]
    is_best = np.array([given.get("departLane", "").startswith("best") for given in trips.attributes], bool)
    return np.setdiff1d(origin[is_best], origin[np.diff(trips.first_leg) > 1])
