"""Live feedback: detecting delays that the plan did not expect, beyond the sampling error of a minute's data."""

from collections.abc import Mapping

import numpy as np

from simroute.model.basics.arrays import Floats
from simroute.model.routing.replanner import EdgeTimes
from simroute.model.sumo_scenario import SumoScenario

# A minute's sample at a signal scatters widely, and chasing it costs time. Only a delay beyond these counts.
TOLERATED_FACTOR = 1.5
TOLERATED_S = 45.0
LEAST_VEHICLES = 3
# A road that the fleet has left gives no measurements. Its delay fades, so that it is tried again.
FADING = 0.7


def updated_delays(delay_s: Floats, world: SumoScenario, measured: EdgeTimes, expected_s: Floats) -> Floats:
    """Return each road's unexpected delay, updated from `delay_s`, its value at the last report."""
    time_s = _estimate(world, measured["finished"], measured["present"])
    delay_s = np.where(time_s > TOLERATED_FACTOR * expected_s + TOLERATED_S, time_s - expected_s, FADING * delay_s)
    return np.where(delay_s < TOLERATED_S / 4, 0.0, delay_s)


def _estimate(world: SumoScenario, finished: Mapping[str, list[float]], present: Mapping[str, list[float]]) -> Floats:
    """Return each road's mean time, over the vehicles that left it and those on it for longer than their mean."""

    def edge_time(edge: str) -> float:
        left = finished.get(edge, [])
        mean = sum(left) / max(len(left), 1)
        times = left + [so_far for so_far in present.get(edge, []) if so_far > mean]
        return sum(times) / len(times) if len(times) >= LEAST_VEHICLES else 0.0

    return np.array([sum(map(edge_time, edges)) for edges in world.link_edges], float)
