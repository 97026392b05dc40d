"""Calibrating the static planner: solve, drive the equilibria in SUMO, refit the curves, and repeat."""

from collections.abc import Sequence

from simroute.assignment.driver import Driver
from simroute.calibration.record import LAST_RUNS, CalibrationRecord, Checkpoint, Round, RunNote
from simroute.calibration.static.fit import StaticFit
from simroute.evidence.probes import probes
from simroute.evidence.regret import Regret
from simroute.model.basics.seeds import calibration_seed
from simroute.model.classes import HUMAN
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.routing.detours import Detour
from simroute.model.scenario import Scenario
from simroute.runs.executors import Executor


def calibrate_static(
    scenario: Scenario, rates: Sequence[float], executor: Executor, checkpoint: Checkpoint
) -> CalibrationRecord:
    """Calibrate the static planner, refitting until the fit is done or the rounds or the time are used up."""
    fit, fitted, keeper = StaticFit(scenario, rates), scenario.fitted, executor.timekeeper
    driver, notes = Driver(executor, calibration_seed(scenario.settings.seed, 0)), dict[str, RunNote]()

    def drive(plans: Sequence[Plan]) -> Round:
        """Drive each plan once, all on one seed."""
        driver.stage, seed = f"Calibrating, round {len(driver.rounds)}", driver.next_seed
        sent = [_probes(plan, driver.runs, seed) for plan in plans]
        for run in driver.drive([(plan, seed) for plan in plans], sent, probing=True):
            if HUMAN in run.members():
                regret = Regret(_runs_of(run.plan, driver.runs))
                notes[run.key] = RunNote(regret.seen(HUMAN), regret.at_most(HUMAN), "static model")
        return driver.rounds[-1]

    keeper.expect((1 + fit.most_refits + bool(fit.most_refits)) * len(rates))
    rounds = [drive(fit.propose(fitted, []))]
    with keeper.if_time_allows("the calibration's further rounds"):
        while len(rounds) <= fit.most_refits and not fit.is_done(rounds):
            keeper.require(len(rates))
            checkpoint(lambda: fit.keep(rounds)[0])
            fitted = fit.refit(fitted, rounds)
            rounds.append(drive(fit.propose(fitted, rounds)))
    fitted, kept = fit.keep(rounds)
    # A run that was chosen for being good says too little of its model's error. Its plan is driven once more.
    chosen = [run for run in kept if fit.most_refits and len(_runs_of(run.plan, driver.runs)) < 2]
    keeper.expect(len(chosen))
    checkpoint(lambda: fitted)
    with keeper.if_time_allows(LAST_RUNS):
        again = dict(zip(chosen, drive([run.plan for run in chosen]) if chosen else [], strict=True))
        kept = [again.get(run, run) for run in kept]
    return CalibrationRecord.of(fitted, driver.rounds, kept, notes)


def _runs_of(plan: Plan, runs: Sequence[Replication]) -> list[Replication]:
    return [run for run in runs if run.plan.has_routes_of(plan)]


def _probes(plan: Plan, runs: Sequence[Replication], seed: int) -> list[Detour]:
    """Choose probe vehicles for the roads left untried. What probes found under other routes is tried again."""
    earlier = [run for run in runs if run.plan.penetration == plan.penetration]
    if not earlier or plan.is_halfway or HUMAN not in earlier[-1].members():
        return []
    same = _runs_of(plan, runs)
    return probes(Regret(same or earlier[-1:], heeding_probes=bool(same)), HUMAN, seed, sparing=not same)
