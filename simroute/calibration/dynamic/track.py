"""The course of one rate's calibration: which runs stand, how far the next step may go, and when to stop."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from simroute.calibration.fit import SETTLED_REGRET
from simroute.evidence.prediction_error import trip_error
from simroute.model.classes import HUMAN, SELFISH, VehicleClass
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan

# The share of vehicles that a turn may gain between two runs. A town near capacity locks up on a larger first step.
FIRST_RADIUS, MOST_RADIUS = 0.15, 0.6
# A run that is slower than predicted by less than the first doubles the radius, and by more than the second halves it.
GOOD_ERROR, BAD_ERROR = 0.04, 0.1
# A badly predicted step is taken back if it is also this much slower than the one before, which is beyond seeds' luck.
SETBACK = 1.05
# A step that promises less than this, and is predicted as well, has nothing left to find.
SETTLED_CHANGE = 0.015
# Where the fleet's whole saving is about that small, the step must be under this share of it, or next to nothing.
SETTLED_SHARE, NO_CHANGE = 0.1, 0.001
# Regrets this close are a tie, which goes to the later plan: it rests on more runs.
SAME_REGRET = 0.003
# A fleet's best plan is sought among this many of its latest.
CANDIDATES = 3

Regrets = Mapping[str, float]


@dataclass
class Track:
    """`selected` is the run whose plan is being driven again, and `confirmed` the new run once it has held.

    `settled_time_s` is the mean trip of routes that drivers settled on, where the track has adopted those.
    `fixed` names the classes whose routes are not for the planner to choose.
    """

    rate: float
    classes: Sequence[VehicleClass]
    radius: float = FIRST_RADIUS
    fixed: Sequence[str] = ()
    accepted: list[Replication] = field(default_factory=list)
    taken_back: int = 0
    selected: Replication | None = None
    confirmed: Replication | None = None
    settled_time_s: float = math.nan
    _regret: dict[Replication, float] = field(default_factory=dict)
    _at_most: dict[Replication, float] = field(default_factory=dict)

    @property
    def is_one_fleet(self) -> bool:
        """Whether one fleet has the roads to itself."""
        return len(self.classes) == 1 and self.is_optimisation

    @property
    def is_optimisation(self) -> bool:
        """Whether only one fleet chooses. Any other rate is a game, whose best plan is its equilibrium."""
        return len(self.classes) - len(self.fixed) == 1 and self.classes[-1].objective != SELFISH

    def adopt(self, before: Sequence[Replication], runs: Sequence[Replication]) -> None:
        """End with the routes of these runs."""
        self.accepted += [*before, runs[-1]]
        self.confirmed, self.settled_time_s = runs[-1], fmean(run.simulated_time_s for run in runs)

    def judge(self, run: Replication, regret: Regrets, at_most: Regrets) -> None:
        """Accept the run or take its step back, and set the radius."""
        before, selected, self.selected = self.selected or next(reversed(self.accepted), None), self.selected, None
        slower = 1 / (1 + trip_error(run)) - 1
        setback = before is not None and run.simulated_time_s > SETBACK * before.simulated_time_s
        if before is not None and ((setback and slower > BAD_ERROR) or (run.gridlocked and not before.gridlocked)):
            self.taken_back += 1
            self.radius /= 2
            if selected in self.accepted[1:]:
                self.accepted.remove(selected)
            return
        humans = [0.0 if HUMAN in self.fixed else own.get(HUMAN, 0.0) for own in (regret, at_most)]
        self._regret[run], self._at_most[run] = np.nan_to_num(humans, nan=1)
        self.accepted.append(run)
        if selected is not None:
            self.confirmed = run
        elif before is not None:  # the first guess's error says nothing of the fitted model
            self.radius = min(
                self.radius * (2 if slower < GOOD_ERROR else 0.5 if slower > BAD_ERROR else 1), MOST_RADIUS
            )

    def has_settled(self, selfish_s: float) -> bool:
        """The humans are in equilibrium, the fleets' last step was small, and SUMO bore out the prediction."""
        if len(self.accepted) < 3:
            return False
        before, last = self.accepted[-2:]
        promised = abs(last.predicted_time_s / before.simulated_time_s - 1)
        saving = abs(1 - last.simulated_time_s / selfish_s) if selfish_s > 0 and self.is_one_fleet else 1.0
        small = np.clip(SETTLED_SHARE * saving, NO_CHANGE, SETTLED_CHANGE)
        known, untried = self._regret[last], self._at_most[last] - self._regret[last]
        return max(known, untried) <= SETTLED_REGRET and promised <= small and abs(trip_error(last)) <= SETTLED_CHANGE

    @property
    def least_regret(self) -> Replication:
        """The latest run whose humans had about the least regret at most, which leaving a road empty cannot lower."""
        runs = self.accepted
        runs = [run for run in runs if not run.gridlocked] or [min(runs, key=lambda run: run.failed_share)]
        least = min(self._at_most[run] for run in runs)
        return next(run for run in reversed(runs) if self._at_most[run] <= least + SAME_REGRET)

    def was_slower_than(self, time_s: float) -> bool:
        """Whether its latest runs took longer than this on average.

        One run is not enough, a first guess does not count, and a last run that is quicker beyond luck decides.
        """
        times_s = [run.simulated_time_s for run in self.accepted[1:][-CANDIDATES:]]
        return len(times_s) > 1 and fmean(times_s) > time_s and SETBACK * times_s[-1] > time_s

    def start_among(self, latest: Sequence[Replication]) -> Replication:
        """The run to step from: its own last, unless SUMO drove another rate's better by this rate's own measure."""
        own, is_first = self.accepted[-1], len(self.accepted) == 1
        sound = [run for run in latest if not run.gridlocked] or [min(latest, key=lambda run: run.failed_share)]
        quickest = min(sound, key=lambda run: run.simulated_time_s)
        if own.gridlocked:
            return quickest
        # A fleet that minimises time takes any routes that are clearly quicker. Others do so only out of a first jam.
        takes_any = self.is_one_fleet and not self.classes[0].fuel_weight
        margin = SETTLED_CHANGE if takes_any else BAD_ERROR if is_first else np.inf
        return quickest if own.simulated_time_s > (1 + margin) * quickest.simulated_time_s else own

    def fault(self, plan: Plan) -> float:
        """By the model: one fleet's cost, or else the largest gap."""
        return plan.total_cost(self.classes[-1].name) if self.is_optimisation else max(plan.aimed_gaps.values())
