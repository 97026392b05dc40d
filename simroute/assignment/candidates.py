"""Routes that were driven at one penetration rate, with what their runs showed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from simroute.assignment.driver import Driver
from simroute.assignment.memory import Memory
from simroute.assignment.plans import as_driven, moved_share, with_diversions
from simroute.assignment.queues import Turns
from simroute.assignment.step import Step
from simroute.evidence.certificate import Certificate
from simroute.evidence.timing import Timing
from simroute.evidence.turn_times import clock_for
from simroute.model.basics.tables import TimedTable
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan

# The turn times of this many candidates are kept at hand. They are large in a city, and are made again if needed.
AT_HAND = 3


@dataclass(eq=False)
class Candidate:
    """A route for each vehicle, with its runs.

    Attributes
    ----------
    proposed_by
        The name of the proposal that it came from.
    before
        The candidate that it is a step from.
    regret
        The share of their time that the selfish drivers expect to save. It steers the steps, and is no bound.
    """

    runs: list[Replication]
    proposed_by: str
    before: "Candidate | None" = None
    regret: float = np.inf
    certificate: Certificate | None = None

    @property
    def plan(self) -> Plan:
        """The plan that holds the candidate's routes."""
        return self.runs[0].plan

    @property
    def time_s(self) -> float:
        """The mean trip time over its runs."""
        return fmean(run.simulated_time_s for run in self.runs)

    @property
    def is_void(self) -> bool:
        """Whether any of its runs locked up or lost trips, so that its times say little."""
        return any(run.gridlocked or run.loses_trips for run in self.runs)

    @property
    def is_certified(self) -> bool:
        """Whether runs that had no part in choosing it found its selfish drivers in equilibrium."""
        return self.certificate is not None and bool(self.certificate.holds)


@dataclass(frozen=True, eq=False)
class Proposed:
    """Routes to try, and by how many seconds their proposal expects each turn's time to change."""

    plan: Plan
    change_s: TimedTable | float = 0.0


class Trials:
    """The trials at one rate: it drives candidates, and remembers the turn times under each.

    `on_change` is told of each candidate that has new runs.
    """

    def __init__(
        self, driver: Driver, first: Replication, on_change: Callable[[Candidate], None] = lambda _: None
    ) -> None:
        self.driver, self.timing, self.on_change = driver, Timing([first]), on_change
        self.timing.graph.failed.learn(driver.runs)
        self._turns = Turns.of(first.plan.scenario, self.timing.graph)
        self._blank = Memory.blank(self.timing, clock_for([first]))
        self._steps: dict[Candidate, Step] = {}

    def adopt(self, runs: Sequence[Replication], name: str) -> Candidate:
        """Make a candidate of runs that were already driven. A first run may have left the routes to SUMO."""
        if runs[0].plan.vehicle_routes is None:
            runs = [replace(runs[0], plan=as_driven(runs[0]))]
        return self._learn(Candidate([], name), runs, self._blank)

    def drive(self, proposed: Proposed, name: str, before: Candidate | None = None) -> Candidate:
        """Drive new routes once. The turn times under the routes `before` still count, less if more has changed."""
        memory = self._blank
        if before is not None:
            memory = self.step_from(before).memory.after_step(
                proposed.change_s, moved_share(before.plan, proposed.plan)
            )
        [run] = self.driver.on_new_seeds(proposed.plan)
        return self._learn(Candidate([], name, before), [replace(run, plan=with_diversions(run))], memory)

    def repeat(self, candidate: Candidate, seeds: int) -> None:
        """Drive a candidate on further seeds."""
        if runs := self.driver.on_new_seeds(candidate.plan, seeds):
            self.add(candidate, runs)

    def add(self, candidate: Candidate, runs: Sequence[Replication]) -> None:
        """Record further runs of a candidate. Those with probe vehicles only add to the turn times."""
        self._learn(candidate, runs, self.step_from(candidate).memory)

    def step_from(self, candidate: Candidate) -> Step:
        """Return the step that a candidate's turn times lead to."""
        step = self._steps.pop(candidate, None) or Step(
            candidate.runs, self._blank.with_runs(candidate.runs), self._turns
        )
        self._steps = dict([*self._steps.items(), (candidate, step)][-AT_HAND:])
        return step

    def _learn(self, candidate: Candidate, runs: Sequence[Replication], memory: Memory) -> Candidate:
        self.timing.graph.failed.learn([*candidate.runs, *runs])
        candidate.runs = [*candidate.runs, *(run for run in runs if not run.probes)]
        self._steps[candidate] = Step(candidate.runs, memory.with_runs(runs), self._turns)
        found = candidate.certificate
        candidate.regret = max(self.step_from(candidate).regret, found.regret if found else 0.0)
        self.on_change(candidate)
        return candidate
