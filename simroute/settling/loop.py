"""Drive, let drivers change route, and drive again, until they are certified and their mean has stopped falling."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from simroute.evidence.certificate import Certificate
from simroute.evidence.ghost_regret import GhostRegret, has_few_vehicles, regret_of, repeats
from simroute.evidence.regret import EQUILIBRIUM_REGRET, Regret
from simroute.evidence.scouts import scouts
from simroute.evidence.timing import Timing
from simroute.evidence.turn_times import clock_for
from simroute.model.classes import HUMAN
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.routing.detours import Detour
from simroute.settling.certifying import MOST_SEEDS
from simroute.settling.memory import Memory
from simroute.settling.plans import as_driven, with_diversions
from simroute.settling.queues import Turns
from simroute.settling.stage import Stage, moved_share
from simroute.settling.step import Step

# Steps aim this far below the limit, which leaves the certificate room for luck and for untried roads.
AIM = 0.6 * EQUILIBRIUM_REGRET
# From `NEAR` on a certificate is worth working out. From `IN_SIGHT` on, the routes change little enough for scouts.
NEAR, IN_SIGHT = 1.5 * EQUILIBRIUM_REGRET, 3 * EQUILIBRIUM_REGRET
# A step has stalled if it leaves this share of the regret.
STALLED = 0.85
# A step that adds regret is undone if it adds this share to the mean trip, or among few vehicles that to the regret.
UNDONE_TIME, UNDONE_REGRET = 0.1, 0.5
# A step stays within these multiples of the first. After one that overshot it shrinks by the last factor.
LEAST_BOLDNESS, MOST_BOLDNESS, SHRINKING = 0.25, 4.0, 0.75
# What a scout found holds until this share of the drivers has changed route.
SCOUTS_HOLD_SHARE = 0.1
# It gives up on one stage after this many runs, and altogether after this many steps that found nothing better.
# Among few vehicles success is largely luck, so it tries `repeats` times as long. It tries longer for a certificate.
PATIENCE = 5
# Its rounds are cheaper than a refit's, and it gets this many for each that the setting `rounds` allows.
ROUNDS_PER_REFIT = 4
# Why the steps ended.
CERTIFIED, NO_CHANGE = "the routes were certified", "its steps moved no driver"
NOTHING_BETTER, NO_ROUNDS_LEFT = "its steps found no better routes", "it had used up its rounds"

Drive = Callable[[Plan, Sequence[Sequence[Detour]]], list[Replication]]
"""Drives a plan on new seeds: once for each list of scouts, which may be empty."""


class Settling:
    """From the quickest of some first runs without CAVs. `best` is usable at any time, also after `drive` has raised.

    On one draw of departures, few drivers meet the same platoons in each run, so their clock is finer.
    """

    def __init__(self, first: Sequence[Replication], drive: Drive) -> None:
        self._drive, self._timing, self._repeats = drive, Timing(first), repeats(first[0].plan)
        self._turns, self._boldness = Turns.of(first[0].plan.scenario, self._timing.graph), 1.0
        self._are_few, self.stages = has_few_vehicles(first[0].plan), list[Stage]()
        clock = clock_for([min(first, key=lambda run: run.simulated_time_s)], self._repeats)
        self._blank, self._rounds = Memory.blank(self._timing, clock), 0
        weighed = [self._add([replace(run, plan=as_driven(run))], self._blank) for run in first]
        # Near gridlock there are many equilibria, and steps from a slow start end in a slow one.
        self._stage, self._step = min(weighed, key=lambda pair: (pair[0].is_void, pair[0].time_s))

    @property
    def best(self) -> Stage:
        """So far."""
        return min(self.stages, key=lambda stage: stage.rank)

    @property
    def quickest(self) -> Stage:
        """Selfish steps can make a town slower, so this one may be far from an equilibrium."""
        return min(self.stages, key=lambda stage: (stage.is_void, stage.time_s))

    @property
    def rivals(self) -> list[Stage]:
        """Where it might as well have ended: the seeming equilibrium least like the best, and the step before."""
        best = self.best
        others = [stage for stage in self.stages if stage is not best and stage.regret <= EQUILIBRIUM_REGRET]
        furthest = max(others, key=lambda stage: abs(stage.time_s - best.time_s), default=None)
        return [stage for stage in dict.fromkeys([furthest, best.before]) if stage]

    @property
    def is_done(self) -> bool:
        """Whether the present routes are surely certified, and the last step no longer made them quicker."""
        return self._stage.is_sure and self._stage.has_settled

    def run(self, most_rounds: int, after_round: Callable[[], None] = lambda: None) -> str:
        """Until it is done, the rounds are used up, or steps change or find nothing. It returns which."""
        while self._rounds < most_rounds * self._repeats:
            if reason := self._reason_to_end():
                return reason
            self._rounds += 1
            self.advance()
            after_round()
        return self._reason_to_end() or NO_ROUNDS_LEFT

    def _reason_to_end(self) -> str:
        patience = PATIENCE * self._repeats * (1 if self.best.is_certified else max(self._repeats, 2))
        found = self._stage.certificate
        # More runs can only win a certificate that chance or untried roads deny.
        could_be_won = not self._stage.is_void and (found is None or found.seeds_lacking or found.is_undecided)
        reasons = {
            CERTIFIED: self.is_done,
            NO_CHANGE: self._stage.still_steps > (PATIENCE if could_be_won else 1),
            NOTHING_BETTER: len(self.stages) - self.stages.index(self.best) > patience,
        }
        return next((reason for reason, holds in reasons.items() if holds), "")

    def advance(self) -> None:
        """One round: a step where drivers are known to gain, and else the runs that the certificate lacks."""
        stage = self._stage
        if not (stage.has_settled and self._is_worth_certifying(stage)):
            plan, memory = self._step.taken(self._boldness, sum(len(other.runs) for other in self.stages))
            if moved_share(stage.plan, plan):
                return self._try(plan, memory)
            stage.still_steps += 1
        sent = self._scouts(stage) if stage.certificate and stage.certificate.needs_scouts else []
        runs = self._drive(stage.plan, [sent] if sent else [()] * (stage.seeds_lacking or self._repeats))
        self._step = self._learn(stage, runs, self._step.memory)

    def go_on_from_best(self, runs: Sequence[Replication]) -> None:
        """Take in further runs of the best routes, which have denied their certificate."""
        self._stage = self.best
        self._step = self._learn(self._stage, runs, self._blank)

    def close(self) -> None:
        """Free what only further rounds would need."""
        del self._step
        self._timing.delays.cache_clear()

    def certificate_of(self, stage: Stage) -> Certificate:
        """From the runs that it has, even if those are too few to certify it."""
        return Certificate.of(self._regret(stage), HUMAN)

    def _is_worth_certifying(self, stage: Stage) -> bool:
        """Whether more seeds or scouts are likelier to win the certificate than a step is."""
        if stage.is_void:
            return False
        if stage.certificate and not self._are_few:
            return len(stage.runs) < MOST_SEEDS and stage.bound_after(MOST_SEEDS) <= EQUILIBRIUM_REGRET
        has_stalled = stage.before is not None and stage.regret > STALLED * stage.before.regret
        is_low = stage.regret <= (EQUILIBRIUM_REGRET if has_stalled else AIM)
        return is_low and (stage.seeds_lacking > 0 or len(stage.runs) < PATIENCE * self._repeats)

    def _try(self, plan: Plan, memory: Memory) -> None:
        """Drive the routes of a step, and go on from them unless they are much worse."""
        stage = self._stage
        runs = self._drive(plan, self._runs_after(stage))
        if (driven := with_diversions(runs[-1])) is not plan:
            runs = [replace(run, plan=driven) for run in runs]
        after, step = self._add(runs, memory, stage)
        is_worse = after.expected_regret > stage.expected_regret
        if self._are_few and stage.regret <= IN_SIGHT and after.regret > (1 + UNDONE_REGRET) * max(stage.regret, AIM):
            # Luck may have misled the step, so the next one gets more runs to go by.
            self._boldness = max(min(self._boldness, 1.0) * SHRINKING, LEAST_BOLDNESS)
            self._step = self._learn(stage, self._drive(stage.plan, [()] * self._repeats), self._step.memory)
            return
        # If even the least step is slower, the equilibrium lies beyond a hump, as where switchers have priority.
        is_slower = after.time_s > (1 + UNDONE_TIME) * stage.time_s and self._boldness > LEAST_BOLDNESS
        if (is_worse and is_slower) or after.is_void > stage.is_void:
            self._boldness = min(self._boldness, 1.0) / 2
            return
        as_expected = after.time_s < (1 + UNDONE_TIME / 2) * plan.mean_time_s[HUMAN]
        if is_worse:
            self._boldness = max(min(self._boldness, 1.0) * SHRINKING, LEAST_BOLDNESS)
        elif self._boldness >= 1 and as_expected and after.regret > max(stage.regret / 2, NEAR):
            was_cautious = after.time_s < plan.mean_time_s[HUMAN]
            self._boldness = MOST_BOLDNESS if was_cautious else min(2 * self._boldness, MOST_BOLDNESS)
        else:
            self._boldness = min(self._boldness / SHRINKING**0.5, 1.0)
        self._stage, self._step = after, step

    def _runs_after(self, stage: Stage) -> list[Sequence[Detour]]:
        """The scouts of each run of the next step."""
        sent = self._scouts(stage)
        if not self._are_few:
            return [sent]
        # Ghosts need plain runs: enough to bring their luck down to a third of what is left to gain.
        found = stage.certificate
        seeds = 3 * len(found.runs) * found.luck / max(stage.regret, AIM) if found else 0
        return [*[sent] * bool(sent), *[()] * min(max(round(seeds), 2), 2 * self._repeats)]

    def _add(self, runs: list[Replication], memory: Memory, before: Stage | None = None) -> tuple[Stage, Step]:
        earlier = [*before.scouted, *(run for run in before.runs if run.scouts)] if before else []
        stage = Stage(before, [run for run in earlier if moved_share(run.plan, runs[0].plan) <= SCOUTS_HOLD_SHARE])
        step = self._learn(stage, runs, memory)
        self.stages.append(stage)
        return stage, step

    def _learn(self, stage: Stage, runs: Sequence[Replication], memory: Memory) -> Step:
        stage.runs += runs
        for run in runs:
            memory = memory.with_run(run)
        step = Step(list(stage.runs), memory, self._turns)
        stage.expected_regret = step.regret
        if len(stage.plain_runs) > 1 and (stage.certificate or step.regret <= NEAR or self._are_few):
            stage.certificate = self.certificate_of(stage)
            if isinstance(measured := stage.certificate.measured, GhostRegret):
                stage.expected_regret = stage.regret
                return replace(step, ghosts=measured)
        return step

    def _regret(self, stage: Stage) -> Regret:
        return regret_of([*stage.runs, *stage.scouted], self._timing)

    def _scouts(self, stage: Stage) -> list[Detour]:
        """None while the routes will change too much for their findings to hold."""
        if stage.regret > IN_SIGHT:
            return []
        regret = stage.certificate.measured if stage.certificate else self._regret(stage)
        sent = scouts(regret, HUMAN, sum(len(other.runs) for other in self.stages))
        regret.forget()
        return sent
