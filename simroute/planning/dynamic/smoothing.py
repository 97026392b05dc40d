"""Smoothing of single passages' times into tables by link and moment of entry."""

import numpy as np

from simroute.kernels.compiled import kernel
from simroute.kernels.timed_search import Clock
from simroute.model.basics.arrays import Floats, Ints
from simroute.model.basics.tables import TimedTable, busy_rows
from simroute.model.observed.queue_fit import Offsets

# One vehicle's wait at a light is mostly sampling error, so a link's expected time weighs as much as this many do.
EXPECTATION_WEIGHT = 2.0


def smoothed(clock: Clock, link: Ints, begin_s: Floats, value: Floats, alone: Floats, group: Ints) -> TimedTable:
    """Return each link's mean `value` over three steps of the clock, or for a quiet link over the whole period.

    Where few drove, it leans toward the link's value for a vehicle `alone`, plus the excess in its `group` of lanes.
    """
    passages = np.bincount(link, minlength=len(alone))
    busy, level = busy_rows(passages, clock.steps), alone
    if len(busy) < len(alone):
        level = alone + np.bincount(link, value - alone[link], len(alone)) / (passages + EXPECTATION_WEIGHT)
        kept = np.isin(link, busy)
        link, begin_s, value = busy.searchsorted(link[kept]).astype(link.dtype), begin_s[kept], value[kept]
        alone, group = alone[busy], np.unique(group[busy], return_inverse=True)[1]
    count, excess, group_count, group_excess = (np.zeros((len(busy), clock.steps), np.float32) for _ in range(4))
    _add_up(clock, link, begin_s, value, alone, group, count, excess, group_count, group_excess)
    _blend(alone, group, count, excess, group_count, group_excess)
    return TimedTable.of_rows(level, busy, excess)


def on_clock(offsets: Offsets, clock: Clock) -> TimedTable:
    """Return the offsets as a table, interpolated to the steps of the clock."""
    knots = TimedTable.of(offsets.seconds)
    place = np.clip((clock.moments_s - offsets.begin_s) / offsets.step_s, 0, knots.steps - 1)
    before = place.astype(int)
    early, late = knots.cells[:, before], knots.cells[:, np.minimum(before + 1, knots.steps - 1)]
    cells = np.ascontiguousarray(early + (place - before) * (late - early), np.float32)
    return TimedTable.of_rows(knots.level, knots.cell_rows, cells)


@kernel
def _add_up(
    clock: Clock,
    links: Ints,
    begin_s: Floats,
    value: Floats,
    alone: Floats,
    group: Ints,
    count: Floats,
    excess: Floats,
    group_count: Floats,
    group_excess: Floats,
) -> None:
    for passage in range(len(links)):
        link, nearest = links[passage], int((begin_s[passage] - clock.begin_s) / clock.step_s + 0.5)
        nearest, extra = min(max(nearest, 0), clock.steps - 1), value[passage] - alone[link]
        for step in range(max(nearest - 1, 0), min(nearest + 2, clock.steps)):
            count[link, step] += 1
            excess[link, step] += extra
            group_count[group[link], step] += 1
            group_excess[group[link], step] += extra


@kernel
def _blend(
    alone: Floats, group: Ints, count: Floats, excess: Floats, group_count: Floats, group_excess: Floats
) -> None:
    for link in range(len(alone)):
        for step in range(count.shape[1]):
            shared = group_excess[group[link], step] / (group_count[group[link], step] + EXPECTATION_WEIGHT)
            extra = (excess[link, step] + EXPECTATION_WEIGHT * shared) / (count[link, step] + EXPECTATION_WEIGHT)
            excess[link, step] = alone[link] + extra
