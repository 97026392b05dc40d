"""What the runs so far say that each turn takes under the present routes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import add

import numpy as np

from simroute.evidence.timing import Timing
from simroute.evidence.turn_times import REACH_STEPS, Delays
from simroute.kernels.timed_search import Clock
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.basics.tables import TimedTable
from simroute.model.observed.passages import Passages
from simroute.model.observed.replication import Replication

# Earlier runs count this much after a step, and less by a factor of e for each such share of drivers that it moved.
# Together they count as at most this many runs, or a new run could not show that the step had gone wrong.
KEPT_SHARE, FORGETTING_SHARE, MOST_RUNS = 0.85, 0.1, 2.0
# The mean of a window leans on the wider one around it as if that were this many vehicles.
WIDER_VEHICLES, WIDEST_VEHICLES = 2.0, 0.5


@dataclass(frozen=True, eq=False)
class Memory:
    """The passages and delays seen so far, per vehicle group. `runs` counts the runs, with older ones discounted."""

    timing: Timing
    clock: Clock
    count: Sequence[TimedTable]
    delay_s: Sequence[TimedTable]
    runs: float | np.float32 = 0.0

    @classmethod
    def blank(cls, timing: Timing, clock: Clock) -> "Memory":
        """Return the memory before any run."""
        nothing = [TimedTable.level_at(np.zeros(timing.graph.rows, np.float32), clock.steps)] * len(timing.groups)
        return cls(timing, clock, nothing, nothing)

    def with_runs(self, runs: Sequence[Replication]) -> "Memory":
        """Return the memory with further runs of the present routes added."""
        timing, delays = self.timing, Delays.joined([all_delays(self.timing, run) for run in runs])
        tallies = [timing.like(group, delays).tally(self.clock, timing.graph.rows) for group in timing.groups]
        count, delay_s = zip(*tallies, strict=True)
        sums = [*map(add, self.count, count)], [*map(add, self.delay_s, delay_s)]
        return Memory(timing, self.clock, *sums, self.runs + len(runs))

    def after_step(self, change_s: TimedTable | float, moved_share: float) -> "Memory":
        """Return the memory for new routes: discounted by the share of drivers moved, with `change_s` added per row."""
        kept = np.float32(min(KEPT_SHARE * np.exp(-moved_share / FORGETTING_SHARE), MOST_RUNS / self.runs))
        delay_s = [kept * (seconds + count * change_s) for count, seconds in zip(self.count, self.delay_s, strict=True)]
        return replace(self, count=[kept * count for count in self.count], delay_s=delay_s, runs=kept * self.runs)

    def times_s(self, unseen_s: Floats) -> list[TimedTable]:
        """Return each group's table of turn times. Where nobody drove, the delay is `unseen_s`."""
        tables = []
        for group, count, delay_s in zip(self.timing.groups, self.count, self.delay_s, strict=True):
            row_s = unseen_s + _excess_s(count, delay_s - count * unseen_s)
            excess_s = (delay_s - count * row_s).window(REACH_STEPS)
            mean_s = row_s + excess_s / (count.window(REACH_STEPS) + WIDEST_VEHICLES)
            mean_s = (delay_s.window() + WIDER_VEHICLES * mean_s) / (count.window() + WIDER_VEHICLES)
            time_s = np.maximum(self.timing.free_s(group)[:, None] + mean_s, 0).astype(np.float32)
            tables.append(self.timing.with_closures(group, time_s, self.clock))
        return tables


def all_delays(timing: Timing, run: Replication) -> Delays:
    """Return a run's delays. After gridlock they include the time so far on the turns that vehicles never left."""
    if not run.gridlocked:
        return timing.delays(run)
    passages = Passages.measured(run.measured, timing.graph.is_turn)
    is_stuck = np.isfinite(passages.begin_s) & np.isnan(passages.end_s) & run.measured.unfinished[passages.vehicle]
    vehicle, begin_s = passages.vehicle[is_stuck], passages.begin_s[is_stuck]
    kind, so_far_s = timing.kinds.of_vehicles(run)[vehicle], np.maximum(run.measured.end_s - begin_s, 0)
    stuck = Delays(passages.link[is_stuck], begin_s, so_far_s, kind, run.is_probe[vehicle], np.zeros(len(kind), bool))
    return Delays.joined([timing.delays(run), stuck])


def _excess_s(count: TimedTable, excess_s: TimedTable) -> Floats:
    return ratio(excess_s.sums(), count.sums() + WIDEST_VEHICLES).astype(np.float32)[:, None]
