"""Vehicle classes: the humans, and the fleets with their objectives."""

import math
import re
from dataclasses import dataclass

from simroute.errors import InputError, suggest
from simroute.model.basics.arrays import Floats
from simroute.model.options.objectives import OBJECTIVES

HUMAN = "human"
ALL = "all"
BACKGROUND = "background"
SELFISH = "selfish"


@dataclass(frozen=True)
class Fleet:
    """A group of CAVs that are routed together, with one objective.

    Parameters
    ----------
    name
        The fleet's class name in the results: letters, digits, spaces and dashes, but not human, all or background.
    share
        Its weight among the fleets: two fleets of share 1 have half the CAVs each.
    objective
        What it minimises: its own ``time``, its own ``energy``, everyone's time (``social``), or a ``weighted`` sum of
        its own time and fuel. None follows the settings. In a ``selfish`` fleet each vehicle minimises its own time.
    time_weight, fuel_weight
        The ``weighted`` objective is ``time_weight * seconds + fuel_weight * grams``.

    Examples
    --------
    >>> import simroute
    >>> fleets = [simroute.Fleet("taxis", share=3), simroute.Fleet("vans", objective="energy")]
    >>> simroute.load("braess").replace(fleets=fleets).objective
    'time+energy'
    """

    name: str = "cav"
    share: float = 1.0
    objective: str | None = None
    time_weight: float = 1.0
    fuel_weight: float = 1.0

    def __post_init__(self) -> None:
        place = f"fleet '{self.name}'"
        if self.name in (HUMAN, ALL, BACKGROUND) or not re.fullmatch(r"\w[\w -]*", self.name):
            raise InputError(f"{place}: use letters, digits, spaces and dashes, and not human, all or background")
        if self.objective not in (*OBJECTIVES, SELFISH, None):
            raise InputError(f"{place}: no objective '{self.objective}'. {suggest(str(self.objective), OBJECTIVES)}")
        weights = (self.time_weight, self.fuel_weight)
        if not (0 < self.share < math.inf and all(0 <= weight < math.inf for weight in weights) and any(weights)):
            raise InputError(f"{place}: needs a positive share, and weights that are not negative and not both zero")


@dataclass(frozen=True, eq=False)
class VehicleClass:
    """A vehicle class as the planners see it: veh/h per pair, and an objective or ``selfish``.

    Attributes
    ----------
    pce
        The road space of its vehicles, as a factor on each pair's passenger car equivalent.
    first_mode
        What is added to a pair's mode, where the class has roads of its own.
    """

    name: str
    flow: Floats
    objective: str = "selfish"
    time_weight: float = 1.0
    fuel_weight: float = 0.0
    pce: float = 1.0
    first_mode: int = 0
