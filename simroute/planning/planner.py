"""What commands and calibration ask of a planner."""

from typing import Protocol

from simroute.model.observed.road_times import Visits
from simroute.model.plan import Comparison, Plan
from simroute.model.routing.replanner import Replanner
from simroute.model.scenario import Scenario
from simroute.notes import Progress, no_progress


class Planner(Protocol):
    """Makes plans, and answers the questions about them that need further planning."""

    def plan(
        self, scenario: Scenario, rate: float, start: Plan | None = None, progress: Progress = no_progress
    ) -> Plan:
        """The plan at one penetration rate. `start` is a plan for the same roads and demand to begin from."""

    def needs_start(self, scenario: Scenario) -> bool:
        """Whether `plan` makes use of a `start`. If not, several rates can be planned at once."""

    def compare(self, plan: Plan) -> Comparison:
        """One of its plans beside selfish routing."""

    def price_of_anarchy(self, plan: Plan) -> float:
        """Total time under selfish routing, over the least possible."""

    def visits(self, plan: Plan) -> list[Visits]:
        """When the vehicles would drive each road, in a few draws. A planner without a clock has none."""

    def replanner(self, plan: Plan) -> Replanner:
        """What revises the fleet's routes while this plan is driven."""
