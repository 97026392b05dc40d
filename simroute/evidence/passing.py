"""Who gets past a queue. On a road of several lanes, one stream may enter in the lane beside it and merge at its head.

A turn's times are of all who take it, and so hide this. Each stream into such a road has a share of the road's delay
that it avoids. That is all of it, until its vehicles show otherwise.
"""

from typing import NamedTuple

import numpy as np

from simroute.evidence.turn_times import LEAST_VEHICLES
from simroute.model.basics.arrays import Floats, Ints, ratio
from simroute.model.basics.tables import TimedTable
from simroute.model.scenario import Scenario


class Merges(NamedTuple):
    """The roads of several lanes into which several streams merge. Arrays are per link.

    Attributes
    ----------
    entered
        The road that a turn leads into, if that has several lanes and several streams, and else -1.
    road
        The road that a turn leaves, if that is such a one, and else -1.
    prior_s
        The delay that a stream is taken to have avoided before any of its vehicles is seen.
    """

    entered: Ints
    road: Ints
    prior_s: Floats

    @classmethod
    def of(cls, scenario: Scenario) -> "Merges":
        """Find the merges from the network alone. A link table has none, since each link is a queue of its own."""
        assert scenario.world is not None
        network, queues, nodes = scenario.network, scenario.world.queues, len(scenario.network.node_ids)
        is_turn = (queues.road >= 0) & (not scenario.world.from_table)
        streams, begin = np.bincount(network.head[is_turn], minlength=nodes), network.tail[queues.road]
        is_beyond = is_turn & queues.overtaking & (streams[begin] > 1)
        road_from = np.full(nodes, -1)
        road_from[begin[is_beyond]] = queues.road[is_beyond]
        entered = np.where(is_turn, road_from[network.head], -1)
        return cls(entered, np.where(is_beyond, queues.road, -1), LEAST_VEHICLES * queues.headway_s)

    def avoided(self, gained_s: Floats, queued_s: Floats) -> Floats:
        """Return the share of delay that each stream avoids, from its gain on its places in line and their cost."""
        return ratio(gained_s + self.prior_s, queued_s + self.prior_s).clip(max=1) * (self.entered >= 0)

    def correction_s(self, avoided: Floats, delay_s: TimedTable) -> TimedTable:
        """Return what to add to a table with these delays, so that each stream pays only its own part of a road's."""
        beyond = np.intersect1d(np.flatnonzero(self.road >= 0), delay_s.cell_rows)
        roads, beyond_s = np.unique(self.road[beyond]), delay_s.dense(beyond)
        into = np.flatnonzero(np.isin(self.entered, roads))
        rows = np.union1d(beyond, into)
        correction_s, road_s = (np.zeros((len(some), delay_s.steps), np.float32) for some in (rows, roads))
        np.maximum.at(road_s, roads.searchsorted(self.road[beyond]), beyond_s)
        correction_s[rows.searchsorted(beyond)] -= beyond_s
        correction_s[rows.searchsorted(into)] += (1 - avoided[into, None]) * road_s[
            roads.searchsorted(self.entered[into])
        ]
        return TimedTable.of_blocks(np.zeros(len(delay_s), np.float32), delay_s.steps).with_rows(rows, correction_s)
