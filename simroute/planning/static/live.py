"""Live feedback: the fleet's routes, solved again during a run from the times measured so far."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from simroute.code_digest import code_digest
from simroute.model.basics.arrays import Floats
from simroute.model.classes import HUMAN
from simroute.model.curves import TimeCurves
from simroute.model.network import LinkKind
from simroute.model.plan import Plan
from simroute.model.routing.replanner import EdgeTimes
from simroute.model.routing.routes import RouteSet
from simroute.model.routing.schedule import Schedule
from simroute.planning.delays import updated_delays
from simroute.planning.static.capped import solve_within_cap
from simroute.planning.static.problem import Problem

LIVE_GAP = 1e-5


class LiveReplanner:
    """A `Replanner` that adds each road's unexpected delay to its curve. The humans' routes and flows stay fixed."""

    def __init__(self, plan: Plan, problem: Problem) -> None:
        network = plan.scenario.network
        fleets = tuple(c for c in problem.classes if c.name != HUMAN)
        humans = (plan.routes[HUMAN].link_flows(c.flow, len(network)) for c in problem.classes if c.name == HUMAN)
        fixed = sum(humans, problem.fixed_flow)
        self._problem = replace(problem, classes=fleets, fixed_flow=fixed, threads=1)
        self._planned = {fleet.name: plan.routes[fleet.name] for fleet in fleets}
        self._routes: Mapping[str, RouteSet] = self._planned
        self._world, self._planned_flow = plan.world, plan.total_flow
        self._delay_s: Floats = np.zeros(len(network))
        # Cars wait on the road for the turn after it, so the slowest planned turn is part of what is expected.
        turn_s = np.zeros(len(network.node_ids))
        turns = (network.kind >= LinkKind.TURN) & (network.kind != LinkKind.CONNECTOR) & (plan.total_flow > 0)
        np.maximum.at(turn_s, network.tail[turns], plan.link_time_s[turns])
        self._expected_s = plan.link_time_s + turn_s[network.head]

    def fingerprint(self) -> bytes:
        """Return a hash of the problem that is solved again, and of the code that solves it."""
        problem, network = self._problem, self._problem.network
        arrays = [*vars(network.curves).values(), network.surcharge_s, problem.fixed_flow, self._expected_s]
        arrays += [c.flow for c in problem.classes] + ([] if problem.permitted is None else [problem.permitted.links])
        arrays += [problem.fuel.grams(network.length_m, self._expected_s, network.grade_percent)]
        aims = [(c.objective, c.time_weight, c.fuel_weight, problem.max_detour) for c in problem.classes]
        objectives = repr(aims).encode()
        return hashlib.sha256(
            code_digest(__name__).encode() + objectives + b"".join(array.tobytes() for array in arrays)
        ).digest()

    def __call__(self, now_s: float, measured: EdgeTimes) -> Mapping[str, Schedule]:
        """Return new route probabilities, given the times of the vehicles that left each edge or are still on it."""
        self._delay_s = updated_delays(self._delay_s, self._world, measured, self._expected_s)
        self._routes = self._replanned() if self._delay_s.any() else self._planned
        return {name: Schedule.constant(routes) for name, routes in self._routes.items()}

    def _replanned(self) -> Mapping[str, RouteSet]:
        """Solve for the pairs whose planned routes meet a delay. The others keep the plan that calibration tested."""
        network, fixed = self._problem.network, self._problem.fixed_flow.copy()
        affected = {name: routes.pair_means(self._delay_s) > 0 for name, routes in self._planned.items()}
        for fleet in self._problem.classes:
            routes = self._planned[fleet.name]
            fixed += routes.link_flows(fleet.flow * ~affected[fleet.name], len(network))
        problem = replace(
            self._problem,
            network=replace(network, curves=self._delayed_curves()),
            classes=tuple(replace(fleet, flow=fleet.flow * affected[fleet.name]) for fleet in self._problem.classes),
            fixed_flow=fixed,
        )
        solved = solve_within_cap(problem, gap=LIVE_GAP, max_iterations=50, start=self._routes).routes
        return {name: solved[name].where(affected[name], planned) for name, planned in self._planned.items()}

    def _delayed_curves(self) -> TimeCurves:
        """Return the curves with each delay added as a constant, and as a slope: at the planned flow a queue grows."""
        curves = self._problem.network.curves
        polynomial = np.pad(curves.polynomial_s, ((0, 0), (0, 1)))
        polynomial[:, 0] += self._delay_s * curves.capacity / np.maximum(self._planned_flow, 1)
        return replace(curves, free_s=curves.free_s + self._delay_s, polynomial_s=polynomial)
