"""Link times and marginal delays observed in the queue model, as tables by the moment of entry."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Floats
from simroute.model.basics.tables import TimedTable, combined
from simroute.model.classes import SELFISH
from simroute.planning.dynamic.drives import Drive, drives
from simroute.planning.dynamic.problem import Problem
from simroute.planning.dynamic.queue_model import LEAST_SHARE
from simroute.planning.dynamic.route_pool import RoutePool
from simroute.planning.dynamic.smoothing import EXPECTATION_WEIGHT, smoothed


@dataclass(frozen=True, eq=False)
class Experience:
    """The link times and flows in the queue model, as a mean over `draws` draws. Tables are on the problem's clock.

    Attributes
    ----------
    pace_time_s
        Per pace, the table of a lone vehicle's time among the others.
    delay_s
        By the number of each fleet's class, the table of the delay that a vehicle causes to those in its objective.
    vehicles, seconds
        Classes by links: the passages, and their time in all.
    """

    pace_time_s: list[TimedTable]
    delay_s: dict[int, TimedTable]
    vehicles: Floats
    seconds: Floats
    draws: int = 1

    @property
    def time_s(self) -> TimedTable:
        """The travel times of the commonest pace."""
        return self.pace_time_s[0]

    def joined(self, drawn: "Experience") -> "Experience":
        """Return the mean with one more draw included."""

        def mean(earlier: Any, latest: Any) -> Any:
            return earlier + (latest - earlier) / (self.draws + 1)

        time_s = list(map(mean, self.pace_time_s, drawn.pace_time_s))
        delay_s = {k: mean(table, drawn.delay_s[k]) for k, table in self.delay_s.items()}
        totals = mean(self.vehicles, drawn.vehicles), mean(self.seconds, drawn.seconds)
        return Experience(time_s, delay_s, *totals, self.draws + 1)


def expected(problem: Problem, pool: RoutePool) -> Experience:
    """Return the model's prediction: the mean over draws that no plan was made or chosen on."""
    return reduce(Experience.joined, (experience(problem, drive) for drive in drives(problem, pool)))


def experience(problem: Problem, drive: Drive) -> Experience:
    """Return the link times and marginal delays observed in one draw."""
    model, passages, traffic = problem.model, drive.loading.passages, drive.loading.traffic

    def table(values: Floats, alone: Floats) -> TimedTable:
        return smoothed(problem.clock, passages.link, drive.begin_s, values, alone, model.lane_group)

    def delay_s(k: int) -> TimedTable:
        cared_for = (drive.sample.vehicle_class == k) | (problem.classes[k].objective == "social")
        return table(model.delay_to_others(drive.loading, cared_for), np.zeros(len(model.lone_s)))

    # What differs by kind or is known by the clock is taken out of the mean, and added for each pace.
    plain_s = passages.whole_time_s(traffic.part, model.parameters.base_s) - traffic.slowed_s
    if problem.lights_s is None:
        shared_s = table(plain_s, model.lone_s)
    else:
        shared_s = table(plain_s - problem.lights_s[passages.link, drive.step], model.lone_s) + problem.lights_s
    free_s = model.free_s.astype(np.float32)[:, None]
    time_s = [
        np.maximum(
            shared_s + problem.offset_s + (slow_s + held_s[:, None]),
            LEAST_SHARE * (free_s + combined(np.minimum, slow_s, 0)),
        )
        for slow_s, held_s in zip(problem.slowed_s, _held_s(problem, drive, plain_s, shared_s), strict=True)
    ]
    fleets = [k for k, users in enumerate(problem.classes) if users.objective != SELFISH]
    return Experience(time_s, {k: delay_s(k) for k in fleets}, drive.vehicles, drive.seconds)


def _held_s(problem: Problem, drive: Drive, plain_s: Floats, shared_s: TimedTable) -> Floats:
    """Return each pace's delay beyond that of all vehicles, by link. In one lane the quick wait for the slow."""
    paces, passages, is_cav = problem.paces, drive.loading.passages, drive.sample.is_cav
    shape, routed = (len(paces), len(shared_s)), slice(passages.first[len(is_cav)])
    if len(paces) == 1:
        return np.zeros(shape, np.float32)
    link, pace = passages.link[routed], paces.of_kind[paces.kinds(is_cav)][passages.vehicle[routed]]
    excess_s = plain_s[routed] - shared_s[link, drive.step[routed]]
    count, total_s = (np.bincount(pace * shape[1] + link, weights, np.prod(shape)) for weights in (None, excess_s))
    return (total_s / (count + EXPECTATION_WEIGHT)).reshape(shape).astype(np.float32)
