"""Live feedback: telling a delay that the plan does not know of from the scatter of a minute's sample."""

from collections.abc import Mapping

import numpy as np

from simroute.model.basics.arrays import Floats
from simroute.model.routing.replanner import EdgeTimes
from simroute.model.sumo_scenario import SumoScenario

# A minute's sample at a signal scatters widely, and chasing it costs time. Only this much delay is news.
TOLERATED_FACTOR = 1.5
TOLERATED_S = 45.0
LEAST_VEHICLES = 3
# A road that the fleet has left gives no news. Its delay fades, so that it is tried again.
FADING = 0.7


def updated_delays(delay_s: Floats, world: SumoScenario, measured: EdgeTimes, expected_s: Floats) -> Floats:
    """Each road's unexpected delay, given what it was at the last report."""
    time_s = _estimate(world, measured["finished"], measured["present"])
    delay_s = np.where(time_s > TOLERATED_FACTOR * expected_s + TOLERATED_S, time_s - expected_s, FADING * delay_s)
    return np.where(delay_s < TOLERATED_S / 4, 0.0, delay_s)


def _estimate(world: SumoScenario, finished: Mapping[str, list[float]], present: Mapping[str, list[float]]) -> Floats:
    """Each road's mean time, over those who left it and those who have been on it for longer than that."""

    def edge_time(edge: str) -> float:
        left = finished.get(edge, [])
        mean = sum(left) / max(len(left), 1)
        times = left + [so_far for so_far in present.get(edge, []) if so_far > mean]
        return sum(times) / len(times) if len(times) >= LEAST_VEHICLES else 0.0

    return np.array([sum(map(edge_time, edges)) for edges in world.link_edges], float)
