"""The interface that commands and calibration use for both planners."""

from typing import Protocol

from simroute.model.observed.road_times import Visits
from simroute.model.plan import AgainstSelfish, Plan
from simroute.model.routing.replanner import Replanner
from simroute.model.scenario import Scenario
from simroute.notes import Progress, no_progress


class Planner(Protocol):
    """A route planner: it makes plans, and answers the questions about them that need further planning."""

    def plan(
        self, scenario: Scenario, rate: float, start: Plan | None = None, progress: Progress = no_progress
    ) -> Plan:
        """Return the plan at one penetration rate. `start` is a plan for the same roads and demand to begin from."""

    def needs_start(self, scenario: Scenario) -> bool:
        """Return whether `plan` makes use of a `start`. If not, several rates can be planned at once."""

    def compare(self, plan: Plan) -> AgainstSelfish:
        """Compare one of this planner's plans with selfish routing."""

    def price_of_anarchy(self, plan: Plan) -> float:
        """Return the total time under selfish routing, divided by the least possible."""

    def visits(self, plan: Plan) -> list[Visits]:
        """Return when the vehicles would drive each road, in a few draws. A static planner returns none."""

    def replanner(self, plan: Plan) -> Replanner:
        """Return the replanner that revises the fleet's routes while this plan is driven."""
