"""What a running simulation asks of live feedback."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from simroute.model.basics.arrays import Flags, Floats
from simroute.model.routing.schedule import Schedule

EdgeTimes = Mapping[str, Mapping[str, list[float]]]
"""Per edge, the times of those who ``finished`` it lately, and the times so far of those ``present`` on it."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """What the CAVs on their way are told. Arrays are by link, and mappings by fleet.

    Attributes
    ----------
    costs, time_weights
        What a fleet counts for a link, and for a second more on it.
    headway_s
        How much longer a vehicle makes those wait who follow close behind.
    least_gain_s
        What a detour must save the vehicle that takes it.
    """

    delayed: Flags
    time_s: Floats
    costs: Mapping[str, Floats]
    time_weights: Mapping[str, float]
    headway_s: Floats
    least_gain_s: float


@dataclass(frozen=True, eq=False)
class Revision:
    """The fleets' schedules from now on, and an outlook for as long as any road is delayed."""

    schedules: Mapping[str, Schedule]
    outlook: Outlook | None = None


class Replanner(Protocol):
    """Answers the times measured so far with new routes for the fleets."""

    def fingerprint(self) -> bytes:
        """Equal for replanners that would answer alike."""

    def __call__(self, now_s: float, measured: EdgeTimes) -> Revision:
        """What the fleets should do from now on."""
