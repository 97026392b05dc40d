"""What each vehicle of a run would have taken on its own route, at its own time, with nobody else on the roads."""

import numpy as np

from simroute.evidence.kinds import Kinds
from simroute.evidence.turn_times import speed_factors
from simroute.model.basics.arrays import Floats, Ints
from simroute.model.observed.passages import Passages, driven_parts
from simroute.model.observed.replication import Replication
from simroute.model.roads.queue_network import QueueNetwork
from simroute.model.roads.speeds import ACCELERATION, CAR_TOP_SPEED, DECELERATION, cruising


def lone_times_s(run: Replication, passages: Passages) -> Floats:
    """Return each passage's time for a vehicle that is alone on the roads, and meets the signals as they come."""
    world = run.plan.world
    part = driven_parts(world.trips, world.queues, passages.first, passages.link)
    before_s, after_s = driving_s(run, passages.vehicle, passages.link, part)
    lights, now_s, time_s = Lights(world.queues), passages.depart_s.copy(), np.zeros(len(passages.link))
    steps = np.diff(passages.first)
    # All vehicles take their first step together, then their second.
    for step in range(steps.max(initial=0)):
        vehicle = np.flatnonzero(steps > step)
        passage = passages.first[vehicle] + step
        lost_s = lights.lost_s(passages.link[passage], now_s[vehicle] + before_s[passage])
        time_s[passage] = before_s[passage] + lost_s + after_s[passage]
        now_s[vehicle] += time_s[passage]
    return time_s


def driving_s(run: Replication, vehicle: Ints, link: Ints, part: Floats) -> tuple[Floats, Floats]:
    """Return the seconds over this `part` of a road to its stop line, and on to the next, at the driver's own speed."""
    world, kinds = run.plan.world, Kinds.of(run.plan.scenario)
    kind, factor = kinds.of_vehicles(run)[vehicle], speed_factors(run, kinds)[vehicle]
    # On the road, on the next one, and in the junction: the speeds that the network states, and the driver's.
    stated = np.minimum(world.speeds.stated[np.vstack([kinds.roads[:, link], link])], CAR_TOP_SPEED)
    limits = np.vstack([kinds.limit[kind, kinds.roads[:, link]], stated[2]])
    kind_speed = np.minimum(kinds.top_speed[kind], factor * limits)
    for speeds in (stated, kind_speed):
        speeds[1] = np.where(world.queues.crossing_s[link] > 0, speeds[1], speeds[0])
        speeds[2] = speeds.min(axis=0)
    pace = cruising(stated) / cruising(kind_speed)
    (braking_s, gaining_s), usual_s = _turning_s(kind_speed), _turning_s(stated)
    road_s = part * pace[0] * (world.queues.base_s[link] - usual_s[0]).clip(0) + braking_s
    junction_s = pace[2] * (world.queues.crossing_s[link] - usual_s[1]).clip(0) + gaining_s
    is_movement = world.queues.road[link] >= 0
    return road_s * is_movement, junction_s * is_movement


def _turning_s(speeds: Floats) -> tuple[Floats, Floats]:
    """Return the time lost in slowing down for a turn, and in speeding up after it."""
    before, after, within = speeds
    return (before - within) ** 2 / (2 * DECELERATION * before), (after - within) ** 2 / (2 * ACCELERATION * after)


class Lights:
    """All links' green spells on one axis, link after link, so that one search finds each vehicle's next."""

    def __init__(self, queues: QueueNetwork) -> None:
        self._queues, self._span_s = queues, queues.repeat_s.max(initial=0) + 1
        link = np.repeat(np.arange(len(queues.road)), np.diff(queues.first_green))
        self._ends_s = link * self._span_s + queues.green_end_s

    def wait_s(self, link: Ints, at_s: Floats) -> Floats:
        """Return the wait for green of vehicles that reach these links' stop lines at `at_s`."""
        queues, wait_s = self._queues, np.zeros(len(link))
        lit = np.flatnonzero(queues.first_green[link + 1] > queues.first_green[link])
        link, repeat_s = link[lit], queues.repeat_s[link[lit]]
        phase_s = at_s[lit] % repeat_s
        spell = np.searchsorted(self._ends_s, link * self._span_s + phase_s, side="right")
        wraps = spell >= queues.first_green[link + 1]
        begin_s = queues.green_begin_s[np.where(wraps, queues.first_green[link], spell)] + wraps * repeat_s
        wait_s[lit] = (begin_s - phase_s).clip(0, queues.teleport_s)
        return wait_s

    def lost_s(self, link: Ints, at_s: Floats) -> Floats:
        """Return the wait for green, plus the time lost in starting again."""
        wait_s = self.wait_s(link, at_s)
        return wait_s + (wait_s > 0) * self._queues.stop_loss_s[link]
