"""What a fit of the demand ended with, in the same form for SUMO and for a link table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simroute.calibration.demand.bottlenecks import FULL, queue_roads
from simroute.calibration.demand.factors import Estimation
from simroute.calibration.demand.in_sumo import FittedEquilibrium
from simroute.calibration.demand.static import MatrixFit, static_counts
from simroute.evidence.counts import simulated_counts
from simroute.evidence.unmet_counts import Diagnosis
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.classes import HUMAN
from simroute.model.observed.counts import Counts
from simroute.model.observed.replication import Replication
from simroute.model.observed.traversals import Traversals


@dataclass(frozen=True, eq=False)
class FitOutcome:
    """The last least squares, and the traffic that its demand gave.

    Attributes
    ----------
    cells
        For each: its ``origin`` and ``destination``, its ``prior`` and ``fitted`` trips, their mean ``length_m``, and
        the ``counted_share`` of them that passes a count.
    """

    estimation: Estimation
    diagnosis: Diagnosis
    cells: pd.DataFrame

    def cross_validated(self) -> Floats | None:
        """Predict each count from a fit that has not seen its road, or return None if only one road is counted."""
        found, fit = self.diagnosis, self.estimation
        if len(np.unique(found.counts.link)) < 2:
            return None
        # What leaving a road out changes in the least squares is added to what was simulated there.
        return (fit.cross_validated(found.counts.link) + found.simulated - fit.expected(fit.trips)).clip(0)

    @classmethod
    def in_sumo(cls, goal: FittedEquilibrium, counts: Counts, runs: Sequence[Replication]) -> "FitOutcome":
        """Collect the outcome from the runs that judged the last routes."""
        cells, run, fit, trips = goal.cells, runs[0], goal.estimation(goal.best), goal.trips
        cell, scenario, measured = cells.cell[goal.sample.original], run.plan.scenario, run.measured
        own = goal.own.measured

        def mean(per_vehicle: Floats, otherwise: Floats | float = 0.0) -> Floats:
            return ratio(np.bincount(cell, per_vehicle, len(trips)), trips, otherwise)

        prior_m = np.bincount(cells.cell, own.routes.totals(scenario.network.length_m)[own.route]) / cells.prior.trips
        length_m, time_s = (
            measured.routes.totals(per_link)[measured.route]
            for per_link in (scenario.network.length_m, run.link_time_s)
        )
        is_counted = counts.passes(Traversals.reached(run), len(cell)).sum(axis=0) > 0
        origin, destination = cells.pairs[cells.pair].T
        table = pd.DataFrame(
            {"origin": origin, "destination": destination, "prior": cells.prior.trips, "fitted": trips}
        )
        table = table.assign(length_m=mean(length_m, prior_m), counted_share=mean(is_counted))
        legs, demand, ends = run.plan.world.trips, scenario.demand, np.full((len(trips), 3), -1)
        pair, is_bound = legs.leg_pair[legs.first_leg[:-1]], np.diff(legs.first_leg) > 1
        ends[cell] = np.column_stack(
            [np.where(is_bound, -1, demand.mode[pair]), demand.origin[pair], demand.destination[pair]]
        )
        held_at, roads = np.full(len(trips), -1), queue_roads(run.plan.world)
        for row, (link, _) in enumerate(goal.bottlenecks.limits):
            if (loading := fit.loads[[row]].toarray()[0]) @ trips >= FULL * fit.limits[row]:
                held_at[loading > 0] = roads[link]
        traffic = simulated_counts(counts, runs), fit.shares, trips, ends, held_at
        return cls(fit, Diagnosis(counts, *traffic, scenario.network, run.link_time_s.clip(0), mean(time_s)), table)

    @classmethod
    def static(cls, found: MatrixFit, counts: Counts) -> "FitOutcome":
        """Collect the outcome from the fitted matrix's equilibrium."""
        plan, fit = found.plan, found.estimation
        network, demand, routes = plan.scenario.network, plan.scenario.demand, plan.routes[HUMAN]
        is_counted = routes.totals(np.isin(np.arange(len(network)), counts.link) * 1.0) > 0
        names = {end: [demand.zone_names[node] for node in getattr(demand, end)] for end in ("origin", "destination")}
        table = pd.DataFrame(names | {"prior": fit.prior.trips, "fitted": demand.flow})
        table["length_m"] = routes.pair_means(network.length_m)
        table["counted_share"] = np.bincount(routes.pair, routes.probability * is_counted, len(demand))
        ends = np.column_stack([demand.mode, demand.origin, demand.destination])
        cost_s = plan.link_time_s + network.surcharge_s
        traffic = static_counts(counts, plan), fit.shares, demand.flow, ends, np.full(len(demand), -1)
        return cls(fit, Diagnosis(counts, *traffic, network, cost_s, routes.pair_means(cost_s)), table)
