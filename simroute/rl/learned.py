"""Learned choices as a policy. It runs beside SUMO, and so keeps to the standard library."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from simroute.errors import InputError
from simroute.microsim.policies.traffic import Traffic, Trip


class Lesson(NamedTuple):
    """The route that one agent chose. With no `agent`, it is the route for a trip that no agent made."""

    agent: str | None
    depart_s: float
    edges: tuple[str, ...]


@dataclass(frozen=True, repr=False)
class LearnedRoutes:
    """A policy of learned routes, as `RoutingEnv.policy` returns it.

    Other seeds draw other CAVs and departures. Each CAV follows the agent with its trip who left nearest in time.

    Attributes
    ----------
    lessons
        By the id of every vehicle of the scenario: the agents' choices that apply to it.

    Examples
    --------
    ```python
    simroute.simulate("braess-roads", penetration=0.5, policy=env.policy(actions))
    ```
    """

    lessons: Mapping[str, Sequence[Lesson]]

    def route(self, trip: Trip, traffic: Traffic) -> Sequence[str] | None:
        """Return a CAV's learned route as it enters, and None afterwards, so that it keeps that route."""
        if trip.en_route:
            return None
        if trip.id not in self.lessons:
            raise InputError(f"these choices were learned on another scenario, which has no vehicle '{trip.id}'")
        lessons = self.lessons[trip.id]
        return min(lessons, key=lambda lesson: (abs(lesson.depart_s - trip.depart_s), lesson.agent != trip.id)).edges
