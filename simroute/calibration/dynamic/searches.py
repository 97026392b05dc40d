"""Calibrating the dynamic planner: the searches for each rate's routes, in the order in which each helps the next.

First comes the baseline, as in `assign`. If that wins no certificate, the drivers start again from the model's routes.
The highest rate starts from the baseline, and the selfish drivers then seek a second equilibrium from the fleet's
routes, since a congested town has several. Each lower rate starts from the one above.
"""

import math
from collections.abc import Sequence
from functools import partial
from statistics import fmean

from simroute.assignment.candidates import Candidate, Proposed, Trials
from simroute.assignment.driver import Driver
from simroute.assignment.equilibrium import SEEKING, Equilibrium
from simroute.assignment.fleet_optimum import FleetOptimum, least, pooled_scatter
from simroute.assignment.loop import USUAL_RUNS, Proposal, iterations_of, search
from simroute.assignment.own_routes import Edges, with_edges
from simroute.assignment.plans import (
    fleets_of,
    free_flow,
    moved_share,
    own_routes,
    selfish_class,
    with_cavs,
    with_routes_of,
)
from simroute.assignment.proposals import PricedSteps
from simroute.calibration.dynamic.fit import ModelSteps, QueueModelFit
from simroute.calibration.record import LAST_RUNS, CalibrationRecord, Checkpoint, RunNote
from simroute.model.basics.seeds import calibration_seed
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.scenario import Scenario
from simroute.notes import muted, warn
from simroute.planning.dynamic.planner import DynamicPlanner
from simroute.runs.executors import Executor


class Searches:
    """One calibration of the dynamic planner. `kept` has the best routes of each rate reached, even if time ran out.

    Unless it `wants_baseline`, the selfish drivers' routes are only a start, and no second equilibrium is sought.
    """

    def __init__(
        self,
        scenario: Scenario,
        rates: Sequence[float],
        executor: Executor,
        checkpoint: Checkpoint,
        *,
        wants_baseline: bool = True,
    ) -> None:
        self._wants_baseline = wants_baseline
        # A leader chooses among plans that build on the Nash fleet's, so those are what is calibrated.
        self._scenario = scenario = scenario.replace(settings=scenario.settings.without("strategy"))
        self._rates, self._checkpoint, self._keeper = (
            sorted(set(rates) - {0}, reverse=True),
            checkpoint,
            executor.timekeeper,
        )
        self._iterations = iterations_of(scenario.settings)
        self._driver = Driver(executor, calibration_seed(scenario.settings.seed, 0))
        self._fit, self._notes = QueueModelFit(scenario, self._driver), dict[str, RunNote]()
        self._goals = dict[float, Equilibrium | FleetOptimum]()
        self.kept, self._other_equilibrium = dict[float, Candidate](), list[Candidate]()

    def run(self) -> CalibrationRecord:
        """Search at each rate, and fit the model to the routes that are kept."""
        self.search()
        return self._record()

    def search(self) -> dict[float, Candidate]:
        """Search at each rate, and return the best routes of each. A rate that time did not reach has none."""
        self._begin("Calibrating the baseline", 1 + len(self._rates) + bool(self._rates))
        [first] = self._driver.drive([(self._first_plan(), self._scenario.settings.seed)])
        self._keeper.require(1)  # the first run alone is no calibration
        trials = Trials(self._driver, first, self._note)
        selfish = self._goals[0.0] = Equilibrium(trials, trials.adopt([first], "start"))
        with self._keeper.if_time_allows(SEEKING):
            if self._scenario.settings.humans_adapt:
                selfish.seek(self._iterations)
        self.kept[0.0] = selfish.best
        with self._keeper.if_time_allows(SEEKING):
            if self._scenario.settings.humans_adapt and self._wants_baseline and not selfish.best.is_certified:
                self._second_equilibrium(trials, ModelSteps(self._fit).unbounded(selfish.best).plan, ModelSteps.name)
        with self._keeper.if_time_allows("the search for the fleet's routes"):
            # Selfish steps can make a town slower, so a fleet may want routes that they passed through.
            ideas = [min(selfish.candidates, key=lambda candidate: (candidate.is_void, candidate.time_s))]
            for number, rate in enumerate(self._rates):
                self._begin(f"Calibrating at {rate:.0%} CAVs", len(self._rates) - number + (not number))
                self._seek_at(rate, ideas, trials if not number else None)
                ideas = [self.kept[rate]]
        return self._best_so_far()

    def offer(self, rate: float, edges: Sequence[Edges]) -> Candidate:
        """Let the fleets try routes from elsewhere after their search, and return the better ones."""
        kept, goal = self._best_so_far()[rate], self._goals.get(rate)
        if isinstance(goal, FleetOptimum):
            trial = goal.drive(Proposed(with_edges(kept.runs[-1], edges)), "routes from elsewhere")
            self.kept[rate] = self._adapted(goal.trials, goal.choose([kept, trial]), kept)
        return self._best_so_far()[rate]

    def _first_plan(self) -> Plan:
        """Return the plan to start from: as in `assign`, unless a calibration kept routes or the scenario has none."""
        scenario = self._scenario
        if not scenario.settings.humans_adapt:
            return free_flow(scenario, 0.0)
        assert scenario.world is not None
        if scenario.fitted.kept_plans is None and not scenario.world.from_table:
            return own_routes(scenario)
        with muted():
            return DynamicPlanner().plan(scenario, 0.0)

    def _seek_at(self, rate: float, ideas: Sequence[Candidate], without_cavs: Trials | None) -> None:
        """Search for the fleets' routes at a rate. With `without_cavs`, the result also starts a second equilibrium."""
        runs = self._baseline_at(rate)
        trials = Trials(self._driver, runs[0], self._note)
        start = trials.adopt(runs, "baseline")
        if selfish_class(start.plan) and not fleets_of(start.plan):
            self.kept[rate] = self._adapted(trials, start)
            return
        goal = self._goals[rate] = FleetOptimum(trials, start, self._iterations)
        model, is_capped = ModelSteps(self._fit), self._scenario.settings.max_detour is not None
        # Only the model knows the cap on detours. Nor may rivals take up routes that suit them all together.
        may_copy = not is_capped and (len(fleets_of(start.plan)) == 1 or without_cavs is None)
        for idea in (idea for idea in ideas if may_copy and idea.time_s < self.kept[0.0].time_s):
            goal.offer(Proposed(with_routes_of(runs[-1], idea.plan)), "earlier routes")
        goal.offer(model.unbounded(start), model.name)
        proposals: list[Proposal] = [model] if is_capped else [model, PricedSteps(trials)]
        search(goal, proposals, self._iterations)
        self.kept[rate] = found = self._adapted(trials, goal.choose(goal.contenders()), start)
        may_differ = found is not start and self._scenario.settings.humans_adapt and self._iterations
        if without_cavs and may_differ and self._wants_baseline:
            self._begin("Seeking a second equilibrium", len(self._rates))
            if self._second_equilibrium(without_cavs, found.plan, "the fleet's routes"):
                start = trials.adopt(self._baseline_at(rate), "baseline")
        # Routes that have proved to be an equilibrium are the baseline now, and the fleet has nothing to add to them.
        self.kept[rate] = goal.choose([start, found]) if moved_share(start.plan, found.plan) else start
        if self.kept[rate] is start:
            warn(
                f"At {rate:.0%} CAVs no routes that were tried were better for the fleet, so it keeps the selfish ones."
            )

    def _baseline_at(self, rate: float) -> list[Replication]:
        """Return runs of the baseline's routes with CAVs on them. Its own runs serve, unless the CAVs differ."""
        runs = with_cavs(self.kept[0.0].runs, rate)
        return self._driver.on_new_seeds(runs[0].plan, 2) if self._scenario.cavs_differ else runs

    def _adapted(self, trials: Trials, candidate: Candidate, baseline: Candidate | None = None) -> Candidate:
        """Return the candidate after its selfish drivers, if any, have been iterated toward a certified equilibrium."""
        if candidate is baseline or not selfish_class(candidate.plan):
            return candidate
        adapting = Equilibrium(trials, candidate)
        adapting.seek(self._iterations)
        return adapting.best

    def _second_equilibrium(self, trials: Trials, start: Plan, name: str) -> bool:
        """Let the selfish drivers start from other routes. Return whether that gave a better baseline."""
        first = self.kept[0.0]
        if not moved_share(first.plan, plan := with_routes_of(first.runs[-1], start)):
            return False
        goal = Equilibrium(trials, trials.drive(Proposed(plan), name))
        goal.seek(self._iterations)
        both = [first, goal.best]
        if certified := [candidate for candidate in both if candidate.is_certified]:
            scatter = partial(_scatter, both)
            self.kept[0.0] = least(trials, certified, lambda candidate: fmean(_log_times(candidate)), scatter)
        else:
            self.kept[0.0] = min(both, key=lambda candidate: (candidate.is_void, candidate.regret))
        self._other_equilibrium = [candidate for candidate in both if candidate is not self.kept[0.0]]
        return self.kept[0.0] is not first

    def _begin(self, stage: str, searches_left: int) -> None:
        self._driver.stage = stage
        self._keeper.expect(searches_left * min(USUAL_RUNS, 2 * self._iterations + 1))

    def _note(self, candidate: Candidate) -> None:
        at_most = candidate.certificate.regret_at_most if candidate.certificate else math.nan
        regret = candidate.regret if selfish_class(candidate.plan) else math.nan
        for run in candidate.runs:
            if run.key not in self._notes or candidate.proposed_by != "baseline":
                self._notes[run.key] = RunNote(regret, at_most, candidate.proposed_by)
        if self._goals:
            self._checkpoint(lambda: QueueModelFit(self._scenario, self._driver).keeping(self._best_so_far()))

    def _best_so_far(self) -> dict[float, Candidate]:
        """Return each rate's best candidate. A rate at which no proposal has been driven is left to the model."""
        return {rate: goal.best for rate, goal in self._goals.items() if not rate or goal.candidates[1:]} | self.kept

    def _record(self) -> CalibrationRecord:
        best = dict(sorted(self._best_so_far().items()))
        fitted, kept = self._fit.keeping(best), [candidate.runs[-1] for candidate in best.values()]
        self._keeper.expect(len(best))
        self._checkpoint(lambda: fitted)
        with self._keeper.if_time_allows(LAST_RUNS):
            self._driver.stage, seed = "Testing the fit", self._driver.next_seed
            again = self._driver.drive([(self._fit.predict(candidate), seed) for candidate in best.values()])
            self._notes |= {new.key: self._notes[old.key] for new, old in zip(again, kept, strict=True)}
            kept = again
        other = next((candidate.certificate for candidate in self._other_equilibrium), None)
        return CalibrationRecord.of(fitted, self._driver.rounds, kept, self._notes, other)


def _log_times(candidate: Candidate) -> list[float]:
    return [math.log(run.simulated_time_s) for run in candidate.runs]


def _scatter(candidates: Sequence[Candidate]) -> float:
    return pooled_scatter([_log_times(candidate) for candidate in candidates])
