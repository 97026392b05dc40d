"""What a running simulation asks of live feedback."""

from collections.abc import Mapping
from typing import Protocol

from simroute.model.routing.schedule import Schedule

EdgeTimes = Mapping[str, Mapping[str, list[float]]]
"""Per edge, the times of those who ``finished`` it lately, and the times so far of those ``present`` on it."""


class Replanner(Protocol):
    """Answers the times measured so far with new routes for the fleets."""

    def fingerprint(self) -> bytes:
        """Equal for replanners that would answer alike."""

    def __call__(self, now_s: float, measured: EdgeTimes) -> Mapping[str, Schedule]:
        """By fleet, the schedule for the CAVs that have yet to enter."""
