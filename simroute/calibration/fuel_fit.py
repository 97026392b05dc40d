"""Fitting the fuel curve to the fuel that whole trips took."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simroute.model.arrays import Floats
from simroute.model.fuel import FuelModel
from simroute.model.network import Network
from simroute.model.routes import RouteSet

TYPICAL_MPH = 30.0
# Idling in g/s, then ln(g/mi) at the typical speed with its slope and bend: a petrol car, loosely held.
_CENTRE = np.array([0.5, np.log(55.0), 0.0, 0.1])
_SPREAD = np.array([0.5, 2.0, 0.5, 0.2])
_ROUTE_SPREAD, _VEHICLE_SPREAD = 0.02, 0.1


@dataclass(frozen=True, eq=False)
class FuelObservations:
    """One run: each route's vehicles and their mean grams, and the link times that they met."""

    routes: RouteSet
    vehicles: Floats
    grams: Floats
    link_time_s: Floats


def fit_fuel(like: FuelModel, network: Network, runs: Sequence[FuelObservations]) -> FuelModel | None:
    """Equation (3) to the second power, plus idling, which a polynomial of speed cannot express in a queue.

    Returns None where no fuel was burnt, as with electric cars. The price and the speed cap are those of `like`.
    """
    from scipy.optimize import least_squares

    usable = [(run, run.grams > 0) for run in runs if np.any(run.grams > 0)]
    if not usable:
        return None

    def model(parameters: Floats) -> FuelModel:
        idle, level, slope, bend = parameters.tolist()
        coefficients = (level - slope + bend, (slope - 2 * bend) / TYPICAL_MPH, bend / TYPICAL_MPH**2)
        return replace(like, coefficients=coefficients, idle_g_per_s=idle, grams_per_mile=None)

    def residuals(parameters: Floats) -> Floats:
        fuel, parts = model(parameters), [(parameters - _CENTRE) / _SPREAD]
        for run, mask in usable:
            grams = run.routes.totals(fuel.grams(network.length_m, run.link_time_s, network.grade_percent))[mask]
            spread = np.sqrt(_ROUTE_SPREAD**2 + _VEHICLE_SPREAD**2 / run.vehicles[mask])
            parts.append((grams - run.grams[mask]) / (spread * np.average(run.grams[mask], weights=run.vehicles[mask])))
        return np.concatenate(parts)

    return model(least_squares(residuals, _CENTRE, bounds=([0, -5, -5, -2], [50, 12, 5, 2])).x)
