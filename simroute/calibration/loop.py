"""The calibration loop: plan, simulate, refit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from simroute.calibration.fit import Fit, Round, SettlingFit
from simroute.calibration.settling import needs_settling, settle
from simroute.calibration.static.fit import StaticFit
from simroute.evidence.regret import Regret
from simroute.evidence.scouts import scouts
from simroute.model.classes import HUMAN
from simroute.model.detours import Detour
from simroute.model.fitted import Fitted
from simroute.model.observations import Observations
from simroute.model.plan import Plan
from simroute.model.replication import Replication
from simroute.model.scenario import Scenario
from simroute.runs.executors import Executor
from simroute.runs.replications import replicate

# Validation counts its seeds up from `seed`, and there are at most 1000, so these are never among them.
FIRST_SEED = 10_000


@dataclass(frozen=True, eq=False)
class CalibrationRecord:
    """What a calibration saw, and what it kept. One from the user's observations has no runs.

    `rivals` makes the fits that it might as well have kept.
    """

    fitted: Fitted
    observations: Observations
    rounds: Sequence[Round] = ()
    kept: Sequence[Replication] = ()
    rivals: Callable[[], list[Fitted]] = list

    @property
    def runs(self) -> list[Replication]:
        """Those of all rounds."""
        return [run for each in self.rounds for run in each.runs]

    @property
    def kept_round(self) -> int | None:
        """The last round that has a run which was kept."""
        return max((each.number for each in self.rounds for run in each.runs if run in self.kept), default=None)


def fit_for(model: str, scenario: Scenario, rates: Sequence[float]) -> Fit:
    """The fit of the planner of that name."""
    if model == "dynamic":
        from simroute.calibration.dynamic.fit import DynamicFit

        return DynamicFit(scenario, rates)
    return StaticFit(scenario, rates)


class _Driver:
    """Drives a round at a time, each on a new seed, with scouts on the roads that the rounds before left untried."""

    def __init__(self, scenario: Scenario, executor: Executor) -> None:
        self._first_seed, self._executor = scenario.settings.seed + FIRST_SEED, executor
        self.rounds: list[Round] = []

    def __call__(self, plans: Sequence[Plan]) -> list[Replication]:
        number, seed = len(self.rounds), self._first_seed + len(self.rounds)
        seeded, detours = [(plan, seed) for plan in plans], [self._scouts(plan, seed) for plan in plans]
        runs = replicate(self._executor, seeded, f"Calibrating, round {number}", detours=detours, scouting=True)
        measured = {run: self.regret(run) for run in runs}
        known, at_most = (
            {run: {name: figure(own, name) for name in run.members()} for run, own in measured.items()}
            for figure in (Regret.seen, Regret.at_most)
        )
        self.rounds.append(Round(number, runs, known, at_most))
        return runs

    def regret(self, run: Replication) -> Regret:
        """In a run and the others of its plan."""
        return Regret([run, *(other for other in self.runs_of(run.plan) if other is not run)])

    def runs_of(self, plan: Plan) -> list[Replication]:
        """Those of the same routes so far."""
        return [run for each in self.rounds for run in each.runs if run.plan.has_routes_of(plan)]

    def _scouts(self, plan: Plan, seed: int) -> list[Detour]:
        """What scouts found under other routes may not hold under these, so it is tried again."""
        earlier = [run for each in self.rounds for run in each.runs if run.plan.penetration == plan.penetration]
        if not earlier or plan.is_probe or HUMAN not in earlier[-1].members():
            return []
        same = self.runs_of(plan)
        return scouts(Regret(same or earlier[-1:], heeding_scouts=bool(same)), HUMAN, seed, sparing=not same)


def run_loop(scenario: Scenario, fit: Fit, executor: Executor) -> CalibrationRecord:
    """Drive what `fit` proposes until it is done or the rounds are used up, and then let the humans settle."""
    settings, parameters, drive = scenario.settings, scenario.fitted, _Driver(scenario, executor)
    rounds = drive.rounds
    drive(fit.propose(parameters, rounds))
    while len(rounds) <= settings.rounds and not fit.is_done(rounds):
        parameters = fit.refit(parameters, rounds)
        drive(fit.propose(parameters, rounds))
    fitted, kept = fit.keep(parameters, rounds)
    # A run that was chosen for being good says too little of its model's error. Its plan is driven once more.
    if len(rounds) > 1 and (chosen := [run for run in dict.fromkeys(kept) if len(drive.runs_of(run.plan)) < 2]):
        again = dict(zip(chosen, drive([run.plan for run in chosen]), strict=True))
        kept = [again.get(run, run) for run in kept]
    selfish = next((run for run in kept if run.plan.penetration == 0), None)
    if (
        selfish
        and settings.rounds
        and isinstance(fit, SettlingFit)
        and needs_settling(regret := drive.regret(selfish), kept)
    ):
        settled = settle(regret, fit, lambda plan: drive.regret(drive([plan])[0]), settings.rounds)
        if settled is not selfish:
            kept = [settled if run is selfish else run for run in kept]
            fitted = fit.keeping(fitted, rounds, kept)
    seen = Observations.joined([run.observations for each in rounds for run in each.runs])
    return CalibrationRecord(fitted, seen, rounds, kept, partial(fit.rivals, fitted, rounds, kept))
