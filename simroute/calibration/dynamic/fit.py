"""The queue model's fit to SUMO's runs. It proposes routes, and stores those that SUMO's runs selected."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simroute.assignment.candidates import Candidate, Proposed
from simroute.assignment.driver import Driver
from simroute.assignment.plans import fleets_of, planned_routes, with_vehicle_routes
from simroute.calibration.dynamic.residuals import Residuals, fit_physics, most_telling, offsets_near, residuals_of
from simroute.calibration.electric_fit import refit_electric
from simroute.calibration.fuel_fit import refit_fuel
from simroute.calibration.static.fit import refit_curves
from simroute.model.observed.fitted import Fitted
from simroute.model.observed.queue_fit import Anchor, QueueFit
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.routing.vehicle_routes import following_schedules
from simroute.model.scenario import Scenario
from simroute.planning.dynamic.equilibrium import FIRST_RADIUS, trust_region
from simroute.planning.dynamic.planner import fingerprint, improve, predicted, problem_of
from simroute.planning.dynamic.problem import Problem
from simroute.planning.dynamic.starts import choices_by_class, following
from simroute.planning.threads import side_by_side

# A fit sees the runs of the routes in question, the very first run, and a run from each of this many last rounds.
LATEST_ROUNDS = 5


class QueueModelFit:
    """The queue model's present fit, and its residuals in the runs that it was last fitted to."""

    def __init__(self, scenario: Scenario, driver: Driver) -> None:
        self._scenario, self._driver = scenario, driver
        self._fitted, self._residuals = scenario.fitted, list[Residuals]()

    def refit(self, about: Sequence[Candidate]) -> list[Replication]:
        """Fit the queue parameters and energy curves, above all to these routes' runs. Return the runs used."""
        rounds = self._driver.rounds
        latest = [runs[-1] for runs in (rounds[0], *rounds[-LATEST_ROUNDS:]) if not runs[-1].probes]
        own = {run.key: run for candidate in about for run in candidate.runs[-2:]}
        runs, problem = (
            [*{run.key: run for run in latest if run.key not in own}.values(), *own.values()],
            self.problem(0),
        )
        self._fitted = replace(
            self._fitted,
            queues=QueueFit(fit_physics(problem, most_telling(problem, runs))),
            fuel=refit_fuel(self._scenario, [run for run in runs if not run.gridlocked] or runs),
            electric=refit_electric(self._scenario, runs) or self._fitted.electric,
        )
        self._residuals = side_by_side(self._scenario, partial(residuals_of, self.problem(0)), runs)
        return runs

    def problem(self, rate: float, like: Replication | None = None) -> Problem:
        """Return the model at one rate, with the offsets that hold for routes `like` those of a run."""
        problem = problem_of(self._scenario.replace(fitted=self._fitted), rate)
        return problem if like is None else problem.with_offsets([(1.0, offsets_near(problem, like, self._residuals))])

    def predict(self, candidate: Candidate) -> Plan:
        """Return a candidate's routes as a plan, with the times that the model predicts."""
        return predicted(self.problem(candidate.plan.penetration, candidate.runs[-1]), candidate.plan)

    def keeping(self, kept: Mapping[float, Candidate]) -> Fitted:
        """Fit both planners to these routes, and keep them as the plans for their rates."""
        runs, last = self.refit(list(kept.values())), [candidate.runs[-1] for candidate in kept.values()]

        def anchor(rate: float) -> Anchor:
            problem, plan = self.problem(rate), kept[rate].plan
            choices, offsets = (
                choices_by_class(predicted(problem, plan)),
                offsets_near(problem, kept[rate].runs[-1], self._residuals),
            )
            total = self._scenario.demand.total
            return Anchor(
                rate, fingerprint(problem), choices, offsets, total, plan.vehicle_routes, {}, plan.members_seed
            )

        assert self._fitted.queues is not None
        queues = replace(self._fitted.queues, anchors=tuple(side_by_side(self._scenario, anchor, sorted(kept))))
        rounds = [[run for run in runs if run not in last], last]
        return replace(self._fitted, queues=queues, curves=refit_curves(self._scenario, rounds, None))


@dataclass(eq=False)
class ModelSteps:
    """A `Proposal`: the fleets' routes in the model's equilibrium, within a trust region around the present ones."""

    fit: QueueModelFit
    name: str = "queue model"

    def __call__(self, start: Candidate, step_size: float) -> Proposed:
        return self._proposed(start, 2 * FIRST_RADIUS * step_size, [fleet.name for fleet in fleets_of(start.plan)])

    def unbounded(self, start: Candidate) -> Proposed:
        """Propose the model's equilibrium with no trust region, for every class that chooses its routes."""
        names = [who.name for who in start.plan.classes]
        return self._proposed(start, np.inf, list(filter(start.plan.scenario.adapts, names)))

    def _proposed(self, start: Candidate, radius: float, class_names: Sequence[str]) -> Proposed:
        self.fit.refit([start])
        run, given = start.runs[-1], start.plan
        problem = self.fit.problem(given.penetration, run)
        pool = following(problem, given)
        plan = improve(problem, pool, trust_region(problem.link_vehicles(pool), radius))
        if not plan.convergence.meets_cap:
            return Proposed(given)
        assert given.vehicle_routes is not None
        population, schedules = given.population(run.seed), {name: plan.schedules[name] for name in class_names}
        routes = following_schedules(given.scenario, population, given.vehicle_routes, schedules)
        proposed = with_vehicle_routes(run, planned_routes(run, replace(given, vehicle_routes=routes)))
        return Proposed(replace(proposed, link_time_s=plan.link_time_s))
