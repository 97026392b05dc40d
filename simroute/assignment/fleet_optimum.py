"""The fleets' goal: the least cost that SUMO measures for them, once the selfish drivers have adapted."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from simroute.assignment.candidates import Candidate, Proposed, Trials
from simroute.assignment.equilibrium import NEAR, Equilibrium
from simroute.assignment.loop import Outcome
from simroute.assignment.plans import fleets_of, moved_share, selfish_class
from simroute.model.observed.replication import Replication
from simroute.model.vehicles.vehicle_types import is_electric

# Two costs differ beyond chance if they are this many standard errors apart. A false call costs only a step.
STANDARD_ERRORS = 1.3
# A step is taken back only for a loss of this many. The best routes look cheaper than they are, having been chosen.
LOSS_ERRORS = 2.0
# Routes that might be the cheapest are driven on up to this many seeds, and the last contenders on up to this many.
STEP_SEEDS, FINAL_SEEDS = 2, 5


class FleetOptimum:
    """The `Goal` of the fleets' least cost, which is never known to be met.

    For one fleet with all vehicles it is the system optimum (Wardrop, 1952).

    `start` has the selfish routes, so that a fleet which finds nothing better keeps those.
    """

    # In a town one step gains less than a run's sampling error, so a gain takes several steps to show.
    patience = 6

    def __init__(self, trials: Trials, start: Candidate, iterations: int) -> None:
        self.trials, self._iterations, self.candidates = trials, iterations, [start]
        self._tolerance, self._cost = max(NEAR, start.regret), cache(log_cost)

    @property
    def best(self) -> Candidate:
        """The cheapest routes. Those with few runs must be cheaper by more, to allow for their sampling error."""
        return min(self.candidates, key=self._upper_bound())

    def is_reached(self, current: Candidate, *, is_stuck: bool) -> bool:
        """Return False, since no run can show that there are no cheaper routes."""
        return False

    def offer(self, proposed: Proposed, name: str) -> None:
        """Drive routes that are no step from any others, unless they have been driven."""
        if all(moved_share(candidate.plan, proposed.plan) for candidate in self.candidates):
            self.drive(proposed, name)

    def drive(self, proposed: Proposed, name: str, current: Candidate | None = None) -> Candidate:
        """Drive a step, and let the selfish drivers adapt before it is judged, since they may undo the fleet's gain."""
        trial, best = self.trials.drive(proposed, name, current), self.best
        if selfish_class(trial.plan) and not trial.is_void:
            adapting = Equilibrium(self.trials, trial, self._tolerance)
            adapting.seek(self._iterations)
            trial = adapting.best
            trial.proposed_by = name
        self.candidates.append(trial)
        if self._mean(trial) < self._mean(best) and len(trial.runs) < STEP_SEEDS:
            self.trials.repeat(trial, STEP_SEEDS - len(trial.runs))
        return trial

    def judge(self, trial: Candidate, current: Candidate, step_size: float) -> Outcome:
        """Judge a step against the best routes, since steps each within sampling error can add up to a loss."""
        best = min((one for one in self.candidates if one is not trial), key=self._upper_bound())
        apart = standard_errors_apart(trial, best, self._mean, self._scatter())
        if not apart <= LOSS_ERRORS:
            return Outcome.TAKEN_BACK
        return Outcome.TOO_SHORT if apart < -STANDARD_ERRORS else Outcome.FITTING

    def fall_back(self, current: Candidate) -> Candidate:
        """Return the best routes so far."""
        return self.best

    def choose(self, contenders: Sequence[Candidate]) -> Candidate:
        """Return the cheapest of some routes, after more seeds for any that cannot be told from it."""
        return least(self.trials, contenders, self._mean, self._scatter)

    def contenders(self) -> list[Candidate]:
        """Return the selfish routes, and the three others that look cheapest."""
        return [self.candidates[0], *sorted(self.candidates[1:], key=self._upper_bound())[:3]]

    def _upper_bound(self) -> Callable[[Candidate], float]:
        scatter = self._scatter()
        return lambda candidate: self._mean(candidate) + scatter / math.sqrt(len(candidate.runs))

    def _mean(self, candidate: Candidate) -> float:
        if candidate.is_void or (candidate.regret > self._tolerance and not candidate.is_certified):
            return math.inf
        return float(np.mean([self._cost(run) for run in candidate.runs]))

    def _scatter(self) -> float:
        return pooled_scatter([[self._cost(run) for run in one.runs] for one in self.candidates if not one.is_void])


def log_cost(run: Replication) -> float:
    """Return the logarithm of a fleet's mean trip cost in a run. For rival fleets, the mean weighted by their size."""
    measured, scenario, members = run.measured, run.plan.scenario, run.members()
    cost_s = measured.time_s + measured.routes.totals(scenario.network.surcharge_s)[measured.route]
    energy = measured.electricity_wh if is_electric(scenario.cav_attributes) else measured.fuel_g
    fleets, costs = [fleet for fleet in fleets_of(run.plan) if fleet.name in members], []
    for fleet in fleets:
        cost = fleet.time_weight * (cost_s if fleet.objective == "social" else cost_s[members[fleet.name]]).mean()
        costs.append(cost + (fleet.fuel_weight and fleet.fuel_weight * measured.mean_of(energy, members[fleet.name])))
    weights = [members[fleet.name].sum() for fleet in fleets]
    return float(np.average(np.log(np.fmax(costs, 1e-9)), weights=weights)) if fleets else 0.0


def pooled_scatter(samples: Sequence[Sequence[float]]) -> float:
    """Return the pooled standard deviation of one run about its own routes' mean, or 0 if none were driven twice."""
    squares = sum(np.var(sample) * len(sample) for sample in samples)
    return math.sqrt(squares / max(sum(len(sample) - 1 for sample in samples), 1))


def standard_errors_apart(
    one: Candidate, other: Candidate, mean: Callable[[Candidate], float], scatter: float
) -> float:
    """Return how much higher the mean of `one` is than that of the `other`, in standard errors."""
    return (mean(one) - mean(other)) / max(scatter * math.sqrt(1 / len(one.runs) + 1 / len(other.runs)), 1e-12)


def least(
    trials: Trials, contenders: Sequence[Candidate], mean: Callable[[Candidate], float], scatter: Callable[[], float]
) -> Candidate:
    """Return the contender of least `mean`, after more seeds for those within sampling error. The first wins a tie."""
    while True:
        leader = min(contenders, key=mean)
        close = [one for one in contenders if standard_errors_apart(one, leader, mean, scatter()) <= STANDARD_ERRORS]
        if len(close) < 2 or len((fewest := min(close, key=lambda one: len(one.runs))).runs) >= FINAL_SEEDS:
            return leader
        trials.repeat(fewest, min(2, FINAL_SEEDS - len(fewest.runs)))
