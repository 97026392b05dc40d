"""Drive, let drivers change route, and drive again, until they are certified and their mean has stopped falling."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean

import numpy as np

from simroute.evidence.certificate import Certificate, repeats
from simroute.evidence.regret import EQUILIBRIUM_REGRET, Regret
from simroute.evidence.scouts import scouts
from simroute.evidence.timing import Timing
from simroute.evidence.turn_times import clock_for
from simroute.model.classes import HUMAN
from simroute.model.detours import Detour
from simroute.model.plan import Plan
from simroute.model.replication import Replication
from simroute.settling.memory import Memory
from simroute.settling.plans import as_driven
from simroute.settling.queues import Turns
from simroute.settling.step import Step

# Steps go on while drivers expect to save more than this, which leaves the certificate room for luck and untried roads.
AIM = 0.6 * EQUILIBRIUM_REGRET
# They also end within the limit once a step leaves this share of the regret. Below `NEAR` each gets a second run.
STALLED, NEAR = 0.85, 1.5 * EQUILIBRIUM_REGRET
# A mean that falls by more than this has not settled. A step that adds ten times as much, and regret too, is undone.
SETTLED_CHANGE, SETBACK = 0.01, 0.1
# A step may grow to this many times the first.
MOST_BOLDNESS = 4.0
# What a scout found holds until this share of the drivers has changed route.
SCOUTS_HOLD_SHARE = 0.1
# It gives up after this many steps that found nothing better.
PATIENCE = 5

Drive = Callable[[Plan, Sequence[Sequence[Detour]]], list[Replication]]
"""Drives a plan on new seeds: once for each list of scouts, which may be empty."""


@dataclass(eq=False)
class Stage:
    """One set of routes, with its runs. `regret` is what its drivers expect to save, and no bound."""

    runs: list[Replication]
    memory: Memory | None
    before: "Stage | None" = None
    regret: float = np.inf
    certificate: Certificate | None = None
    scouted: list[Replication] = field(default_factory=list)

    @property
    def plan(self) -> Plan:
        """Its routes."""
        return self.runs[0].plan

    @property
    def plain_runs(self) -> list[Replication]:
        """Those without scouts."""
        return [run for run in self.runs if not run.scouts]

    @property
    def time_s(self) -> float:
        """The mean trip, with no scout in it."""
        return fmean(run.simulated_time_s for run in self.plain_runs or self.runs)

    @property
    def is_certified(self) -> bool:
        """Whether enough runs were made to say so, and do."""
        return self.certificate is not None and bool(self.certificate.holds)

    @property
    def is_gridlocked(self) -> bool:
        """Whether any of its runs was."""
        return any(run.gridlocked for run in self.runs)

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """The best is the least: the quickest that is certified, or else that of least regret."""
        by_time = self.is_certified or self.is_gridlocked
        return not self.is_certified, self.is_gridlocked, self.time_s if by_time else self.regret


class Settling:
    """From the best of some first runs without CAVs. `best` is usable at any time, also after `drive` has raised."""

    def __init__(self, first: Sequence[Replication], drive: Drive) -> None:
        self._drive, self._timing, self._repeats = drive, Timing(first), repeats(first[0])
        self._turns, self._boldness = Turns.of(first[0].plan.scenario, self._timing.graph), 1.0
        self._blank = Memory.blank(self._timing, clock_for([min(first, key=lambda run: run.simulated_time_s)]))
        self.stages = list[Stage]()
        weighed = [self._add([replace(run, plan=as_driven(run))], self._blank) for run in first]
        self._stage, self._step = min(weighed, key=lambda pair: pair[0].rank)

    @property
    def best(self) -> Stage:
        """So far."""
        return min(self.stages, key=lambda stage: stage.rank)

    @property
    def is_done(self) -> bool:
        """Whether the present routes are certified, and the last step no longer made them quicker."""
        return self._stage.is_certified and self._has_settled

    @property
    def _has_settled(self) -> bool:
        stage = self._stage
        return stage.before is not None and stage.time_s > (1 - SETTLED_CHANGE) * stage.before.time_s

    def run(self, most_rounds: int, after_round: Callable[[], None] = lambda: None) -> None:
        """Until it is done, the rounds are used up, or steps find nothing better."""
        for _ in range(most_rounds):
            if self.is_done or len(self.stages) - self.stages.index(self.best) > PATIENCE * self._repeats:
                return
            self.advance()
            after_round()

    def advance(self) -> None:
        """One round: a step where drivers are known to gain, and else the runs that the certificate lacks."""
        stage, found = self._stage, self._stage.certificate
        if not (self._has_settled and self._is_worth_certifying(stage)):
            self._take_step()
        elif found is not None and found.needs_scouts and (sent := self._scouts(stage)):
            self._drive_again(stage, [sent])
        else:
            self._drive_again(stage, [()] * max(2 * self._repeats - len(stage.plain_runs), self._repeats))

    def finish(self) -> Stage:
        """The best stage, with the runs that it takes to state its regret."""
        if (best := self.best).certificate is None:
            self._drive_again(best, [()] * (2 * self._repeats - len(best.plain_runs)))
        return best

    def certificate_of(self, stage: Stage) -> Certificate:
        """From the runs that it has, even if those are too few to certify it."""
        return stage.certificate or Certificate.of(self._regret(stage), HUMAN)

    def _is_worth_certifying(self, stage: Stage) -> bool:
        """Whether more seeds or scouts are likelier to win the certificate than a step is."""
        if (found := stage.certificate) is None:
            has_stalled = stage.before is not None and stage.regret > STALLED * stage.before.regret
            return stage.regret <= (EQUILIBRIUM_REGRET if has_stalled else AIM)
        # Luck adds about as much to one figure as it takes from the other.
        likely = max((found.regret + found.regret_at_most - found.untried) / 2, np.nan_to_num(found.exported_regret))
        return found.is_open and likely <= (AIM + EQUILIBRIUM_REGRET) / 2 and len(stage.runs) < 5 * self._repeats

    def _take_step(self) -> None:
        stage = self._stage
        plan, memory = self._step.taken(self._boldness, len(self.stages))
        # Near the end one run's luck is as large as what is left to gain.
        seeds = self._repeats * (1 + (stage.regret <= NEAR))
        after, step = self._add(self._drive(plan, [self._scouts(stage), *[()] * (seeds - 1)]), memory, stage)
        slower = after.time_s > (1 + SETBACK) * stage.time_s and after.regret > stage.regret
        if slower or after.is_gridlocked > stage.is_gridlocked:
            after.memory, self._boldness = None, self._boldness / 2
        else:
            stage.memory, self._boldness = None, self._next_boldness(stage, after)
            self._stage, self._step = after, step

    def _next_boldness(self, before: Stage, after: Stage) -> float:
        """More after a step that went as expected and yet left most of a large regret. Else it tends to 1."""
        as_expected = after.time_s < (1 + SETBACK / 2) * after.plan.mean_time_s[HUMAN]
        if as_expected and max(before.regret / 2, NEAR) < after.regret < before.regret:
            return min(2 * self._boldness, MOST_BOLDNESS)
        return float(self._boldness**0.5)

    def _add(self, runs: list[Replication], memory: Memory, before: Stage | None = None) -> tuple[Stage, Step]:
        earlier = [*before.scouted, *(run for run in before.runs if run.scouts)] if before else []
        scouted = [run for run in earlier if _moved_share(run.plan, runs[0].plan) <= SCOUTS_HOLD_SHARE]
        self.stages.append(stage := Stage([], memory, before, scouted=scouted))
        return stage, self._learn(stage, runs)

    def _drive_again(self, stage: Stage, detours: Sequence[Sequence[Detour]]) -> None:
        step = self._learn(stage, self._drive(stage.plan, detours))
        if stage is self._stage:
            self._step = step

    def _learn(self, stage: Stage, runs: Sequence[Replication]) -> Step:
        stage.runs += runs
        memory = stage.memory or self._blank
        for run in runs:
            memory = memory.with_run(self._timing.delays(run))
        step = Step(list(stage.runs), memory, self._turns)
        stage.memory, stage.regret = memory, step.regret
        if len(stage.plain_runs) >= 2 * self._repeats:
            found = Certificate.of(self._regret(stage), HUMAN)
            stage.certificate = found.covering(stage.plain_runs, HUMAN) if self._repeats > 1 else found
        return step

    def _regret(self, stage: Stage) -> Regret:
        return Regret([*stage.runs, *stage.scouted], timing=self._timing)

    def _scouts(self, stage: Stage) -> list[Detour]:
        """None while the routes will change too much for their findings to hold."""
        if stage.regret > 2 * NEAR:
            return []
        regret = stage.certificate.measured if stage.certificate else self._regret(stage)
        return scouts(regret, HUMAN, sum(len(other.runs) for other in self.stages))


def _moved_share(before: Plan, after: Plan) -> float:
    """The share of the vehicles that have another route."""
    assert before.vehicle_routes is not None and after.vehicle_routes is not None
    marks = np.random.default_rng(0).random(len(before.total_flow))
    return float(np.mean(before.vehicle_routes.totals(marks) != after.vehicle_routes.totals(marks)))
