"""What SUMO networks and link tables share: the capacity of a lane, and movements packed for the queue model."""

from dataclasses import dataclass, field

import numpy as np

from simroute.model.basics.units import HOUR, JAM_SPACING_M
from simroute.model.roads.queue_network import QueueNetwork
from simroute.model.roads.signals import Spell
from simroute.model.roads.speeds import SLOWEST

# SUMO's default car reacts in 1 s, which dawdling stretches.
HEADWAY_S = 1.25


def lane_capacity(speed: float, headway_s: float = HEADWAY_S) -> float:
    """Return the capacity in veh/h of one uninterrupted lane at this speed."""
    return HOUR / (headway_s + JAM_SPACING_M / speed)


@dataclass
class Movement:
    """One link's entries in the arrays of `QueueNetwork`."""

    road: int = -1
    lanes: list[int] = field(default_factory=list)
    base_s: float = 0.0
    crossing_s: float = 0.0
    headway_s: float = 0.0
    stop_loss_s: float = 0.0
    cycle_s: float = 0.0
    repeat_s: float = 0.0
    extension_s: float = 0.0
    responsive: tuple[str, int] | None = None
    greens: list[Spell] = field(default_factory=list)
    foes: list[int] = field(default_factory=list)
    overtaking: bool = False
    signs: list[tuple[float, float]] = field(default_factory=list)


def queue_network(movements: list[Movement], storage: list[float], users: list[int]) -> QueueNetwork:
    """Build a `QueueNetwork` from a movement per link, each lane's storage in cars, and who may use each lane."""

    def column(name: str) -> np.ndarray:
        return np.array([getattr(movement, name) for movement in movements])

    def firsts(name: str) -> np.ndarray:
        return np.cumsum([0, *(len(getattr(movement, name)) for movement in movements)])

    greens = np.array([spell for movement in movements for spell in movement.greens], float).reshape(-1, 3)
    signs = np.array([step for movement in movements for step in movement.signs], float).reshape(-1, 2)
    return QueueNetwork(
        road=column("road"),
        first_lane=firsts("lanes"),
        lanes=np.array([lane for movement in movements for lane in movement.lanes], int),
        lane_storage=np.array(storage, float),
        lane_users=np.array(users, int),
        base_s=column("base_s"),
        crossing_s=column("crossing_s"),
        headway_s=column("headway_s"),
        stop_loss_s=column("stop_loss_s"),
        cycle_s=column("cycle_s"),
        first_green=firsts("greens"),
        green_begin_s=greens[:, 0],
        green_end_s=greens[:, 1],
        green_yields=greens[:, 2] > 0,
        first_foe=firsts("foes"),
        foes=np.array([foe for movement in movements for foe in movement.foes], int),
        repeat_s=column("repeat_s"),
        extension_s=column("extension_s"),
        responsive=tuple(
            (link, *movement.responsive) for link, movement in enumerate(movements) if movement.responsive
        ),
        overtaking=column("overtaking"),
        first_sign=firsts("signs"),
        sign_begin_s=signs[:, 0],
        sign_speed=np.maximum(signs[:, 1], SLOWEST),
    )
