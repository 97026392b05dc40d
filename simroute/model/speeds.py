"""How fast each kind of vehicle may drive on each road."""

import math
import re
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from simroute.model.arrays import Floats, Ints, ReadOnlyArrays

# SUMO's default car, in m/s.
CAR_TOP_SPEED = 200 / 3.6
# In m/s, and as a factor. A standstill would make times infinite.
SLOWEST = 0.01


def mean_factor(text: str) -> float:
    """The mean of a speedFactor as SUMO writes it: a number, or a normal distribution with or without bounds.

    >>> mean_factor("1.2"), mean_factor("norm(0.9,0.1)"), round(mean_factor("normc(1,0.1,1,2)"), 3)
    (1.2, 0.9, 1.08)
    """
    given = [float(number) for number in re.findall(r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", text)]
    mean, deviation, low, high = given[:4] + [1.0, 0.0, -math.inf, math.inf][len(given) :]
    # Bounds that cut off next to nothing leave the mean as it is written.
    if deviation > 0 and min(mean - low, high - mean) < 3 * deviation:
        normal = NormalDist(mean, deviation)
        if (within := normal.cdf(high) - normal.cdf(low)) > 0:
            mean += deviation**2 * (normal.pdf(low) - normal.pdf(high)) / within
    return max(mean, SLOWEST)


@dataclass(frozen=True, eq=False, kw_only=True)
class Speeds(ReadOnlyArrays):
    """A *kind* is the vehicles of one class, top speed and mean speed factor. `Trips.kind` has each vehicle's.

    No vehicle drives a road faster than ``min(top_speed, its own speed factor * limit)``.

    Attributes
    ----------
    vehicle_class, top_speed, factor
        Per kind: its vClass, its maxSpeed in m/s, and its mean speedFactor.
    limit
        Kinds by links, in m/s: the highest limit that the kind meets on a road at any time, in the lanes that it may
        use. It is infinite on links that are not roads. A desiredMaxSpeed counts here, since SUMO multiplies it by
        the speed factor as it does a limit.
    lanes
        Kinds by links: a bit for each lane of a road that the kind may use, and 0 on other links.
    as_cav
        Per kind: the kind that it becomes as a CAV, where CAVs have a vClass of their own.
    """

    vehicle_class: tuple[str, ...]
    top_speed: Floats
    factor: Floats
    limit: Floats
    lanes: Ints
    as_cav: Ints

    @classmethod
    def of_cars(cls, limit: Floats, lane_count: Ints) -> "Speeds":
        """One kind, SUMO's default car, which may use every lane."""
        return cls(
            vehicle_class=("passenger",),
            top_speed=np.array([CAR_TOP_SPEED]),
            factor=np.ones(1),
            limit=limit[None, :],
            lanes=(1 << lane_count[None, :]) - 1,
            as_cav=np.zeros(1, int),
        )
