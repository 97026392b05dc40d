"""The calibration loop: plan, simulate, refit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from simroute.calibration.fit import Fit, Round, SettlingFit
from simroute.calibration.static.fit import StaticFit
from simroute.evidence.ghost_regret import has_few_vehicles, repeats
from simroute.evidence.regret import Regret
from simroute.evidence.scouts import scouts
from simroute.evidence.timing import Timing
from simroute.model.basics.seeds import calibration_seed, nth_seed
from simroute.model.classes import HUMAN
from simroute.model.observed.fitted import Fitted
from simroute.model.observed.observations import Observations
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.routing.detours import Detour
from simroute.model.scenario import Scenario
from simroute.runs.executors import Executor
from simroute.runs.replications import replicate
from simroute.settling.loop import ROUNDS_PER_REFIT, Settling
from simroute.settling.plans import own_routes
from simroute.settling.stage import Stage

# For the forecast alone: the runs that drivers usually take to settle, and those of their last step.
USUAL_SETTLING_RUNS, LAST_STEP_RUNS = 8, 2
# One run of few vehicles scatters by up to half this share, so a smaller gain or loss needs more runs.
PLAIN_GAIN = 0.05
SETTLING = "the rounds that drivers need to settle"

Checkpoint = Callable[[Callable[[], Fitted]], None]
"""Called after each round, with a function that fits the best so far."""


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
        return [run for done in self.rounds for run in done.runs]

    @property
    def kept_round(self) -> int | None:
        """The last round that has a run which was kept."""
        return max((done.number for done in self.rounds for run in done.runs if run in self.kept), default=None)


def fit_for(model: str, scenario: Scenario, rates: Sequence[float]) -> Fit:
    """The fit of the planner of that name."""
    if model == "dynamic":
        from simroute.calibration.dynamic.fit import DynamicFit

        return DynamicFit(scenario, rates)
    return StaticFit(scenario, rates)


def settling_runs_left(plan: Plan, done: int, most_rounds: int) -> int:
    """About how many more runs it takes, after `done` of them. Few vehicles get more runs in each round."""
    return max(repeats(plan) * min(USUAL_SETTLING_RUNS, 2 * most_rounds) - done, LAST_STEP_RUNS)


class _Driver:
    """Drives a round at a time, on new seeds, with scouts on the roads that the rounds before left untried."""

    def __init__(self, scenario: Scenario, executor: Executor) -> None:
        self._seed, self._executor = calibration_seed(scenario.settings.seed, 0), executor
        self._timings: dict[float, Timing] = {}
        self.rounds: list[Round] = []

    def __call__(self, plans: Sequence[Plan]) -> Round:
        """Each plan once, all on one seed."""
        return self._round([(plan, self._seed) for plan in plans], [self._scouts(plan) for plan in plans])

    def on_seeds(self, plan: Plan, detours: Sequence[Sequence[Detour]], *, any_draw: bool = False) -> list[Replication]:
        """One plan on a seed for each list of scouts, with the departures that an export holds, or each seed's own."""
        seeded = [(plan, nth_seed(self._seed, number)) for number in range(len(detours))]
        is_fixed = plan.world.trips.leave_at_random and not any_draw
        return self._round(seeded, detours, plan.scenario.settings.seed if is_fixed else None).runs

    def _round(
        self, seeded: Sequence[tuple[Plan, int]], detours: Sequence[Sequence[Detour]], draw: int | None = None
    ) -> Round:
        number, self._seed = len(self.rounds), nth_seed(seeded[-1][1], 1)
        stage = f"Calibrating, round {number}"
        runs = replicate(self._executor, seeded, stage, detours=detours, scouting=True, draw=draw)
        # The searches are costly, and a fleet that has the roads to itself is not judged by its regret.
        measured = {run: self._regret([run, *self.runs_of(run.plan)]) for run in runs if HUMAN in run.members()}
        known, at_most = (
            {run: {HUMAN: figure(measured[run], HUMAN)} if run in measured else {} for run in runs}
            for figure in (Regret.seen, Regret.at_most)
        )
        self.rounds.append(Round(number, runs, known, at_most))
        return self.rounds[-1]

    def _regret(self, runs: Sequence[Replication], *, heeding_scouts: bool = True) -> Regret:
        if (rate := runs[0].plan.penetration) not in self._timings:
            self._timings[rate] = Timing(runs)
        return Regret(runs, heeding_scouts=heeding_scouts, timing=self._timings[rate])

    def runs_of(self, plan: Plan) -> list[Replication]:
        """Those of the same routes so far."""
        return [run for done in self.rounds for run in done.runs if run.plan.has_routes_of(plan)]

    def _scouts(self, plan: Plan) -> list[Detour]:
        """What scouts found under other routes may not hold under these, so it is tried again."""
        earlier = [run for done in self.rounds for run in done.runs if run.plan.penetration == plan.penetration]
        if not earlier or plan.is_probe or HUMAN not in earlier[-1].members() or not plan.scenario.adapts(HUMAN):
            return []
        same = self.runs_of(plan)
        return scouts(
            self._regret(same or earlier[-1:], heeding_scouts=bool(same)), HUMAN, self._seed, sparing=not same
        )


def run_loop(
    scenario: Scenario, fit: Fit, executor: Executor, checkpoint: Checkpoint = lambda _: None
) -> CalibrationRecord:
    """Let the selfish drivers settle, and then drive what `fit` proposes until it is done or rounds or time are out."""
    most, parameters, drive = scenario.settings.rounds, scenario.fitted, _Driver(scenario, executor)
    plans = fit.propose(parameters, [])
    adapt = scenario.settings.humans_adapt
    settles = isinstance(fit, SettlingFit) and most > 0 and plans[0].penetration == 0 and adapt
    has_routes = any(plans[0].world.trips.own_edges)
    first = [*plans, own_routes(plans[0].scenario)] if settles and has_routes else plans
    keeper, refitted = executor.timekeeper, len(plans) - settles

    def expect(settling: int, refits: int) -> None:
        keeper.expect(settling + refits * refitted + bool(most) * len(plans))

    def after_settling_round(best: Stage) -> None:
        done = sum(len(driven.runs) for driven in drive.rounds[1:])
        expect(settling_runs_left(best.plan, done, ROUNDS_PER_REFIT * most), most)
        checkpoint(partial(fitted_to_settled, scenario, best))

    expect(len(first) + settles * settling_runs_left(plans[0], 0, ROUNDS_PER_REFIT * most), most)
    rounds = [drive(first)]
    if settles and isinstance(fit, SettlingFit):
        selfish = [run for run in rounds[0].runs if run.plan.penetration == 0]
        settling = Settling(selfish, drive.on_seeds)
        with keeper.if_time_allows(SETTLING):
            after_settling_round(settling.best)
            settling.run(ROUNDS_PER_REFIT * most, lambda: after_settling_round(settling.best))
            if _fits_one_draw_only(settling.best):
                settling = _settling_on_any_draw(settling.best.plan, drive)
                settling.run(ROUNDS_PER_REFIT * most, lambda: after_settling_round(settling.best))
        rounds = [_adopting(fit, replace(rounds[0], runs=rounds[0].runs[: len(plans)]), settling.best, settling.rivals)]
        if fit.offer(quickest := settling.quickest.runs[-1]):
            rounds = [replace(rounds[0], runs=list(dict.fromkeys([*rounds[0].runs, quickest])))]
    elif not adapt and isinstance(fit, SettlingFit):
        fit.adopt(rounds[0], [], rounds[0].runs[:1])
    with keeper.if_time_allows("the calibration's further rounds"):
        while len(rounds) <= most and not fit.is_done(rounds):
            keeper.require(refitted)
            expect(0, most + 1 - len(rounds))
            checkpoint(partial(_kept, fit, parameters, rounds))
            parameters = fit.refit(parameters, rounds)
            rounds.append(replace(drive(fit.propose(parameters, rounds)), number=len(rounds)))
            refitted = len(rounds[-1].runs)
    fitted, kept = fit.keep(parameters, rounds)
    # A run that was chosen for being good says too little of its model's error. Its plan is driven once more.
    chosen = {run: run.plan for run in kept if most and len(drive.runs_of(run.plan)) < 2}
    if (settles or (most and not adapt)) and isinstance(fit, SettlingFit):
        chosen[kept[0]] = fit.predict(fitted, 0.0, kept[0])
    keeper.expect(len(chosen))
    checkpoint(lambda: fitted)
    with keeper.if_time_allows("the calibration's last runs, which test its model on a new seed"):
        again = dict(zip(chosen, drive(list(chosen.values())).runs if chosen else [], strict=True))
        kept = [again.get(run, run) for run in kept]
        for number, run in enumerate(kept):
            if isinstance(fit, SettlingFit) and _loses(fit, fitted, run.plan, drive):
                fitted, kept[number] = fit.keep_selfish(fitted, run.plan.penetration), kept[0]
    seen = Observations.joined([run.observations for done in drive.rounds for run in done.runs])
    return CalibrationRecord(fitted, seen, drive.rounds, kept, partial(fit.rivals, fitted, rounds, kept))


def _loses(fit: SettlingFit, fitted: Fitted, plan: Plan, drive: _Driver) -> bool:
    """Whether a lone fleet does worse than on the selfish routes, but for the plan's first run, which chose it."""
    if not (runs := drive.runs_of(plan)[1:]):
        return False
    if has_few_vehicles(plan) and abs(fit.gain(fitted, runs)) < PLAIN_GAIN:
        runs += drive.on_seeds(plan, [()] * repeats(plan), any_draw=True)
    return fit.gain(fitted, runs) < 0


def _fits_one_draw_only(best: Stage) -> bool:
    """Few drivers with random departures have settled on the chance platoons of the export's draw."""
    return best.is_certified and best.plan.world.trips.leave_at_random and has_few_vehicles(best.plan)


def _settling_on_any_draw(exported: Plan, drive: _Driver) -> Settling:
    """From the routes of the export's draw, which stay with the plan for that export."""
    assert exported.vehicle_routes is not None
    plan = replace(exported, export_routes={exported.scenario.settings.seed: exported.vehicle_routes})
    on_any_draw = partial(drive.on_seeds, any_draw=True)
    return Settling(on_any_draw(plan, [()]), on_any_draw)


def _kept(fit: Fit, parameters: Fitted, rounds: Sequence[Round]) -> Fitted:
    return fit.keep(parameters, rounds)[0]


def _adopting(fit: SettlingFit, first: Round, best: Stage, rivals: Sequence[Stage] = ()) -> Round:
    """The first round as the fit is to see it: with the runs of the routes that drivers settled on."""
    runs, others = best.plain_runs or best.runs, [stage.runs[-1] for stage in rivals]
    fit.adopt(first, others, runs)
    return replace(first, runs=list(dict.fromkeys([*first.runs, *others, *runs[-2:]])))


def fitted_to_settled(scenario: Scenario, settled: Stage) -> Fitted:
    """The dynamic planner's model, fitted to the last runs of a settling, with its routes as the plan for no CAVs."""
    fit = fit_for("dynamic", scenario, [0.0])
    assert isinstance(fit, SettlingFit)
    return fit.keep(scenario.fitted, [_adopting(fit, Round(0, [], {}, {}), settled)])[0]
