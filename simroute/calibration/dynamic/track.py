"""The course of one rate's calibration, as a trust-region method: one merit, one test of a step, and one radius."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from simroute.evidence.prediction_error import trip_error
from simroute.model.classes import ALL
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.planning.dynamic.equilibrium import FIRST_RADIUS, MOST_RADIUS

# From seed to seed the mean of n trips scatters by about this share, over the root of n.
SCATTER = 0.6
# A run that is slower by this share, beyond luck, than both its prediction and its start has met a jam.
SETBACK = 0.05
# A step that promises less than this, and is predicted as well, has nothing left to find.
SETTLED_CHANGE = 0.015


@dataclass
class Track:
    """`merit` has the runs that stand, in order. The least is the best, and an infinite one serves only as a start.

    `luck` is the share by which one run's mean scatters. `lead` is a run at another rate, whose routes come next.
    """

    rate: float
    luck: float
    radius: float = FIRST_RADIUS
    merit: dict[Replication, float] = field(default_factory=dict)
    steps: list[Replication] = field(default_factory=list)
    taken_back: int = 0
    has_settled: bool = False
    lead: Replication | None = None

    @property
    def best(self) -> Replication:
        """The latest run that only luck parts from the least merit, since it rests on more runs.

        It is never worse than the first. So a fleet that SUMO shows no better plan for keeps the selfish routes.
        """
        merits = list(self.merit.values())
        bar = min((1 + self.luck) * min(merits), merits[0])
        return next(run for run in reversed(self.merit) if self.merit[run] <= bar)

    @property
    def selfish_merit(self) -> float:
        """That of the routes without CAVs. It is infinite unless the fleet may keep them."""
        start, merit = next(iter(self.merit.items()))
        return math.inf if start.plan.penetration == self.rate else merit

    def give_up(self) -> None:
        """Leave only the routes that it started from to be the best."""
        start, *others = self.merit
        self.merit = {start: self.merit[start]} | dict.fromkeys(others, math.inf)

    def offer(self, run: Replication) -> None:
        """Try the routes of this run next, if it was plainly quicker than the best so far."""
        if run.simulated_time_s < (1 - SETBACK - self.luck) * self.best.simulated_time_s:
            self.lead = run

    def judge(self, run: Replication, merit: float, *, in_equilibrium: bool = True) -> None:
        """Let a step from the best run stand or take it back, and set the radius by how it kept its promise."""
        if self.lead is not None:  # no step of the model's, so it says nothing of the radius
            self.lead, self.merit[run] = None, math.inf if run.gridlocked else merit
            return
        start, is_guess = self.best if self.merit else run, not self.steps
        self.steps.append(run)
        promised, gained = (
            1 - time_s / start.simulated_time_s for time_s in (run.predicted_time_s, run.simulated_time_s)
        )
        is_refuted = gained < min(promised, 0) - SETBACK - self.luck or run.gridlocked > start.gridlocked
        if not is_refuted:
            self.merit[run] = math.inf if run.gridlocked else merit
        if is_guess:  # its error says nothing of the fitted model
            return
        if is_refuted:
            self.radius, self.taken_back = self.radius / 2, self.taken_back + 1
        elif gained >= promised - abs(promised) / 2 - self.luck:
            self.radius = min(2 * self.radius, MOST_RADIUS)
        # The first step is too short to show that nothing is left.
        is_small = len(self.steps) > 2 and max(abs(promised), abs(trip_error(run))) <= SETTLED_CHANGE
        self.has_settled = is_small and in_equilibrium


def measured_cost(plan: Plan, runs: Sequence[Replication]) -> float:
    """What the plan's fleet minimises, at the times that SUMO gave these runs of its routes."""

    def cost(run: Replication) -> float:
        time_s = np.where(run.measured.observed > 0, run.measured.link_time_s, plan.link_time_s)
        timed = replace(plan, link_time_s=time_s, class_time_s={})
        # Trips that did not end properly count in the mean, and time no link.
        return timed.total_cost(plan.classes[-1].name) * run.simulated_time_s / timed.mean_time_s[ALL]

    return math.inf if runs[-1].gridlocked else sum(map(cost, runs)) / len(runs)
