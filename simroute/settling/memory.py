"""What the runs so far say that each turn takes under the present routes."""

from dataclasses import dataclass, replace

import numpy as np

from simroute.evidence.timing import Timing
from simroute.evidence.turn_times import REACH_STEPS, Delays
from simroute.kernels.timed_search import Clock
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.observed.passages import Passages
from simroute.model.observed.replication import Replication

# Earlier runs count this much after a step, and less by a factor of e for each such share of drivers that it moved.
KEPT_SHARE, FORGETTING_SHARE = 0.85, 0.1
# The mean of a window leans on the wider one around it as if that were this many vehicles.
WIDER_VEHICLES, WIDEST_VEHICLES = 2.0, 0.5


@dataclass(frozen=True, eq=False)
class Memory:
    """Passages and their delays, by group of vehicles, row and step of the clock. Older runs count for less."""

    timing: Timing
    clock: Clock
    count: Floats
    delay_s: Floats

    @classmethod
    def blank(cls, timing: Timing, clock: Clock) -> "Memory":
        """Before any run."""
        return cls(timing, clock, *np.zeros((2, len(timing.groups), timing.graph.rows, clock.steps), np.float32))

    def with_run(self, run: Replication) -> "Memory":
        """After a further run of the present routes."""
        timing, delays = self.timing, all_delays(self.timing, run)
        tallies = [timing.like(group, delays).tally(self.clock, timing.graph.rows) for group in timing.groups]
        count, delay_s = zip(*tallies, strict=True)
        return replace(self, count=self.count + np.array(count), delay_s=self.delay_s + np.array(delay_s))

    def after_step(self, change_s: Floats, moved_share: float) -> "Memory":
        """For routes under which each row is expected to take this much longer."""
        kept = np.float32(KEPT_SHARE * np.exp(-moved_share / FORGETTING_SHARE))
        return replace(self, count=kept * self.count, delay_s=kept * (self.delay_s + self.count * change_s))

    def times_s(self, unseen_s: Floats) -> Floats:
        """Each group's table. Where nobody drove, the delay is `unseen_s`."""
        tables = np.empty_like(self.count)
        for table, group, count, delay_s in zip(tables, self.timing.groups, self.count, self.delay_s, strict=True):
            mean_s = unseen_s + _excess_s(count, delay_s - count * unseen_s)
            excess_s = window(delay_s - count * mean_s, REACH_STEPS)
            mean_s = mean_s + excess_s / (window(count, REACH_STEPS) + WIDEST_VEHICLES)
            mean_s = (window(delay_s) + WIDER_VEHICLES * mean_s) / (window(count) + WIDER_VEHICLES)
            table[:] = np.maximum(self.timing.free_s(group)[:, None] + mean_s, 0)
        return tables


def all_delays(timing: Timing, run: Replication) -> Delays:
    """Those that were timed, and where the streets locked, what the turns that vehicles never left took at least."""
    if not run.gridlocked:
        return timing.delays(run)
    passages = Passages.measured(run.measured, timing.graph.is_turn)
    is_stuck = np.isfinite(passages.begin_s) & np.isnan(passages.end_s) & run.measured.unfinished[passages.vehicle]
    vehicle, begin_s = passages.vehicle[is_stuck], passages.begin_s[is_stuck]
    kind, so_far_s = timing.kinds.of_vehicles(run)[vehicle], np.maximum(run.measured.end_s - begin_s, 0)
    stuck = Delays(passages.link[is_stuck], begin_s, so_far_s, kind, run.is_scout[vehicle])
    return Delays.joined([timing.delays(run), stuck])


def _excess_s(count: Floats, excess_s: Floats) -> Floats:
    return ratio(excess_s.sum(axis=1), count.sum(axis=1) + WIDEST_VEHICLES).astype(np.float32)[:, None]


def window(table: Floats, reach: int = 1) -> Floats:
    """Each cell's sum with those up to `reach` steps before and after it.

    >>> window(np.array([[1.0, 2.0, 4.0, 8.0]])).tolist()
    [[3.0, 7.0, 14.0, 12.0]]
    """
    sums = table.copy()
    for shift in range(1, reach + 1):
        sums[:, shift:] += table[:, :-shift]
        sums[:, :-shift] += table[:, shift:]
    return sums
