"""Fitting the fuel curve to the fuel that whole trips took."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simroute.model.basics.arrays import Floats, Ints, ratio, weighted_quantile
from simroute.model.basics.units import MPH
from simroute.model.fuel import FuelModel
from simroute.model.network import Network
from simroute.model.observed.replication import Replication
from simroute.model.routing.routes import RouteSet
from simroute.model.scenario import Scenario
from simroute.model.vehicles.vehicle_types import is_electric

# The curve is written around this speed, so that its level, slope and bend can be fitted apart.
TYPICAL_MPH = 30.0
# Idling in g/s, then ln(g/mi) at the typical speed with its slope and bend: a petrol car, loosely held.
_CENTRE = np.array([0.5, np.log(40.0), 0.0, 0.1])
_SPREAD = np.array([0.5, 2.0, 0.3, 0.1])
# Trips of one route and time differ by about this share of the mean, through their drivers.
_TRIP_SPREAD = 0.1
# The curve's shape is only roughly right, so ever more trips must not make the fit ever more certain of it.
MOST_EVIDENCE = 500
# The curve says nothing beyond the speeds seen. Its cap is this factor above the speed of this share of the distance.
_CAP_MARGIN, _CAP_QUANTILE = 1.1, 0.9


@dataclass(frozen=True, eq=False)
class FuelObservations:
    """The fuel data of one run: each metered trip's route, seconds on the road and grams, and the mean link times."""

    routes: RouteSet
    route: Ints
    driving_s: Floats
    grams: Floats
    link_time_s: Floats


def link_times_s(run: Replication) -> Floats:
    """Return a run's link times: as measured, and as planned where nobody drove."""
    return np.where(run.measured.observed > 0, np.maximum(run.measured.link_time_s, 0.01), run.plan.link_time_s)


def refit_fuel(scenario: Scenario, runs: Sequence[Replication]) -> FuelModel | None:
    """Fit the fuel curve to these runs. Return None where no fuel was burnt."""
    seen = []
    for run in runs:
        measured = run.measured
        known, driving_s = np.isfinite(measured.fuel_g), measured.time_s - measured.wait_s
        known &= (measured.vehicle_class == 0) | (not is_electric(scenario.cav_attributes))
        time_s = link_times_s(run)
        seen.append(
            FuelObservations(measured.routes, measured.route[known], driving_s[known], measured.fuel_g[known], time_s)
        )
    return fit_fuel(scenario.fuel, scenario.network, seen)


def fit_fuel(like: FuelModel, network: Network, runs: Sequence[FuelObservations]) -> FuelModel | None:
    """Fit the paper's equation (3) to the second power, plus idling, which no polynomial of speed gives in a queue.

    The speed cap is set just above the speeds seen. Returns None where no fuel was burnt, as with electric cars.
    """
    from scipy.optimize import least_squares

    grams = np.concatenate([run.grams for run in runs])
    if not grams.any():
        return None
    links = np.concatenate([run.routes.links for run in runs])
    speeds = np.concatenate([ratio(network.length_m, run.link_time_s)[run.routes.links] for run in runs]) / MPH
    cap = float(
        np.clip(_CAP_MARGIN * weighted_quantile(speeds, network.length_m[links], _CAP_QUANTILE), 1, like.speed_cap_mph)
    )
    spread = _TRIP_SPREAD * grams.mean() * np.sqrt(max(len(grams) / MOST_EVIDENCE, 1))

    def moving(level: float, slope: float, bend: float) -> FuelModel:
        coefficients = (level - slope + bend, (slope - 2 * bend) / TYPICAL_MPH, bend / TYPICAL_MPH**2)
        return replace(like, coefficients=coefficients, speed_cap_mph=cap, idle_g_per_s=0.0, grams_per_mile=None)

    def residuals(parameters: Floats) -> Floats:
        fuel = moving(*parameters[1:])
        fitted = [
            run.routes.totals(fuel.grams(network.length_m, run.link_time_s, network.grade_percent))[run.route]
            + parameters[0] * run.driving_s
            for run in runs
        ]
        return np.append((np.concatenate(fitted) - grams) / spread, (parameters - _CENTRE) / _SPREAD)

    idle, *shape = least_squares(residuals, _CENTRE, bounds=([0, -5, -5, -2], [50, 12, 5, 2])).x.tolist()
    return replace(moving(*shape), idle_g_per_s=idle)
