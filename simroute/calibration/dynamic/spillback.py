"""Detection of spillback, the queues that reach back over a junction, from SUMO's times."""

import numpy as np

from simroute.model.basics.arrays import Flags, ratio
from simroute.model.observed.passages import Passages
from simroute.planning.dynamic.queue_model import QueueModel

# Real queues are longer than their cars, so lanes count as full at this share of their places.
FULL_SHARE = 0.85
# A delay of this much is a stop, and a queue takes about as long to get going.
STANDING_S = 6.0


def held_by_full_roads(model: QueueModel, passages: Passages) -> Flags:
    """Return which passages ended only when a standing queue made room on their next road."""
    queues, links = model.queues, len(model.network)
    lane_group = np.zeros(len(model.slots), int)
    lane_group[queues.lanes] = model.lane_group[np.repeat(np.arange(links), np.diff(queues.first_lane))]
    places = np.ceil(FULL_SHARE * np.bincount(lane_group, model.slots, links)).astype(int)
    wave_s = ratio(np.bincount(lane_group, model.wave_s, links), np.bincount(lane_group, minlength=links))
    timed = np.flatnonzero(np.isfinite(passages.time_s) & (queues.road[passages.link] >= 0))
    group = model.lane_group[passages.link[timed]]
    entering, leaving = (timed[np.lexsort((moments[timed], group))] for moments in (passages.begin_s, passages.end_s))
    group = np.sort(group)
    # The n-th to enter takes the place of the one who was that many places earlier to leave.
    rank = np.arange(len(timed)) - places[group]
    freeing = leaving[rank.clip(0)]
    stood = passages.time_s[freeing] > model.free_s[passages.link[freeing]] + STANDING_S
    just_in_time = passages.end_s[freeing] + wave_s[group] + STANDING_S >= passages.begin_s[entering]
    waited = entering[(rank >= np.searchsorted(group, group)) & stood & just_in_time]
    held = np.zeros(len(passages.link), bool)
    held[waited[passages.vehicle[waited - 1] == passages.vehicle[waited]] - 1] = True
    return held
