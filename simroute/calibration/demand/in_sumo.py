"""The demand's fit inside the one loop: each step moves drivers, and copies or drops vehicles while the counts ask."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from simroute.assignment.candidates import Candidate, Proposed
from simroute.assignment.driver import Driver
from simroute.assignment.equilibrium import NEAR, Equilibrium
from simroute.assignment.loop import Outcome, search
from simroute.assignment.own_routes import edges_by_vehicle, with_own_routes
from simroute.assignment.plans import own_routes, planned_routes
from simroute.assignment.proposals import SelfishSteps
from simroute.calibration.demand.bottlenecks import Bottlenecks
from simroute.calibration.demand.cells import Cells, Sample
from simroute.calibration.demand.factors import Estimation, deviations
from simroute.evidence.counts import background_counts
from simroute.model.basics.arrays import Floats, Ints
from simroute.model.observed.counts import GEH_LIMIT, Counts
from simroute.model.observed.replication import Replication
from simroute.model.observed.traversals import Traversals
from simroute.model.routing.routes import RouteSet
from simroute.model.scenario import Scenario

# The demand stays while a new fit would move the counts by less than this, as a root mean square of deviations.
WORTH_FITTING = 1.0
# It changes in at most this share of the iterations, which leaves the others to the equilibrium.
FITTING_SHARE = 1 / 3
# A step of the usual size multiplies no count by more than this, since a road may not carry them.
GROWTH = 3.0
# A vehicle counts as passing when it would have without a jam, if it was held up for longer than this and its trip.
JAMMED_S = 600.0


class FittedEquilibrium:
    """The `Goal` of a user equilibrium that matches the counts, and the `Proposal` that leads to it.

    Attributes
    ----------
    equilibrium, sample
        The search for the routes of the present demand, and that demand.
    earlier
        The routes that were driven with other demands.
    """

    name = "fit to the counts"

    def __init__(self, scenario: Scenario, counts: Counts, driver: Driver, iterations: int) -> None:
        self.cells, self._counts, self._iterations = Cells(scenario, counts), counts, iterations
        self._fits_left, self._background = math.ceil(FITTING_SHARE * iterations), background_counts(counts, scenario)
        self.sample, self.earlier = self.cells.first, list[Candidate]()
        self.bottlenecks = Bottlenecks(self.cells)
        self._follow(Equilibrium.from_own_routes(driver, self.sample.scenario, scenario.settings.seed), self.sample)
        self.own = driver.runs[0]
        self.bottlenecks.learn(self.own, self.cells.cell)
        # What is known of a vehicle or a cell stays known while the fit leaves it out.
        self._edges = edges_by_vehicle(self.own.plan.world, planned_routes(self.best.runs[0]))
        self._shares: Any = None
        self._shares = self.estimation(self.best).shares
        self._proposed, self._driven = self.sample, self.equilibrium

    def _follow(self, equilibrium: Equilibrium, sample: Sample) -> None:
        self.equilibrium, self.sample, self._steps = equilibrium, sample, SelfishSteps(equilibrium.trials)

    def seek(self) -> str:
        """Take steps until the demand stays and its routes are certified, and return why they ended."""
        return search(self, [self], self._iterations)

    @property
    def patience(self) -> int:
        """That of the search for the present demand's routes."""
        return self.equilibrium.patience

    @property
    def best(self) -> Candidate:
        """The best routes of the present demand."""
        return self.equilibrium.best

    @property
    def trips(self) -> Floats:
        """The present trips of each cell."""
        return np.bincount(self._cell(self.sample), minlength=len(self.cells.pair)).astype(float)

    def __call__(self, start: Candidate, step_size: float) -> Proposed:
        moved = self._steps(start, step_size)
        if not self._is_worth_fitting(start):
            return moved
        routes = planned_routes(start.runs[-1], moved.plan)
        fit = self.estimation(start, routes)
        now, wanted = fit.expected(self.trips), fit.expected(fit.trips)
        allowed = (GROWTH - 1) * np.maximum(now, now.mean()) + 1
        share = 1 / max(((wanted - now) / allowed).max() / min(step_size, 1.0), 1.0)
        self._proposed = self.cells.sample(self.trips + share * (fit.trips - self.trips))
        self._shares, self._fits_left = fit.shares, self._fits_left - 1
        edges = edges_by_vehicle(start.plan.world, routes)
        present = dict(zip(_keys(self.sample), edges, strict=True))
        self._edges = [present.get((vehicle, 0), known) for vehicle, known in enumerate(self._edges)]
        carried = [present.get(key, self._edges[key[0]]) for key in _keys(self._proposed)]
        return Proposed(own_routes(with_own_routes(self._proposed.scenario, carried)))

    def _is_worth_fitting(self, current: Candidate) -> bool:
        if self._fits_left <= 0:
            return False
        fit = self.estimation(current)
        moved = np.abs(deviations(fit.expected(fit.trips), fit.expected(self.trips)))
        is_prior = self.sample is self.cells.first and current is self.equilibrium.candidates[0]
        # A fit costs no progress while the routes are far from equilibrium, and after a certificate it costs all.
        lost = 3 if self.best.is_certified else 1 / 2 if is_prior or current.regret > NEAR else 1
        return bool(np.sqrt(np.mean(moved**2)) > lost * WORTH_FITTING or moved.max() > lost * GEH_LIMIT)

    def is_reached(self, current: Candidate, *, is_stuck: bool) -> bool:
        """Return whether a new fit would change little, and the routes are a settled equilibrium."""
        return not self._is_worth_fitting(current) and self.equilibrium.is_reached(current, is_stuck=is_stuck)

    def drive(self, proposed: Proposed, name: str, current: Candidate) -> Candidate:
        """Drive a step. One with another demand begins a new search for its routes."""
        if proposed.plan.world is current.plan.world:
            self._driven = self.equilibrium
            trial = self.equilibrium.drive_uncertified(proposed, name, current)
            self.bottlenecks.learn(trial.runs[-1], self._cell(self.sample))
            if self.equilibrium.is_promising(trial) and not self._is_worth_fitting(trial):
                self.equilibrium.certify(trial)
            return trial
        driver = replace(self.equilibrium.trials.driver, rounds=[])
        # Routes carried over from another demand seldom pass, and a certificate that is denied costs many runs.
        self._driven = Equilibrium.from_own_routes(driver, proposed.plan.scenario, driver.next_seed, needs_a_step=True)
        self.bottlenecks.learn(self._driven.best.runs[-1], self._cell(self._proposed))
        return self._driven.best

    def judge(self, trial: Candidate, current: Candidate, step_size: float) -> Outcome:
        """Keep another demand unless it locks the streets up. Judge any other step as the equilibrium does."""
        if self._driven is self.equilibrium:
            return self.equilibrium.judge(trial, current, step_size)
        if trial.is_void > current.is_void:
            self.earlier.append(trial)
            self.equilibrium.trials.driver.next_seed = self._driven.trials.driver.next_seed
            return Outcome.TAKEN_BACK
        self.earlier += self.equilibrium.candidates
        self._follow(self._driven, self._proposed)
        return Outcome.FITTING

    def fall_back(self, current: Candidate) -> Candidate:
        """Return the routes before the step."""
        return self.equilibrium.fall_back(current)

    def estimation(self, at: Candidate, routes: RouteSet | None = None) -> Estimation:
        """Set up the least squares from the runs of some routes. With other `routes`, it foresees those."""
        from scipy.sparse import csr_array, diags_array

        cell, trips, prior, runs = self._cell(self.sample), self.trips, self.cells.prior, at.runs[-2:]
        per_trip = csr_array((1 / trips[cell], (np.arange(len(cell)), cell)), (len(cell), len(trips)))
        shares = sum(self._counts.passes(_arrivals(run, routes), len(cell)) for run in runs) @ per_trip / len(runs)
        if self._shares is not None:
            shares = shares + self._shares @ diags_array(1.0 * (trips == 0))
        loads = self.bottlenecks.loads(routes or planned_routes(runs[-1]), cell) @ per_trip
        # The prior's own congestion is the user's statement, so a bottleneck only limits what is added to it.
        limits = np.maximum([*self.bottlenecks.limits.values()], loads @ prior.trips * prior.is_known)
        return Estimation(prior, shares, self._background, self._counts.counted, loads, limits, at.regret / NEAR)

    def _cell(self, sample: Sample) -> Ints:
        return self.cells.cell[sample.original]


def _keys(sample: Sample) -> list[tuple[int, int]]:
    return list(zip(sample.original.tolist(), sample.copy.tolist(), strict=True))


def _arrivals(run: Replication, routes: RouteSet | None) -> Traversals:
    """Return when the vehicles reach each link, had no queue held them up beyond what is tolerated.

    A count is what got through. Fitting that in a jam would add trips without end. Vehicles that are given other
    `routes` are expected at the run's mean link times.
    """
    measured, scenario, end_s = run.measured, run.plan.scenario, run.plan.world.end_s
    driven, timed = measured.routes.take(measured.route), Traversals.measured(run)
    routes, marks = routes or driven, np.random.default_rng(0).random(len(scenario.network))
    stays = routes.totals(marks) == driven.totals(marks)
    usual, free = (
        Traversals.expected(routes, measured.depart_s, time_s)
        for time_s in (run.link_time_s, scenario.uncalibrated_curves.free_s)
    )
    entered_s = usual.entered_s.copy()
    was_timed = stays & ~measured.teleported
    entered_s[was_timed[usual.vehicle]] = timed.entered_s[was_timed[timed.vehicle]]
    tolerated_s = np.maximum(routes.totals(scenario.uncalibrated_curves.free_s), JAMMED_S)
    latest_s = free.entered_s + (measured.stop_time_s + tolerated_s)[free.vehicle]
    arrivals = replace(usual, entered_s=np.fmin(entered_s, latest_s))
    return arrivals if end_s is None or scenario.settings.drain else arrivals.only(arrivals.entered_s < end_s)
