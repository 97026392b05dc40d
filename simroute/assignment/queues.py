"""How each turn's measured queue would respond to more or fewer vehicles.

A queue of x vehicles drains in proportion to x / (1 + x), as a random one does. So one vehicle more is soon forgotten
where there was no queue, and delays all who follow it for as long as a long one lasts. A long queue lets no more
vehicles out when one joins it, so the queues further along that route stay as they are.
"""

from typing import NamedTuple

import numpy as np

from simroute.evidence.trip_graph import TripGraph
from simroute.evidence.turn_times import REACH_STEPS, Delays
from simroute.kernels.compiled import kernel
from simroute.kernels.timed_search import STEP_S, Clock, at_moment, between, place_of
from simroute.model.basics.arrays import Flags, Floats, Ints, ratio
from simroute.model.basics.tables import Packed, TimedTable
from simroute.model.scenario import Scenario
from simroute.planning.dynamic.queue_model import QueueModel

# In one step a turn may gain this share of its flow, or of a thin flow in vehicles a second.
# Lane changes and blocked junctions often leave a turn far less capacity than its lanes suggest.
TRUSTED_SHARE, THIN_FLOW = 0.6, 0.1
# A turn that looks full still has this share of its capacity in which to clear a queue.
LEAST_SPARE_SHARE = 0.15


class Turns(NamedTuple):
    """The turns' capacities in vehicles a second, by lanes and lights, and a lone vehicle's wait, per `TripGraph` row.

    Turns off one road have the same `road`, and any other row has one of its own.
    """

    capacity: Floats
    lone_wait_s: Floats
    road: Ints

    @classmethod
    def of(cls, scenario: Scenario, graph: TripGraph) -> "Turns":
        """Compute the capacities and lone waits from the network alone."""
        assert scenario.world is not None
        model, links = QueueModel(scenario.network, scenario.world.queues), len(scenario.network)
        queues = model.queues
        link_of_spell = np.repeat(np.arange(links), np.diff(queues.first_green))
        green_s = np.bincount(link_of_spell, queues.green_end_s - queues.green_begin_s, links)
        capacity = ratio(np.diff(queues.first_lane) * ratio(green_s, queues.repeat_s, 1.0), queues.headway_s)
        wait_s = np.append((model.lone_s - model.free_s) * graph.is_turn, np.zeros(graph.rows - links))
        road = np.append(np.where(graph.is_turn, queues.road, np.arange(links)), np.arange(links, graph.rows))
        return cls(capacity[graph.turn], wait_s.astype(np.float32), road)


class Queues(NamedTuple):
    """The turns' measured queues, and how a step's route changes lengthen them.

    Tables are busy rows by steps, and a quiet row has no queue. The kernels keep the last three up to date.

    Attributes
    ----------
    slot
        Per row, its place in the tables, or -1.
    headway_s
        Per row, what each vehicle in its queue costs the next. It is 0 for a row that takes no time.
    turning
        Per row, its share of the vehicles on its road.
    quiet_room
        Per row, the vehicles that it may yet gain in the whole period if it is quiet.
    length, drain
        The vehicles that were in the queue, and how many a very long one would lose in a step.
    held
        The share of one vehicle more that is still in the queue when a passage has ceased to count.
    room
        The vehicles that may be added.
    added, longer, change_s
        The vehicles that were added, and by how many vehicles and seconds that lengthens the queue.
    """

    slot: Ints
    headway_s: Floats
    turning: Floats
    quiet_room: Floats
    length: Floats
    drain: Floats
    held: Floats
    room: Floats
    added: Floats
    longer: Floats
    change_s: Floats

    @classmethod
    def measured(cls, turns: Turns, delays: Delays, runs: int, clock: Clock, step_size: float) -> "Queues":
        """Estimate the queues from the passages of some runs of the same routes."""
        passages, delays_s = (table.window() for table in delays.tally(clock, len(turns.capacity)))
        busy, count = passages.cell_rows, passages.cells
        flow = count / (3 * clock.step_s * runs)
        queued_s = (delays_s.cells / np.maximum(count, 1) - turns.lone_wait_s[busy, None]).clip(0)
        # In a random queue the wait is one over the spare capacity.
        shown = ratio((count * (queued_s * flow + 1)).sum(axis=1), (count * queued_s).sum(axis=1), np.inf)
        most = np.maximum(turns.capacity[busy], np.quantile(flow, 0.95, axis=1))
        rate = np.minimum(shown, most).astype(np.float32)[:, None]
        spare = np.maximum(rate - flow, LEAST_SPARE_SHARE * rate)
        room = step_size * TRUSTED_SHARE * np.maximum(flow, THIN_FLOW) * clock.step_s
        length = queued_s * rate
        drain = np.minimum(rate, spare * (1 + length)) * clock.step_s
        forgetting_steps = ratio((1 + length) ** 2, drain) * (length > 0)
        held = forgetting_steps / (forgetting_steps + REACH_STEPS)
        tables = np.zeros((7, *length.shape), np.float32)
        tables[:4] = length, drain, held, room
        passed, headway_s = passages.sums(), np.bincount(busy, ratio(np.ones(len(rate)), rate[:, 0]), len(passages))
        turning = ratio(passed, np.bincount(turns.road, passed)[turns.road])
        # They might all come within one usual window.
        quiet_room = np.full(len(passed), step_size * TRUSTED_SHARE * THIN_FLOW * 3 * max(clock.step_s, STEP_S))
        return cls(passages.slot[:, 0].copy(), headway_s.astype(float), turning, quiet_room, *tables)

    def changes_s(self) -> TimedTable:
        """Return `change_s` as a table of all rows."""
        return TimedTable.of_rows(np.zeros(len(self.slot)), np.flatnonzero(self.slot >= 0), self.change_s)

    def are_full(self) -> TimedTable:
        """Return a table of where and when one more vehicle would find no room."""
        is_full = np.float32(1) * (self.added >= self.room)
        return TimedTable.of_rows(self.quiet_room <= 0, np.flatnonzero(self.slot >= 0), is_full).window() > 0


class RouteOptions(NamedTuple):
    """The routes that each driver may choose. Driver d's option n is ``n * len(depart_s) + d``, and 0 is its own.

    Attributes
    ----------
    table
        Per driver, which of the stacked tables have its times and its prices.
    reluctance
        The share of its cost that it must save before it leaves its own route.
    concern
        What a second more in a queue costs it, in seconds: 1 for a selfish driver, and more for a fleet's.
    correction_s
        Per route, what to add to its cost by the tables.
    is_own_row
        Working memory: the rows of the present route of the driver whose turn it is.
    """

    depart_s: Floats
    table: Ints
    reluctance: Floats
    concern: Floats
    first_row: Ints
    rows: Ints
    correction_s: Floats
    choice: Ints
    is_own_row: Flags


@kernel
def _nearest_step(clock: Clock, now_s: float) -> int:
    return min(max(int((now_s - clock.begin_s) / clock.step_s + 0.5), 0), clock.steps - 1)


@kernel
def _is_full(queues: Queues, clock: Clock, row: int, now_s: float) -> bool:
    nearest, slot, is_full = _nearest_step(clock, now_s), queues.slot[row], False
    if slot < 0:
        return queues.quiet_room[row] <= 0
    for step in range(max(nearest - 1, 0), min(nearest + 2, clock.steps)):
        is_full |= queues.added[slot, step] >= queues.room[slot, step]
    return is_full


@kernel
def _change_s(queues: Queues, clock: Clock, row: int, now_s: float) -> float:
    slot = queues.slot[row]
    return 0.0 if slot < 0 else between(queues.change_s, slot, 0, place_of(clock, now_s))


@kernel
def _add(queues: Queues, clock: Clock, row: int, now_s: float, vehicles: float) -> None:
    nearest, slot = _nearest_step(clock, now_s), queues.slot[row]
    if slot < 0:
        queues.quiet_room[row] -= vehicles
        return
    first = max(nearest - 1, 0)
    for step in range(first, min(nearest + 2, clock.steps)):
        queues.added[slot, step] += vehicles / 3
    longer = queues.longer[slot, first - 1] if first else 0.0
    for step in range(first, clock.steps):
        before, drain = np.float64(queues.length[slot, step]), np.float64(queues.drain[slot, step])
        # An implicit step, which is stable: the new length z solves z + drain * z / (1 + z) = load.
        load = max(before + longer + queues.added[slot, step] + drain * before / (1 + before), 0.0)
        half = (load - 1 - drain) / 2
        longer = half + np.sqrt(half * half + load) - before
        if step > nearest + 1 and abs(longer - queues.longer[slot, step]) < 1e-3:
            break
        queues.longer[slot, step], queues.change_s[slot, step] = longer, longer * queues.headway_s[row]


@kernel
def _time_s(tables_s: Packed, clock: Clock, drivers: RouteOptions, path: int, row: int, now_s: float) -> float:
    return at_moment(tables_s, clock, drivers.table[path % len(drivers.table)] * len(drivers.is_own_row) + row, now_s)


@kernel
def _move(queues: Queues, clock: Clock, tables_s: Packed, drivers: RouteOptions, path: int, vehicles: float) -> None:
    """Add vehicles to a route's queues, or take them off. The marked rows are those that the driver passes anyway."""
    now_s, first, displaced = drivers.depart_s[path % len(drivers.depart_s)], drivers.first_row[path], 0.0
    for place in range(first, drivers.first_row[path + 1]):
        row = drivers.rows[place]
        # Some of those who were held back would have turned off. All who wait to enter have the same first turn.
        displaced *= queues.turning[row] if place > first + 1 else 1.0
        _add(queues, clock, row, now_s, vehicles - displaced)
        if not drivers.is_own_row[row] and queues.slot[row] >= 0:
            displaced += (vehicles - displaced) * queues.held[queues.slot[row], _nearest_step(clock, now_s)]
        now_s += _time_s(tables_s, clock, drivers, path, row, now_s)


@kernel
def _mark(drivers: RouteOptions, path: int, value: bool) -> None:
    for place in range(drivers.first_row[path], drivers.first_row[path + 1]):
        drivers.is_own_row[drivers.rows[place]] = value


@kernel
def _cost_s(
    queues: Queues, clock: Clock, tables_s: Packed, prices_s: Packed, drivers: RouteOptions, path: int
) -> float:
    """Return a route's cost to its driver, or infinity if it leads onto a turn that has no more room."""
    now_s, cost_s = drivers.depart_s[path % len(drivers.depart_s)], drivers.correction_s[path]
    concern = drivers.concern[path % len(drivers.concern)]
    for place in range(drivers.first_row[path], drivers.first_row[path + 1]):
        row = drivers.rows[place]
        is_new = path >= len(drivers.depart_s) and not drivers.is_own_row[row]
        if is_new and _is_full(queues, clock, row, now_s):
            return np.inf
        change_s = _change_s(queues, clock, row, now_s)
        seconds = max(_time_s(tables_s, clock, drivers, path, row, now_s) + change_s, 0.0)
        price_s = _time_s(prices_s, clock, drivers, path, row, now_s) + (concern - 1) * change_s
        now_s, cost_s = now_s + seconds, cost_s + max(seconds + price_s, 0.0)
    return cost_s


@kernel
def choose_in_turn(
    queues: Queues, clock: Clock, tables_s: Packed, prices_s: Packed, drivers: RouteOptions, order: Ints
) -> None:
    """Let each driver take its cheapest route, given what earlier ones did to the queues. The tables are stacked."""
    count = len(drivers.depart_s)
    for driver in order:
        present = drivers.choice[driver] * count + driver
        best, least_s = present, np.inf
        _mark(drivers, present, True)
        for path in range(driver, len(drivers.first_row) - 1, count):
            if drivers.first_row[path] < drivers.first_row[path + 1]:
                cost_s = _cost_s(queues, clock, tables_s, prices_s, drivers, path)
                cost_s *= 1 + drivers.reluctance[driver] * (path != driver)
                if cost_s < least_s:
                    best, least_s = path, cost_s
        _mark(drivers, present, False)
        if best != present:
            for path, other, vehicles in ((present, best, -1.0), (best, present, 1.0)):
                _mark(drivers, other, True)
                _move(queues, clock, tables_s, drivers, path, vehicles)
                _mark(drivers, other, False)
            drivers.choice[driver] = best // count
