"""How fast each kind of vehicle may drive on each road."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Floats, Ints, ReadOnlyArrays
from simroute.model.vehicles.vehicle_types import number

# SUMO's default car, in m/s.
CAR_TOP_SPEED = 200 / 3.6
# SUMO's default car, in m/s². Starting from a stop to the speed v loses v / (2 a) seconds.
ACCELERATION = 2.6
DECELERATION = 4.5
# In m/s, and as a factor. A standstill would make times infinite.
SLOWEST = 0.01
# SUMO's default driver dawdles, and so stays this far below the speed that it may drive, though never below this share.
DAWDLING_MPS, LEAST_CRUISING_SHARE = 0.65, 0.8
# Kinds share their routes unless some road takes one of them longer by this share, and by these seconds.
# Drivers of one type differ by as much.
ALIKE_SHARE, ALIKE_S = 0.1, 2.0


def cruising(speed: Any) -> Any:
    """Return the mean speed of a driver who may drive at `speed`, but dawdles."""
    return np.maximum(speed - DAWDLING_MPS, LEAST_CRUISING_SHARE * speed)


def mean_factor(text: str) -> float:
    """Return the mean of a SUMO speedFactor, which is a number or a normal distribution with or without bounds.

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
    """The top speeds and speed limits of each kind of vehicle.

    A *kind* is the vehicles of one class, top speed and mean speed factor. `Trips.kind` has each vehicle's.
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
    group
        Per kind: a number that it shares with the kinds that take about as long on every road. The commonest has 0.
    stated
        Per link: the limit that the network states for a road or a turn, which first guesses assume.
    """

    vehicle_class: tuple[str, ...]
    top_speed: Floats
    factor: Floats
    limit: Floats
    lanes: Ints
    as_cav: Ints
    group: Ints
    stated: Floats

    def extra_s(self, length_m: Floats) -> Floats:
        """Return, as kinds by links, how much longer a lone vehicle takes than a default car at the stated limit."""
        limit = np.where(np.isfinite(self.limit), self.limit, self.stated)
        kind_speed = np.minimum(self.top_speed[:, None], self.factor[:, None] * limit)
        return np.asarray(length_m / cruising(kind_speed) - length_m / cruising(np.minimum(self.stated, CAR_TOP_SPEED)))

    def of_cavs(self, attributes: Mapping[str, str]) -> "Speeds":
        """Return the speeds that each kind has as a CAV with these vType attributes, in the same rows."""
        limit, desired = self.limit[self.as_cav], max(number(attributes, "desiredMaxSpeed", np.inf), SLOWEST)
        top_speed, factor = self.top_speed, self.factor
        if "maxSpeed" in attributes:
            top_speed = np.full_like(top_speed, max(number(attributes, "maxSpeed", np.inf), SLOWEST))
        if "speedFactor" in attributes:
            factor = np.full_like(factor, mean_factor(attributes["speedFactor"]))
        return replace(
            self,
            vehicle_class=tuple(self.vehicle_class[kind] for kind in self.as_cav),
            top_speed=top_speed,
            factor=factor,
            limit=np.where(np.isfinite(limit), np.minimum(limit, desired), np.inf),
            lanes=self.lanes[self.as_cav],
        )

    @classmethod
    def of_cars(cls, limit: Floats, lane_count: Ints) -> "Speeds":
        """Build the speeds of a single kind, SUMO's default car, which may use every lane."""
        return cls(
            vehicle_class=("passenger",),
            top_speed=np.array([CAR_TOP_SPEED]),
            factor=np.ones(1),
            limit=limit[None, :],
            lanes=(1 << lane_count[None, :]) - 1,
            as_cav=np.zeros(1, int),
            group=np.zeros(1, int),
            stated=limit,
        )
