"""Live feedback: the fleet's routes, solved again during a run from the times measured so far."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from simroute.assignment.gradient import solve_gradient
from simroute.microsim.dispatcher import Choices
from simroute.microsim.plan import route_choices
from simroute.model.arrays import Floats
from simroute.model.classes import HUMAN
from simroute.model.network import LinkKind
from simroute.model.world import World
from simroute.study.statics import Static

# A minute's sample at a signal scatters widely, and chasing it costs time. Only this much delay is news.
TOLERATED_FACTOR = 1.5
TOLERATED_S = 45.0
LEAST_VEHICLES = 3
# A road that the fleet has left gives no news. Its delay fades, so that it is tried again.
FADING = 0.7
LIVE_GAP = 1e-5


class LiveReplanner:
    """Adds each road's unexpected delay to its curve. The humans keep their routes, so their flows are fixed."""

    def __init__(self, plan: Static, world: World) -> None:
        network, equilibrium = plan.scenario.network, plan.equilibrium
        fleets = tuple(c for c in plan.problem.classes if c.name != HUMAN)
        fixed = plan.problem.fixed_flow + equilibrium.flows.get(HUMAN, 0.0)
        self._problem = replace(plan.problem, classes=fleets, fixed_flow=fixed, threads=1)
        self._planned = {fleet.name: equilibrium.routes[fleet.name] for fleet in fleets}
        self._routes = self._planned
        self._world = world
        self._delay_s = np.zeros(len(network))
        # Cars wait on the road for the turn after it, so the slowest planned turn is part of what is expected.
        turn_s = np.zeros(len(network.node_ids))
        turns = (network.kind >= LinkKind.TURN) & (equilibrium.total_flow > 0)
        np.maximum.at(turn_s, network.tail[turns], plan.link_time_s[turns])
        self._expected_s = plan.link_time_s + turn_s[network.head]

    def fingerprint(self) -> bytes:
        """A hash of the problem that is solved again."""
        problem, network = self._problem, self._problem.network
        arrays = [*vars(network.curves).values(), network.surcharge_s, problem.fixed_flow, self._expected_s]
        arrays += [c.flow for c in problem.classes] + ([] if problem.permitted is None else [problem.permitted.links])
        arrays += [problem.fuel.grams(network.length_m, self._expected_s, network.grade_percent)]
        objectives = repr([(c.objective, c.time_weight, c.fuel_weight) for c in problem.classes]).encode()
        return hashlib.sha256(objectives + b"".join(array.tobytes() for array in arrays)).digest()

    def __call__(self, measured: Mapping[str, Mapping[str, list[float]]]) -> Choices:
        """New probabilities, given the times of those who left each edge lately and of those still on it."""
        time_s = self._estimate(measured["finished"], measured["present"])
        delayed = time_s > TOLERATED_FACTOR * self._expected_s + TOLERATED_S
        self._delay_s = np.where(delayed, time_s - self._expected_s, FADING * self._delay_s)
        self._delay_s[self._delay_s < TOLERATED_S / 4] = 0
        if self._delay_s.any():
            network = self._problem.network
            curves = replace(network.curves, free_s=network.curves.free_s + self._delay_s)
            problem = replace(self._problem, network=replace(network, curves=curves))
            self._routes = dict(solve_gradient(problem, gap=LIVE_GAP, max_iterations=50, start=self._routes).routes)
        else:
            self._routes = self._planned
        return route_choices(self._world, self._routes)

    def _estimate(self, finished: Mapping[str, list[float]], present: Mapping[str, list[float]]) -> Floats:
        """In a steady stream the vehicles on an edge are half way on average. In a blockage they are all there is."""

        def edge_time(edge: str) -> float:
            left, staying = finished.get(edge, []), present.get(edge, [])
            if len(left) + len(staying) < LEAST_VEHICLES:
                return 0.0
            return max(sum(left) / max(len(left), 1), 2 * sum(staying) / max(len(staying), LEAST_VEHICLES))

        return np.array([sum(map(edge_time, edges)) for edges in self._world.link_edges], float)
