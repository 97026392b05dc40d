"""Who gets past a queue. On a road of several lanes, one stream may enter in the lane beside it and merge at its head.

A turn's times are of all who take it, and so hide this. Each stream into such a road has a share of the road's delay
that it avoids. That is all of it, until its vehicles show otherwise.
"""

from typing import NamedTuple

import numpy as np

from simroute.evidence.turn_times import LEAST_VEHICLES
from simroute.model.basics.arrays import Floats, Ints, ratio
from simroute.model.scenario import Scenario


class Merges(NamedTuple):
    """Per link.

    Attributes
    ----------
    entered
        The road that a turn leads into, if that has several lanes and several streams, and else -1.
    road
        The road that a turn leaves, if that is such a one, and else -1.
    doubt_s
        The delay that a stream is taken to have avoided before any of its vehicles is seen.
    """

    entered: Ints
    road: Ints
    doubt_s: Floats

    @classmethod
    def of(cls, scenario: Scenario) -> "Merges":
        """From the network alone. In a link table every link is a queue of its own."""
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
        """Each stream's share, from what its vehicles gained on their places in line, and what those places cost."""
        return ratio(gained_s + self.doubt_s, queued_s + self.doubt_s).clip(max=1) * (self.entered >= 0)

    def correction_s(self, avoided: Floats, delay_s: Floats) -> Floats:
        """What to add to a table with these delays, so that each stream pays only its own part of a road's."""
        correction_s, road_s = np.zeros_like(delay_s), np.zeros_like(delay_s)
        beyond, into = np.flatnonzero(self.road >= 0), np.flatnonzero(self.entered >= 0)
        np.maximum.at(road_s, self.road[beyond], delay_s[beyond])
        correction_s[beyond] -= delay_s[beyond]
        correction_s[into] += (1 - avoided[into, None]) * road_s[self.entered[into]]
        return correction_s
