"""Live feedback: the fleets' schedules, planned again during a run from the times measured so far."""

import hashlib
from collections.abc import Mapping

import numpy as np

from simroute.code_digest import code_digest
from simroute.model.basics.arrays import Floats
from simroute.model.classes import HUMAN
from simroute.model.plan import Plan
from simroute.model.routing.replanner import EdgeTimes
from simroute.model.routing.schedule import Schedule
from simroute.planning.delays import updated_delays
from simroute.planning.dynamic.costs import link_costs
from simroute.planning.dynamic.equilibrium import equilibrate, within_cap
from simroute.planning.dynamic.experience import expected
from simroute.planning.dynamic.problem import Problem
from simroute.planning.dynamic.starts import following

# SUMO waits meanwhile, and a large delay decides the routes in few steps.
ITERATIONS = 16


class LiveReplanner:
    """A `Replanner` that adds each road's unexpected delay to the model as if it would last. Humans keep routes."""

    def __init__(self, plan: Plan, problem: Problem) -> None:
        self._problem, self._planned = problem, following(problem, plan)
        self._schedules = {name: schedule for name, schedule in plan.schedules.items() if name != HUMAN}
        self._expected = expected(problem, self._planned)
        self._delay_s: Floats = np.zeros(len(plan.scenario.network))

    def fingerprint(self) -> bytes:
        """Return a hash of the problem that is solved again, and of the code that solves it."""
        problem = self._problem
        arrays = [*vars(problem.model.parameters).values(), self._planned.probability]
        tables = [problem.offset_s, *(link_costs(problem, self._expected, k) for k in range(len(problem.classes)))]
        arrays += [part for table in tables for part in (table.level, table.slot, table.cells)]
        described = f"{code_digest(__name__)} {problem.scenario.settings.max_detour}".encode()
        return hashlib.sha256(described + b"".join(array.tobytes() for array in arrays)).digest()

    def __call__(self, now_s: float, measured: EdgeTimes) -> Mapping[str, Schedule]:
        """Return the fleets' schedules, planned again for the departures still to come whose routes meet a delay."""
        problem, layout, road = self._problem, self._planned.layout, self._problem.model.queues.road
        # Cars wait on the road for the turn after it, so the slowest planned turn is what is expected.
        driven = np.flatnonzero((road >= 0) & self._expected.vehicles.any(axis=0))
        column = int(np.clip((now_s - problem.clock.begin_s) // problem.clock.step_s, 0, problem.clock.steps - 1))
        expected_s = problem.scenario.network.curves.free_s.copy()
        np.maximum.at(expected_s, road[driven], self._expected.time_s[driven, column])
        self._delay_s = updated_delays(self._delay_s, problem.world, measured, expected_s)
        meets = self._planned.probability * (layout.routes.totals(self._delay_s) > 0)[layout.entry_route]
        movable = (np.add.reduceat(meets, layout.first_entry[:-1], axis=1) > 0) & (layout.intervals.end_s > now_s)
        movable[[name == HUMAN for name in problem.names]] = False
        if not movable.any():
            return self._schedules
        delayed = problem.with_delays(np.where(road >= 0, self._delay_s[road], 0.0))
        most = np.full(len(road), np.inf)
        pool, _ = equilibrate(delayed, self._planned, most, movable=movable, iterations=ITERATIONS)
        pool = within_cap(delayed, pool, movable)
        return {name: pool.schedule(k) for k, name in enumerate(problem.names) if name != HUMAN}
