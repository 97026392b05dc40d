"""Learned choices as a policy. It runs beside SUMO, and so keeps to the standard library."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from simroute.errors import InputError
from simroute.microsim.policies.traffic import Traffic, Trip


class Lesson(NamedTuple):
    """What one agent chose. With no `agent`, it is the route of a trip that none made."""

    agent: str | None
    depart_s: float
    edges: tuple[str, ...]


@dataclass(frozen=True, repr=False)
class LearnedRoutes:
    """Other seeds draw other CAVs and departures. Each does as the agent with its trip who left nearest in time.

    Attributes
    ----------
    lessons
        By the id of every vehicle of the scenario: those that apply to it.
    """

    lessons: Mapping[str, Sequence[Lesson]]

    def route(self, trip: Trip, traffic: Traffic) -> Sequence[str] | None:
        """The choice is made as the CAV enters, and kept."""
        if trip.en_route:
            return None
        if trip.id not in self.lessons:
            raise InputError(f"these choices were learned on another scenario, which has no vehicle '{trip.id}'")
        lessons = self.lessons[trip.id]
        return min(lessons, key=lambda lesson: (abs(lesson.depart_s - trip.depart_s), lesson.agent != trip.id)).edges
