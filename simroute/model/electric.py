"""An electric car's energy as a function of a link's length, grade and mean speed."""

import math
from dataclasses import dataclass

import numpy as np

from simroute.errors import InputError
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.basics.units import MILE, MPH
from simroute.model.fuel import FuelModel

ENERGY_TERMS = ("rolling_wh_per_m", "drag_wh_per_m", "climb_wh_per_m", "descent_wh_per_m", "idle_wh_per_s")
# Drag is stated at this speed in m/s.
DRAG_SPEED = 25.0


@dataclass(frozen=True, kw_only=True)
class ElectricModel:
    """An electric car's use of energy, in watt-hours from the battery.

    Until calibration fits them, the figures follow from a car of 1.8 t.

    Parameters
    ----------
    rolling_wh_per_m, drag_wh_per_m
        Energy per metre driven. Drag is stated at 25 m/s, and goes with the square of the speed.
    climb_wh_per_m, descent_wh_per_m
        Energy spent per metre of height gained, and won back per metre lost. Little is lost downhill, since most of
        the height goes into rolling and drag without passing through the battery.
    idle_wh_per_s
        Energy per second, moving or not. It also stands for the stops that a slow trip has.
    dollars_per_kwh
        The price of electricity.

    Examples
    --------
    A level kilometre in 40 s:

    >>> ElectricModel().watt_hours(np.array([1000.0]), np.array([40.0]), np.zeros(1)).round().tolist()
    [121.0]
    """

    rolling_wh_per_m: float = 0.045
    drag_wh_per_m: float = 0.07
    climb_wh_per_m: float = 5.4
    descent_wh_per_m: float = 4.8
    idle_wh_per_s: float = 0.15
    dollars_per_kwh: float = 0.17

    def __post_init__(self) -> None:
        if not (self.rolling_wh_per_m and all(0 <= figure < math.inf for figure in vars(self).values())):
            raise InputError("electric: no figure may be negative, and rolling_wh_per_m must be above zero")
        if self.descent_wh_per_m > self.climb_wh_per_m:
            raise InputError("electric: a descent cannot win back more than the climb took")

    def watt_hours(self, length_m: Floats, time_s: Floats, grade_percent: Floats) -> Floats:
        """Compute the energy that one vehicle uses on each link.

        Parameters
        ----------
        length_m, time_s, grade_percent
            Each link's length, travel time and grade.

        Returns
        -------
        numpy.ndarray
            Watt-hours on each link. Downhill they may be negative.
        """
        return np.array([getattr(self, name) for name in ENERGY_TERMS]) @ energy_terms(length_m, time_s, grade_percent)

    def __call__(self, speed_mph: Floats, grade_percent: Floats) -> Floats:
        """Compute the energy per mile for routing: without idling, and without what the change of height is worth.

        The height's part is the same on every route of a pair, so the same routes are cheapest without it, and no cost
        is negative.

        Parameters
        ----------
        speed_mph, grade_percent
            Each link's mean speed and grade.

        Returns
        -------
        numpy.ndarray
            Watt-hours per mile.
        """
        drag = self.drag_wh_per_m * (speed_mph * MPH / DRAG_SPEED) ** 2
        lost = (self.climb_wh_per_m - self.descent_wh_per_m) * np.maximum(grade_percent, 0) / 100
        return MILE * (self.rolling_wh_per_m + drag + lost)

    @property
    def for_routing(self) -> FuelModel:
        """This model as the `FuelModel` that the planners minimise, with watt-hours in the place of grams."""
        return FuelModel(grams_per_mile=self, idle_g_per_s=self.idle_wh_per_s)


def energy_terms(length_m: Floats, time_s: Floats, grade_percent: Floats) -> Floats:
    """Return what each of `ENERGY_TERMS` is multiplied by on each link, as an array of terms by links."""
    rise_m, speed = length_m * grade_percent / 100, np.minimum(ratio(length_m, np.maximum(time_s, 0)), 90 * MPH)
    return np.array([length_m, length_m * (speed / DRAG_SPEED) ** 2, rise_m.clip(0), rise_m.clip(max=0), time_s])
