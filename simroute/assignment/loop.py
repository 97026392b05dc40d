"""The one loop, for humans and fleets alike: propose routes, drive them, judge them, and keep them or take them back.

Each step starts from the routes before it, as in the method of successive averages (Sheffi and Powell, 1982). Its size
follows how SUMO bore out the last one, as in a trust-region method (Conn, Gould and Toint, 2000).
"""

from collections.abc import Sequence
from enum import Enum
from typing import Protocol

from simroute.assignment.candidates import Candidate, Proposed
from simroute.assignment.plans import moved_share
from simroute.model.settings import Settings

# The most iterations of one search, unless the setting `rounds` says otherwise, and the runs that one usually takes.
ITERATIONS, USUAL_RUNS = 30, 16
LEAST_STEP_SIZE, MOST_STEP_SIZE = 0.25, 4.0
# Why a search ended.
REACHED, NO_CHANGE = "the routes were certified", "its steps moved no driver"
NOTHING_BETTER, NO_ROUNDS_LEFT = "its steps found no better routes", "it had used up its rounds"


class Outcome(Enum):
    """How a step turned out. Each value is the factor on the size of the next."""

    TAKEN_BACK = 0.5
    TOO_LONG = 0.75
    FITTING = 1.15
    TOO_SHORT = 2.0


class Proposal(Protocol):
    """A source of routes to try."""

    name: str

    def __call__(self, start: Candidate, step_size: float) -> Proposed:
        """Propose routes near those of `start`. A `step_size` of 1 is the usual one."""


class Goal(Protocol):
    """What a search aims at. `best` is usable at any time, also after a run has failed or time has run out."""

    @property
    def patience(self) -> int:
        """How many steps of one proposal may find nothing better."""

    @property
    def best(self) -> Candidate:
        """The best routes that were driven."""

    def is_reached(self, current: Candidate, *, is_stuck: bool) -> bool:
        """Return whether the search may end. `is_stuck` says that the last step from `current` moved nobody."""

    def drive(self, proposed: Proposed, name: str, current: Candidate) -> Candidate:
        """Drive the routes of a step, on more seeds where sampling error hides its effect."""

    def judge(self, trial: Candidate, current: Candidate, step_size: float) -> Outcome:
        """Say how the step from `current` to `trial` turned out."""

    def fall_back(self, current: Candidate) -> Candidate:
        """Return the routes to go on from after a step was taken back."""


def iterations_of(settings: Settings) -> int:
    """Return the most iterations that one search may take."""
    return ITERATIONS if settings.rounds is None else int(settings.rounds)


def search(goal: Goal, proposals: Sequence[Proposal], iterations: int) -> str:
    """Follow each proposal from the best routes so far, for as long as it finds better ones. Return why it ended."""
    ending = NOTHING_BETTER
    for propose in proposals:
        current, step_size, fruitless, is_stuck = goal.best, 1.0, 0, False
        while not goal.is_reached(current, is_stuck=is_stuck):
            if not iterations:
                return NO_ROUNDS_LEFT
            if fruitless >= goal.patience:
                break
            iterations, best = iterations - 1, goal.best
            proposed = propose(current, step_size)
            if is_stuck := not moved_share(current.plan, proposed.plan):
                ending, outcome = NO_CHANGE, Outcome.TOO_SHORT
            else:
                trial = goal.drive(proposed, propose.name, current)
                ending, outcome = NOTHING_BETTER, goal.judge(trial, current, step_size)
                current = goal.fall_back(current) if outcome is Outcome.TAKEN_BACK else trial
            step_size = _next_size(step_size, outcome)
            fruitless = 0 if goal.best is not best else fruitless + 1 + (outcome is Outcome.TAKEN_BACK)
        else:
            return REACHED
    return ending


def _next_size(step_size: float, outcome: Outcome) -> float:
    """Return the next step size. Only a step that was plainly too short leads to one above the usual size."""
    if outcome is Outcome.TOO_SHORT:
        return min(outcome.value * step_size, MOST_STEP_SIZE)
    return min(max(outcome.value * min(step_size, 1.0), LEAST_STEP_SIZE), 1.0)
