"""Fitting the electric CAVs' energy to the watt-hours that whole trips took."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simroute.calibration.fuel_fit import MOST_EVIDENCE, link_times_s
from simroute.model.electric import ENERGY_TERMS, ElectricModel, energy_terms
from simroute.model.observed.replication import Replication
from simroute.model.scenario import Scenario
from simroute.model.vehicles.vehicle_types import is_electric

# Each figure may be off by about its own size, and trips of one route and time differ by this share of the mean.
_TRIP_SPREAD = 0.05


def refit_electric(scenario: Scenario, runs: Sequence[Replication]) -> ElectricModel | None:
    """Fit the electricity model to these runs. Return None where no CAV is electric."""
    from scipy.optimize import lsq_linear

    if not is_electric(scenario.cav_attributes):
        return None
    network, trips, watt_hours = scenario.network, [], []
    for run in runs:
        measured = run.measured
        known = np.flatnonzero(np.isfinite(measured.electricity_wh) & (measured.vehicle_class > 0))
        per_link = energy_terms(network.length_m, link_times_s(run), network.grade_percent)
        terms = [measured.routes.totals(term)[measured.route[known]] for term in per_link[:-1]]
        trips.append(np.column_stack([*terms, (measured.time_s - measured.wait_s)[known]]))
        watt_hours.append(measured.electricity_wh[known])
    if not trips or not len(seen := np.concatenate(watt_hours)):
        return None
    guess = np.array([getattr(scenario.electric, name) for name in ENERGY_TERMS])
    spread = _TRIP_SPREAD * np.abs(seen).mean() * np.sqrt(max(len(seen) / MOST_EVIDENCE, 1))
    typical = np.array([getattr(ElectricModel(), name) for name in ENERGY_TERMS])
    matrix = np.vstack([np.concatenate(trips) / spread, np.diag(1 / typical)])
    fitted = lsq_linear(matrix, np.append(seen / spread, guess / typical), bounds=(typical / 100, np.inf)).x
    values = dict(zip(ENERGY_TERMS, fitted.tolist(), strict=True))
    return replace(scenario.electric, **values | {"descent_wh_per_m": min(fitted[2], fitted[3]).item()})
