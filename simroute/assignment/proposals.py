"""The proposals that need no model: steps on the measured queues, selfish or with a price on delay."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from simroute.assignment.candidates import Candidate, Proposed, Trials
from simroute.assignment.plans import fleets_of
from simroute.assignment.step import Price, Step
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.classes import VehicleClass


@dataclass(eq=False)
class SelfishSteps:
    """A `Proposal`: selfish drivers take their quickest routes, and the fleets keep theirs."""

    trials: Trials
    name: str = "selfish step"
    _numbers: Iterator[int] = field(default_factory=count)

    def __call__(self, start: Candidate, step_size: float) -> Proposed:
        return Proposed(*self._step(start).taken(step_size, start.runs[-1].seed + next(self._numbers)))

    def _step(self, start: Candidate) -> Step:
        return self.trials.step_from(start)


@dataclass(eq=False)
class PricedSteps(SelfishSteps):
    """A `Proposal`: a fleet's vehicles also pay for the delay that they meet, as in Δ-tolling (Sharon et al., 2017).

    A queue's delay stands in for its marginal cost. A fleet counts only the share of it that its own vehicles bear.
    """

    name: str = "price on delay"

    def _step(self, start: Candidate) -> Step:
        step = self.trials.step_from(start)
        return replace(step, prices={fleet.name: _price(step, fleet) for fleet in fleets_of(start.plan)})


def _price(step: Step, fleet: VehicleClass) -> Price:
    plan, timing = step.runs[-1].plan, step.memory.timing
    everyone = np.sum([*plan.flows.values()], axis=0)
    own = everyone if fleet.objective == "social" else plan.flows[fleet.name]
    mean_share = float(ratio(own.sum(), everyone.sum()))
    share = ratio(own, everyone, mean_share)[timing.graph.turn, None]
    lone_s = (timing.free_s(timing.groups[0]) + step.turns.lone_wait_s)[:, None]
    delay_s = np.maximum(step.memory.times_s(step.turns.lone_wait_s[:, None])[0] - lone_s, 0)
    return Price(share * delay_s + _fuel_s(step, fleet)[:, None], 1 + mean_share)


def _fuel_s(step: Step, fleet: VehicleClass) -> Floats:
    """Return, per row, what fuel costs a fleet beyond what its time does, in seconds of waiting."""
    scenario, timing = step.runs[-1].plan.scenario, step.memory.timing
    free_s, length_m = timing.free_s(timing.groups[0]), timing.graph.length_m
    if not fleet.fuel_weight:
        return np.zeros(len(free_s))
    grade = scenario.network.grade_percent[step.runs[-1].plan.world.queues.road[timing.graph.turn]]
    free_g, delayed_g = (scenario.routing_fuel.grams(length_m, time_s, grade) for time_s in (free_s, 3 * free_s))
    # A curve may promise less fuel at a lower speed, but a queue saves none.
    waiting_g_per_s = max((delayed_g - free_g).sum() / 2, free_g.sum() / 10) / free_s.sum()
    return (
        fleet.fuel_weight
        * (free_g - waiting_g_per_s * free_s)
        / (fleet.time_weight + fleet.fuel_weight * waiting_g_per_s)
    )
