"""A scenario's departures, divided into the intervals that a schedule has probabilities for."""

from dataclasses import dataclass

import numpy as np

from simroute.model.basics.arrays import Floats, spans
from simroute.model.routing.schedule import Intervals
from simroute.model.vehicles.trips import Trips

# Short beside the time in which a queue builds. A long period gets longer ones, to bound the work.
INTERVAL_S = 60.0
MOST_INTERVALS = 240
# In a short rush queues build and clear within minutes. It has this many intervals, but none shorter than this.
FEWEST_INTERVALS, SHORTEST_INTERVAL_S = 30, 10.0


@dataclass(frozen=True, eq=False)
class Departures:
    """The departure intervals, each with its expected vehicles and their mean time of departure."""

    intervals: Intervals
    vehicles: Floats
    mean_s: Floats


def divide(trips: Trips, pairs: int, short_intervals: bool = True) -> Departures:
    """Divide each pair's departures into intervals. A thin pair's are joined until each expects about a vehicle."""
    begin_s = np.floor(trips.earliest_s.min())
    period_s = max(trips.latest_s.max() - begin_s, 1)
    step_s = INTERVAL_S * np.ceil(period_s / (INTERVAL_S * MOST_INTERVALS))
    if short_intervals:
        step_s = min(step_s, max(np.ceil(period_s / FEWEST_INTERVALS), SHORTEST_INTERVAL_S))
    legs = np.column_stack([trips.leg_pair, trips.earliest_s[trips.leg_vehicle], trips.latest_s[trips.leg_vehicle]])
    legs = legs[np.lexsort(legs.T[::-1])]
    starts = np.flatnonzero(np.append(True, (legs[1:] != legs[:-1]).any(axis=1)))
    # A pair that rounding left without a vehicle still needs routes.
    unserved = np.setdiff1d(np.arange(pairs), trips.leg_pair)
    idle = np.column_stack([unserved, np.full((len(unserved), 2), begin_s)])
    pair, earliest, latest = np.concatenate([legs[starts], idle]).T
    alike = np.append(np.diff(starts, append=len(legs)), np.zeros(len(unserved)))

    first = ((earliest - begin_s) // step_s).astype(int)
    count = np.maximum(np.ceil((latest - begin_s) / step_s).astype(int) - first, 1)
    window, step = np.repeat(np.arange(len(pair)), count), spans(first, count)
    low = np.maximum(earliest[window], begin_s + step * step_s)
    high = np.minimum(latest[window], begin_s + (step + 1) * step_s)
    length = (latest - earliest)[window]
    weight = alike[window] * np.where(length > 0, (high - low) / np.maximum(length, 1e-9), 1.0)

    cells, cell = np.unique(pair[window].astype(int) * (MOST_INTERVALS + 1) + step, return_inverse=True)
    cell_pair, cell_step = np.divmod(cells, MOST_INTERVALS + 1)
    vehicles, moments = np.bincount(cell, weight), np.bincount(cell, weight * (low + high) / 2)
    before = np.cumsum(vehicles) - vehicles
    whole = np.floor(before - before[np.searchsorted(cell_pair, cell_pair)] + 1e-6)
    opens = np.flatnonzero(np.append(True, (np.diff(cell_pair) > 0) | (np.diff(whole) > 0)))
    closes = np.append(opens[1:], len(cells)) - 1
    intervals = Intervals(
        np.searchsorted(cell_pair[opens], np.arange(pairs + 1)),
        begin_s + cell_step[opens] * step_s,
        begin_s + (cell_step[closes] + 1) * step_s,
    )
    expected = np.add.reduceat(vehicles, opens)
    mean_s = np.where(expected > 0, np.add.reduceat(moments, opens) / np.maximum(expected, 1e-12), begin_s)
    return Departures(intervals, expected, mean_s)
