"""The fit of a link table's matrix: the static user equilibrium and the least squares, in turn."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simroute.calibration.demand.factors import Estimation, Prior, deviations
from simroute.model.basics.arrays import Floats
from simroute.model.classes import HUMAN
from simroute.model.observed.counts import Counts
from simroute.model.observed.fitted import Fitted
from simroute.model.plan import Plan
from simroute.model.scenario import Scenario
from simroute.notes import Progress, muted
from simroute.planning.static.planner import StaticPlanner

# The equilibria on the way need be no closer than this relative gap.
ROUGH_GAP = 1e-5
# It ends once a step moves the counts by less than this, as a root mean square of deviations.
SETTLED = 0.05


@dataclass(frozen=True, eq=False)
class MatrixFit:
    """The equilibria of the prior and of the fitted matrix, and the least squares on the latter's routes."""

    before: Plan
    plan: Plan
    estimation: Estimation


def static_counts(counts: Counts, plan: Plan) -> Floats:
    """Return the vehicles that a static plan sends past each count in its period."""
    return plan.vehicle_flow[counts.link] * counts.hours


def fit_matrix(scenario: Scenario, counts: Counts, iterations: int, progress: Progress) -> MatrixFit:
    """Fit the pairs' flows to the counts. Routes respond to them, so a step that misses by more halves the next."""
    demand, planner = scenario.demand, StaticPlanner()
    prior = Prior(demand.flow, [demand.origin, demand.destination, np.arange(len(demand))], demand.is_known)
    rough = scenario.with_settings(gap=max(scenario.settings.target_gap, ROUGH_GAP))

    def solved(on: Scenario, flow: Floats) -> Plan:
        fitted = Fitted(curves=on.fitted.curves, fuel=on.fitted.fuel, cav_pce=on.fitted.cav_pce)
        return planner.plan(on.replace(demand=replace(demand, flow=flow, is_known=True), fitted=fitted), 0.0)

    def estimation(plan: Plan) -> Estimation:
        background = scenario.network.background[counts.link] * counts.hours
        return Estimation(prior, _shares(plan, counts), background, counts.counted)

    def apart(plan: Plan, vehicles: Floats) -> float:
        return float(np.sqrt(np.mean(deviations(static_counts(counts, plan), vehicles) ** 2)))

    with muted():
        before = best = plan = solved(rough, demand.flow)
        step_size = 1.0
        for iteration in range(iterations):
            progress("Fitting the matrix", iteration / iterations)
            last, flow = plan, plan.scenario.demand.flow
            plan = solved(rough, flow + step_size * (estimation(plan).trips - flow))
            if apart(plan, counts.counted) > apart(last, counts.counted):
                step_size /= 2
            best = min(best, plan, key=lambda one: apart(one, counts.counted))
            if apart(plan, static_counts(counts, last)) < SETTLED:
                break
    best = solved(scenario, best.scenario.demand.flow)
    return MatrixFit(before, best, estimation(best))


def _shares(plan: Plan, counts: Counts) -> Any:
    """Return a sparse matrix of counts by pairs: the vehicles that one more veh/h of the pair adds to the count."""
    from scipy.sparse import csr_array, diags_array

    routes, network = plan.routes[HUMAN], plan.scenario.network
    route = np.repeat(np.arange(len(routes)), np.diff(routes.first_link))
    shape = len(network), len(plan.scenario.demand)
    on_links = csr_array((routes.probability[route], (routes.links.astype(np.int64), routes.pair[route])), shape)
    return diags_array(counts.hours) @ on_links[counts.link]
