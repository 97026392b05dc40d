"""Each road's travel time and queue through the period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simroute.model.basics.arrays import Floats, Ints, ratio
from simroute.model.observed.passages import Passages, driven_parts, step_links
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan

MINUTE_S = 60.0
MOST_FRAMES = 90


@dataclass(frozen=True, eq=False)
class Visits:
    """The passages of one run or loading. Times are for the whole road, with the junction at its end."""

    link: Ints
    begin_s: Floats
    time_s: Floats

    @classmethod
    def measured(cls, run: Replication) -> "Visits":
        """Collect the passages that SUMO timed in a run."""
        world = run.plan.world
        passages = Passages.measured(run.measured, step_links(run.plan.scenario.network, world.queues))
        part = driven_parts(world.trips, world.queues, passages.first, passages.link)
        time_s = passages.whole_time_s(part, world.queues.base_s)
        timed = np.isfinite(time_s)
        return cls(passages.link[timed], passages.begin_s[timed], time_s[timed])


@dataclass(frozen=True)
class Frames:
    """Equal time intervals of whole minutes."""

    begin_s: float
    step_s: float
    count: int

    @classmethod
    def covering(cls, visits: Sequence[Visits], most: int = MOST_FRAMES) -> "Frames":
        """Choose frames from the first entry to a road until nearly the last, so that stragglers do not count."""
        begin_s, end_s = np.quantile(np.concatenate([draw.begin_s for draw in visits]), [0, 0.999]) // MINUTE_S
        minutes = np.ceil((end_s - begin_s + 1) / most)
        return cls(float(begin_s * MINUTE_S), float(minutes * MINUTE_S), int((end_s - begin_s) / minutes) + 1)


@dataclass(frozen=True, eq=False)
class RoadTimes:
    """Travel times and queues as tables of links by frames, filled for roads only.

    Attributes
    ----------
    time_s
        The mean time of the vehicles that entered in the frame. NaN where nobody did.
    queued
        The mean number of vehicles that are still on the road after their free-flow time.
    """

    frames: Frames
    time_s: Floats
    queued: Floats

    @classmethod
    def of(cls, plan: Plan, draws: Sequence[Visits], frames: Frames) -> "RoadTimes":
        """Average the times and queues over several runs or loadings of a plan."""
        queues, links = plan.world.queues, len(plan.scenario.network)
        link, begin_s, time_s = (np.concatenate([getattr(d, name) for d in draws]) for name in vars(draws[0]))
        on_road = queues.road[link] >= 0
        link, begin, length = link[on_road], (begin_s[on_road] - frames.begin_s) / frames.step_s, time_s[on_road]

        def summed(moment: Floats, weights: Floats | None) -> Floats:
            cell = queues.road[link] * (frames.count + 1) + np.clip(moment, 0, frames.count).astype(int)
            return np.bincount(cell, weights, links * (frames.count + 1)).reshape(links, -1)[:, :-1].astype(float)

        def since(moment: Floats) -> Floats:
            """Count the vehicles that have passed their `moment`, as a mean over each frame."""
            return summed(moment, None).cumsum(axis=1) - summed(moment, np.maximum(moment, 0) % 1)

        due, left = (begin + seconds / frames.step_s for seconds in (np.minimum(queues.base_s[link], length), length))
        mean_s = ratio(summed(begin, length), summed(begin, None), np.nan)
        return cls(frames, mean_s, (since(due) - since(left)) / len(draws))
