"""How CAVs, lorries and buses differ from a human's car: in road space, in the step that SUMO needs, and in engine."""

import re
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from simroute.errors import InputError
from simroute.model.basics.units import JAM_SPACING_M

Attributes = Mapping[str, str]

# SUMO's default car.
DEFAULT_TYPE = "DEFAULT_VEHTYPE"
DEFAULT_CAR = {"tau": 1.0, "sigma": 0.5, "length": 5.0, "minGap": 2.5}
# docs/vehicles.md has their sources.
DRIVING_STYLES: dict[str, Attributes] = {
    "human": {},
    "cautious": {"tau": "1.5", "minGap": "1.5", "sigma": "0", "speedDev": "0"},
    "close": {"tau": "0.6", "minGap": "1", "sigma": "0", "speedDev": "0"},
}
# A queue leaves a signal at this speed in m/s, and dawdling adds this share of sigma times the step to each headway.
# Together they give SUMO's saturation flows for humans and for CAVs, at steps of 1 s and 0.5 s.
LEAVING_SPEED, DAWDLING = 13.0, 0.85
STEPS_S = (1.0, 0.5, 0.2, 0.1)
# Up to this length with its gap, a vehicle is a car.
LONGEST_CAR_M = 8.0
# The emission classes whose electricity SUMO meters. "(El)" is a plug-in hybrid that runs on its battery.
_ELECTRIC = re.compile(r"^(MMPEVEM|Energy)|_BEV|_Electric_|\(El\)$|/e(Bike|Scooter)$", re.IGNORECASE)
# A cut-off that lets a speed factor be 0 or less would make a vehicle that never arrives.
LEAST_SPEED_FACTOR = 0.01


class SpeedFactors(NamedTuple):
    """A type's speed factors: a normal distribution, cut off at both ends."""

    mean: float
    deviation: float
    lowest: float
    highest: float

    def quantile(self, share: float) -> float:
        """Return the factor that this share of the vehicles stay below.

        >>> round(SpeedFactors(1.0, 0.1, 1.0, 2.0).quantile(0.6827), 3)
        1.1
        """
        if self.deviation <= 0:
            return self.mean
        normal = NormalDist(self.mean, self.deviation)
        low, high = normal.cdf(max(self.lowest, LEAST_SPEED_FACTOR)), normal.cdf(self.highest)
        return normal.inv_cdf(min(max(low + share * (high - low), 1e-12), 1 - 1e-12))


def number(attributes: Attributes, name: str, default: float) -> float:
    """Read one attribute of a vType as a number, 0 or more."""
    try:
        value = float(attributes.get(name, default))
    except ValueError:
        value = np.nan
    if not value >= 0 or (value == np.inf and name in attributes):
        raise InputError(f"cav_type: {name} must be a number, 0 or more, not '{attributes[name]}'")
    return value


def headway_s(attributes: Attributes, step_s: float) -> float:
    """Return the saturation headway of this type: the seconds between two vehicles as a queue leaves a signal.

    >>> close, human = headway_s(DRIVING_STYLES["close"], 0.5), headway_s({}, 0.5)
    >>> round(close / human, 2)
    0.59
    """
    tau, sigma, length, gap = (number(attributes, name, usual) for name, usual in DEFAULT_CAR.items())
    return tau + DAWDLING * sigma * step_s + (length + gap) / LEAVING_SPEED


def taking_space(pce: float) -> Attributes:
    """Return a type that is `pce` times the default car in length, gap and tau, and so in road space at any speed."""
    return {name: f"{pce * DEFAULT_CAR[name]:.6g}" for name in ("tau", "length", "minGap")}


def step_length_s(attributes: Attributes, stated_s: float | None) -> float:
    """Return the stated step length, or else the longest that suits the type. One that is too long is refused."""
    tau, model = number(attributes, "tau", np.inf), attributes.get("carFollowModel")
    needed_s = min(tau, 0.1 if model in ("ACC", "CACC") else np.inf)
    step_s = stated_s or next((step for step in STEPS_S if step <= needed_s), STEPS_S[-1])
    if step_s > needed_s:
        cause = f"a tau of {tau:g} s" if tau < step_s else f"the {model} model"
        remedy = f"Lower the configuration's step-length to {needed_s:g} or leave it out" if stated_s else "Raise tau"
        raise InputError(f"cav_type: {cause} cannot be driven in steps of {step_s:g} s. {remedy}")
    return step_s


def in_cars(space_m: Any) -> Any:
    """Return the passenger car equivalent of a length with its gap: 1 for any car, more for lorries and buses."""
    return np.where(np.asarray(space_m) > LONGEST_CAR_M, np.divide(space_m, JAM_SPACING_M), 1.0)


def is_electric(attributes: Attributes) -> bool:
    """Tell whether SUMO meters electricity for this type, and no fuel."""
    return bool(_ELECTRIC.search(attributes.get("emissionClass", "")))
