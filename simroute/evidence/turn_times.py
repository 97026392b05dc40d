"""What each turn took in SUMO, by kind of vehicle and moment of entry, and where that is not known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simroute.evidence.kinds import Kinds
from simroute.evidence.trip_graph import BARRED, TripGraph
from simroute.kernels.timed_search import STEP_S, Clock
from simroute.model.basics.arrays import Flags, Floats, Ints, ratio
from simroute.model.basics.tables import TimedTable, busy_rows, combined, tallied
from simroute.model.observed.passages import Passages, driven_parts
from simroute.model.observed.replication import Replication

# A window is three steps of the clock, and is widened until it holds this many vehicles.
LEAST_VEHICLES = 4
# A passage says nothing of moments more than this many steps from it.
REACH_STEPS = 6
# There are at least this many steps to the mean trip and to the demand's period, but none is shorter than this.
STEPS_TO_A_TRIP, STEPS_TO_A_PERIOD = 6, 36
SHORTEST_STEP_S = 5.0
# The windows of so many cells are worked out together.
CELLS_AT_ONCE = 1_000_000


def clock_for(runs: Sequence[Replication]) -> Clock:
    """Return a clock that is fine enough for these runs. Short trips in a short rush meet fast-changing queues."""
    begin_s = float(min(run.measured.depart_s.min() for run in runs))
    end_s = max(float(np.nanmax(run.measured.left_s, initial=begin_s)) for run in runs)
    trip_s = runs[0].simulated_time_s - float(runs[0].measured.stop_time_s.mean())
    step_s = min(trip_s / STEPS_TO_A_TRIP, runs[0].plan.world.period_s / STEPS_TO_A_PERIOD)
    return Clock.over(begin_s, end_s, min(max(step_s, SHORTEST_STEP_S), STEP_S))


@dataclass(frozen=True, eq=False)
class Delays:
    """Passages, each with what it took beyond its own vehicle's free time. `row` is that of `TripGraph`.

    A passage `has_stop` if the vehicle made a stop in it. The time at the stop is no part of the delay.
    """

    row: Ints
    begin_s: Floats
    delay_s: Floats
    kind: Ints
    is_probe: Flags
    has_stop: Flags

    @classmethod
    def measured(cls, run: Replication, graph: TripGraph, kinds: Kinds) -> "Delays":
        """Collect the delays on the turns that a run timed, and its waits to enter."""
        measured, world, kind = run.measured, run.plan.world, kinds.of_vehicles(run)
        turns = Passages.measured(measured, graph.is_turn)
        vehicle, moving = turns.vehicle, np.flatnonzero(np.diff(turns.first) > 0)
        begin_s = turns.begin_s.copy()
        begin_s[turns.first[moving]] += measured.wait_s[moving]
        part = driven_parts(world.trips, world.queues, turns.first, turns.link)
        time_s = turns.end_s - begin_s + (1 - part) * world.queues.base_s[turns.link]
        delay_s = time_s - kinds.free_s(kind[vehicle], speed_factors(run, kinds)[vehicle], turns.link)
        row = np.append(turns.link, graph.waits(turns.first, turns.link)[moving])
        begin_s, delay_s = np.append(begin_s, measured.depart_s[moving]), np.append(delay_s, measured.wait_s[moving])
        timed = np.isfinite(delay_s) & (row >= 0)
        vehicle = np.append(vehicle, moving)[timed]
        row, kind = row.astype(np.int32), kind.astype(np.int32)
        has_stop = np.append(np.broadcast_to(turns.stopped_s, len(turns.link)) > 0, np.zeros(len(moving), bool))
        return cls(row[timed], begin_s[timed], delay_s[timed], kind[vehicle], run.is_probe[vehicle], has_stop[timed])

    @classmethod
    def joined(cls, parts: Sequence["Delays"]) -> "Delays":
        """Join the delays of several runs."""
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))

    def tally(self, clock: Clock, rows: int) -> tuple[TimedTable, TimedTable]:
        """Return the number of passages and the sum of their delays, by row and nearest step."""
        step, shape = clock.place(self.begin_s).round().astype(int), (rows, clock.steps)
        busy = busy_rows(np.bincount(self.row, minlength=rows), clock.steps)
        count, delay_s = (tallied(self.row, step, weights, busy, shape) for weights in (None, self.delay_s))
        return count.astype(np.float32), delay_s.astype(np.float32)

    def only(self, kept: Flags) -> "Delays":
        """Return the `kept` passages."""
        return Delays(*(column[kept] for column in vars(self).values()))


def speed_factors(run: Replication, kinds: Kinds) -> Floats:
    """Return each vehicle's speed factor, or its kind's where SUMO reported none."""
    usual, reported = kinds.factor[kinds.of_vehicles(run)], run.measured.speed_factor
    return np.where(reported > 0, reported, usual) if len(reported) else usual


@dataclass(frozen=True, eq=False)
class TurnTimes:
    """One group's turn times, as tables of rows by moments.

    Attributes
    ----------
    optimistic_s
        The optimistic times: as measured where that is `known`, and elsewhere as quick as the turn could be.
    """

    optimistic_s: TimedTable
    known: TimedTable

    @classmethod
    def of(cls, delays: Delays, free_s: Floats, is_timed: Flags, clock: Clock) -> "TurnTimes":
        """Build the tables from the passages of vehicles like the group's, whose free time in each row is `free_s`.

        A row that is not timed, such as a road's, takes none: its time is part of the turns that leave it.
        """
        driven, level_s = np.flatnonzero(np.bincount(delays.row)), free_s.astype(np.float32)
        optimistic_s, known = TimedTable.of_blocks(level_s, clock.steps), TimedTable.of_blocks(~is_timed, clock.steps)
        for rows in np.array_split(driven, len(driven) * clock.steps // CELLS_AT_ONCE + 1):
            mean_s = _mean_delays_s(delays, rows, len(free_s), clock)
            optimistic_s = optimistic_s.with_rows(rows, np.maximum(level_s[rows, None] + np.nan_to_num(mean_s), 0))
            known = known.with_rows(rows, np.isfinite(mean_s) | ~is_timed[rows, None])
        return cls(optimistic_s, known)

    @property
    def barred(self) -> TimedTable:
        """The table to add to the cost so that only known turns are offered."""
        return combined(np.where, self.known, np.float32(0), np.float32(BARRED))


def _mean_delays_s(delays: Delays, rows: Ints, all_rows: int, clock: Clock) -> Floats:
    """Return the mean delays of some rows by step, with NaN where no passage is within reach."""
    slot = np.full(all_rows, -1)
    slot[rows] = np.arange(len(rows))
    within = np.flatnonzero(slot[delays.row] >= 0)
    column, shape = clock.place(delays.begin_s[within]).round().astype(int), (len(rows), clock.steps + 1)
    cell = slot[delays.row[within]] * shape[1] + column + 1
    count, seconds = (
        np.bincount(cell, weights, shape[0] * shape[1]).reshape(shape).cumsum(axis=1)
        for weights in (None, delays.delay_s[within])
    )
    mean_s, step = np.full((len(rows), clock.steps), np.nan), np.arange(clock.steps)
    for reach in range(1, REACH_STEPS + 1):
        low, high = np.maximum(step - reach, 0), np.minimum(step + reach + 1, clock.steps)
        held = count[:, high] - count[:, low]
        enough = np.isnan(mean_s) & (held >= (LEAST_VEHICLES if reach < REACH_STEPS else 1))
        mean_s[enough] = ratio(seconds[:, high] - seconds[:, low], held)[enough]
    return mean_s
