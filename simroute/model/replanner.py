"""What a running simulation asks of live feedback."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from simroute.model.arrays import Flags, Floats
from simroute.model.schedule import Schedule

EdgeTimes = Mapping[str, Mapping[str, list[float]]]
"""Per edge, the times of those who ``finished`` it lately, and the times so far of those ``present`` on it."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """For the CAVs on their way: which links are `delayed`, each link's time, and its cost to each fleet."""

    delayed: Flags
    time_s: Floats
    costs: Mapping[str, Floats]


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
