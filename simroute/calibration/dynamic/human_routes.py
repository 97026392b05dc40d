"""The routes of humans who do not adapt, as the dynamic planner is to expect them."""

from collections.abc import Callable

from simroute.assignment.plans import as_driven, free_flow
from simroute.model.classes import HUMAN
from simroute.model.observed.queue_fit import Choices
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.scenario import Scenario
from simroute.planning.dynamic.planner import fingerprint, problem_of
from simroute.planning.dynamic.starts import summed_up


def human_routes(scenario: Scenario, drive: Callable[[Plan], Replication]) -> Choices:
    """Return the routes that calibration kept for these very humans, or else those of a run with no CAVs."""
    problem, kept = problem_of(scenario, 0.0), scenario.fitted.kept_plans
    if kept is not None and kept.anchors[0].problem == fingerprint(problem):
        return kept.anchors[0].choices[HUMAN]
    return summed_up(problem, as_driven(drive(free_flow(scenario, 0.0))), HUMAN)
