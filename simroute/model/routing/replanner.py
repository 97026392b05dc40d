"""The interface through which a running simulation asks for new routes."""

from collections.abc import Mapping
from typing import Protocol

from simroute.model.routing.schedule import Schedule

EdgeTimes = Mapping[str, Mapping[str, list[float]]]
"""Per edge, the times of those who ``finished`` it lately, and the times so far of those ``present`` on it."""


class Replanner(Protocol):
    """A planner that answers the times measured so far with new routes for the fleets."""

    def fingerprint(self) -> bytes:
        """Return bytes that are equal for replanners that would give the same answers."""

    def __call__(self, now_s: float, measured: EdgeTimes) -> Mapping[str, Schedule]:
        """Return each fleet's schedule for the CAVs that have yet to enter."""
