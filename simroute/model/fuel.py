"""Fuel use as a function of a link's mean speed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial as poly

from simroute.errors import InputError
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.basics.units import MILE, MPH

PETROL_GRAMS_PER_GALLON = 2809.0  # 742 g/l


@dataclass(frozen=True, kw_only=True)
class FuelModel:
    """A car's fuel use by speed and grade: the paper's equation (3), or an energy model of your own.

    Parameters
    ----------
    coefficients
        θ0 to θ4: the logarithm of grams per mile is this polynomial of the speed in mph.
    grade_coefficient
        θ5, per percent of grade.
    speed_cap_mph
        Faster links are charged as if driven at this speed, since the polynomial explodes above it.
    idle_g_per_s
        Fuel burnt per second on top of that. Zero in the paper; a fit to SUMO sets it.
    dollars_per_gallon, grams_per_gallon
        The fuel's price and density.
    grams_per_mile
        Your own smooth, positive function of arrays (speed in mph, grade in percent). It replaces the coefficients.

    Examples
    --------
    >>> import simroute
    >>> own = simroute.FuelModel(grams_per_mile=lambda mph, grade: 80 + 0.01 * mph**2)
    >>> own.rate(np.array([50.0]), np.zeros(1)).tolist()
    [105.0]
    >>> scenario = simroute.load("braess").replace(fuel=own)
    """

    coefficients: tuple[float, ...] = (6.80, -1.4e-1, 3.92e-3, -5.20e-5, 2.57e-7)
    grade_coefficient: float = 1.37e-1
    speed_cap_mph: float = 90.0
    idle_g_per_s: float = 0.0
    dollars_per_gallon: float = 2.75
    grams_per_gallon: float = PETROL_GRAMS_PER_GALLON
    grams_per_mile: Callable[[Floats, Floats], Floats] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", tuple(map(float, self.coefficients)))
        if not 1 <= len(self.coefficients) <= 5:
            raise InputError("fuel: give one to five coefficients, for the powers 0 to 4 of the speed")
        if not (0 < self.speed_cap_mph < np.inf and self.grams_per_gallon > 0):
            raise InputError("fuel: speed_cap_mph and grams_per_gallon must be positive")
        if not (self.idle_g_per_s >= 0 and self.dollars_per_gallon >= 0):
            raise InputError("fuel: idle_g_per_s and dollars_per_gallon must not be negative")
        speeds = np.linspace(self.speed_cap_mph / 100, self.speed_cap_mph, 100)
        with np.errstate(all="ignore"):
            rates = self.rate(speeds, np.zeros(100))
        if not np.all(np.isfinite(rates) & (rates > 0)):
            raise InputError("fuel: the model must give a positive, finite figure at every speed up to its cap")

    def rate(self, speed_mph: Floats, grade_percent: Floats) -> Floats:
        """Compute the fuel used per mile, without idling.

        Parameters
        ----------
        speed_mph, grade_percent
            Arrays of mean speeds and grades.

        Returns
        -------
        numpy.ndarray
            Grams per mile.

        Examples
        --------
        >>> FuelModel().rate(np.array([60.0]), np.zeros(1)).round()
        array([101.])
        """
        speed = np.minimum(speed_mph, self.speed_cap_mph)
        if self.grams_per_mile is not None:
            return np.broadcast_to(np.asarray(self.grams_per_mile(speed, grade_percent), float), speed.shape)
        return np.exp(poly.polyval(speed, self.coefficients) + self.grade_coefficient * grade_percent)

    def grams(self, length_m: Floats, time_s: Floats, grade_percent: Floats) -> Floats:
        """Compute the fuel that one vehicle uses on each link, with idling.

        Parameters
        ----------
        length_m, time_s, grade_percent
            Each link's length, travel time and grade.

        Returns
        -------
        numpy.ndarray
            Grams on each link. A link of zero length or zero time costs none.
        """
        driven = (length_m > 0) & (time_s > 0)
        speed = np.where(driven, ratio(length_m, time_s) / MPH, self.speed_cap_mph)
        return driven * (length_m / MILE * self.rate(speed, grade_percent) + self.idle_g_per_s * time_s)

    def dollars(self, grams: float) -> float:
        """Compute the price of an amount of fuel.

        Parameters
        ----------
        grams
            The fuel's mass.

        Returns
        -------
        float
            Its price in dollars.
        """
        return grams / self.grams_per_gallon * self.dollars_per_gallon
