"""The selfish drivers' goal: a dynamic user equilibrium (Wardrop, 1952), which seeds that did not choose it certify."""

import math

from simroute.assignment.candidates import Candidate, Proposed, Trials
from simroute.assignment.certifying import Certifier
from simroute.assignment.driver import Driver
from simroute.assignment.loop import LEAST_STEP_SIZE, Outcome, search
from simroute.assignment.plans import own_routes, selfish_class
from simroute.assignment.proposals import SelfishSteps
from simroute.evidence.doubts import SETTLED_PERCENT, Baseline
from simroute.evidence.regret import EQUILIBRIUM_REGRET
from simroute.model.classes import ALL
from simroute.model.scenario import Scenario

# Steps aim this far below the limit, which leaves the certificate room for sampling error and for untried roads.
# Routes up to the second figure are near an equilibrium.
AIM, NEAR = 0.6 * EQUILIBRIUM_REGRET, 1.5 * EQUILIBRIUM_REGRET
# A step has stalled if it leaves this share of the regret.
STALLED = 0.85
# A step that adds regret is taken back if it also adds this share to the mean trip. Near an equilibrium it is enough
# that it multiplies the regret by the second figure.
SETBACK, OVERSHOT = 0.1, 1.5
# A step near an equilibrium rests on this many trips, but on no more seeds than this.
STEP_TRIPS, MOST_STEP_SEEDS = 1500, 6
# It gives up after so many steps that find nothing better, or so many denied certificates whose bound has stalled.
PATIENCE, DENIALS = 15, 5
SEEKING = "the iterations that an equilibrium takes"


class Equilibrium:
    """The `Goal` of a dynamic user equilibrium.

    With a `tolerance`, that much expected regret ends it, uncertified. If it `needs_a_step`, the routes of the `start`
    are certified only if a selfish step moves nobody from them.
    """

    def __init__(
        self, trials: Trials, start: Candidate, tolerance: float | None = None, *, needs_a_step: bool = False
    ) -> None:
        self.trials, self._tolerance, self.candidates = trials, tolerance, [start]
        self._needs_a_step = needs_a_step
        self._certifier = Certifier(trials.driver, selfish_class(start.plan) or ALL, trials.timing)
        self.settled: set[Candidate] = set()

    @classmethod
    def from_own_routes(
        cls, driver: Driver, scenario: Scenario, seed: int, *, needs_a_step: bool = False
    ) -> "Equilibrium":
        """Drive a scenario's own routes on this seed, and start from them."""
        [own] = driver.drive([(own_routes(scenario), seed)])
        trials = Trials(driver, own)
        return cls(trials, trials.adopt([own], "start"), needs_a_step=needs_a_step)

    def seek(self, iterations: int) -> str:
        """Take selfish steps until the goal is reached, and return why they ended."""
        return search(self, [SelfishSteps(self.trials)], iterations)

    @property
    def patience(self) -> int:
        """The fruitless steps allowed. Certificates cost many runs, so those that get no nearer end it sooner."""
        least, stalled = math.inf, 0
        for found in (candidate.certificate for candidate in self.candidates if candidate.certificate):
            stalled = 0 if found.regret_at_most < STALLED * least or found.holds else stalled + 1
            least = min(least, found.regret_at_most)
        return PATIENCE if stalled < DENIALS else 0

    @property
    def best(self) -> Candidate:
        """The quickest certified routes, or else those of least regret. If all are void, the quickest."""

        def rank(candidate: Candidate) -> tuple[bool, bool, float]:
            # A regret that no new seeds have borne out may well be too low by the whole limit.
            found, by_time = candidate.certificate, candidate.is_certified or candidate.is_void
            regret = found.regret_at_most if found else candidate.regret + EQUILIBRIUM_REGRET
            return not candidate.is_certified, candidate.is_void, candidate.time_s if by_time else regret

        return min(self.candidates, key=rank)

    def is_reached(self, current: Candidate, *, is_stuck: bool) -> bool:
        """Return whether the routes are certified, and selfish changes no longer shorten the mean trip."""
        if self._tolerance is not None:
            return current.regret <= self._tolerance and not current.is_void
        is_start = current is self.candidates[0] and not self._needs_a_step
        if current.certificate is None and not current.is_void and (is_stuck or (is_start and current.regret <= NEAR)):
            self.certify(current)
        has_settled = is_stuck or _has_stopped_falling(current)
        if current.is_certified and (has_settled or (is_start and self._withstands_switching(current))):
            self.settled.add(current)
        return current in self.settled

    def certify(self, candidate: Candidate) -> None:
        """Certify routes on new seeds, since the runs that chose them flatter them. These also steer any next step."""
        found = self._certifier.certify(self.trials.driver.on_new_seeds(candidate.plan, 2))
        found.measured.forget()
        candidate.certificate = found
        self.trials.add(candidate, [*found.runs, *found.probing])

    def _withstands_switching(self, candidate: Candidate) -> bool:
        assert candidate.certificate is not None
        return bool(self._certifier.switching(Baseline(candidate.certificate)).settled)

    def drive(self, proposed: Proposed, name: str, current: Candidate) -> Candidate:
        """Drive a step, and certify it if it promises to pass."""
        trial = self.drive_uncertified(proposed, name, current)
        if self.is_promising(trial):
            self.certify(trial)
        return trial

    def drive_uncertified(self, proposed: Proposed, name: str, current: Candidate) -> Candidate:
        """Drive a step, on more seeds near an equilibrium, where the regret of a few trips is mostly sampling error."""
        trial = self.trials.drive(proposed, name, current)
        self.candidates.append(trial)
        self.trials.on_change(trial)
        if min(trial.regret, current.regret) <= 2 * NEAR and not trial.is_void:
            self.trials.repeat(trial, min(math.ceil(STEP_TRIPS / len(trial.plan.world.trips)), MOST_STEP_SEEDS) - 1)
        return trial

    def is_promising(self, trial: Candidate) -> bool:
        """Return whether a step is worth a certificate: its regret is low, and the mean trip has stopped falling."""
        is_low = trial.regret <= (EQUILIBRIUM_REGRET if _has_stalled(trial) else AIM)
        return self._tolerance is None and is_low and _has_stopped_falling(trial) and not trial.is_void

    def judge(self, trial: Candidate, current: Candidate, step_size: float) -> Outcome:
        """Judge a step by its regret and mean time. The least step stands even if slower: a hump may lie ahead."""
        if trial.is_certified:
            return Outcome.FITTING
        is_worse = trial.regret > current.regret
        is_slower = trial.time_s > (1 + SETBACK) * current.time_s and step_size > LEAST_STEP_SIZE
        has_lost_ground = current.regret <= NEAR and trial.regret > max(OVERSHOT * current.regret, EQUILIBRIUM_REGRET)
        if (is_worse and is_slower) or has_lost_ground or trial.is_void > current.is_void:
            return Outcome.TAKEN_BACK
        if is_worse:
            return Outcome.TOO_LONG
        as_expected = trial.time_s < (1 + SETBACK / 2) * trial.plan.mean_time_s[ALL]
        leaves_much = trial.regret > max(current.regret / 2, NEAR)
        return Outcome.TOO_SHORT if step_size >= 1 and as_expected and leaves_much else Outcome.FITTING

    def fall_back(self, current: Candidate) -> Candidate:
        """Return the routes before the step. Near an equilibrium they get a second run, lest one flattered them."""
        if current.regret <= NEAR and len(current.runs) < 2:
            self.trials.repeat(current, 1)
        return current


def _has_stalled(candidate: Candidate) -> bool:
    return candidate.before is not None and candidate.regret > STALLED * candidate.before.regret


def _has_stopped_falling(candidate: Candidate) -> bool:
    """Return whether the mean trip has stopped falling. It looks two steps back, since one may have had a slow seed."""
    earlier = [other.time_s for other in (candidate.before, candidate.before and candidate.before.before) if other]
    return candidate.time_s > (1 - SETTLED_PERCENT / 100) * min(earlier, default=math.inf)
