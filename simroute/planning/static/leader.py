"""A fleet as Stackelberg leader: it minimises its cost at the humans' equilibrium response to its routes.

That cost is not convex, and has a kink wherever the humans take up or leave a route. So the search descends from
several plans, and ends in a local optimum that is no worse than any of them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simroute.errors import InputError, listing
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.classes import HUMAN, VehicleClass
from simroute.model.curves import TimeCurves
from simroute.model.routing.routes import RouteSet
from simroute.model.scenario import Scenario
from simroute.notes import Progress, no_progress
from simroute.planning.static.adjoint import Prices, foreseen_marginal, prices
from simroute.planning.static.capped import solve_within_cap
from simroute.planning.static.gradient import solve_gradient
from simroute.planning.static.problem import Equilibrium, Problem
from simroute.planning.static.ties import TIE, shared_routes

# Every start gets the first number of steps, and the best of them the second as well.
TRIAL_STEPS, FINAL_STEPS = 25, 50
# The humans are solved this exactly, so that a gain of `LEAST_GAIN` of the fleet's cost is no accident of rounding.
RESPONSE_GAP, LEAST_GAIN = 1e-9, 1e-8
MOST_RESPONSE_ITERATIONS = 100
START_GAP = 1e-5
# Every link resists a step by at least this share of the mean cost per vehicle of flow, even if it is empty.
LEAST_RESISTANCE = 0.01

RoutesByClass = Mapping[str, RouteSet]


def check_one_leader(scenario: Scenario) -> None:
    """Refuse several fleets that would all lead."""
    if scenario.settings.strategy == "leader" and len(scenario.fleets) > 1:
        names = listing(f"'{fleet.name}'" for fleet in scenario.fleets)
        raise InputError(
            f"strategy: only a single fleet can be the leader, and {scenario.name} has {len(scenario.fleets)}: "
            f"{names}. Keep one fleet, or use --strategy nash"
        )


@dataclass(frozen=True, eq=False)
class Response:
    """The fleet's routes with the humans' response, and what that costs the fleet."""

    solved: Equilibrium
    priced: Prices

    def beats(self, other: "Response", by: float) -> bool:
        """Return whether this is cheaper by the share `by`. An equilibrium within the cap beats all that are not."""
        ours, theirs = ((not candidate.solved.converged, not candidate.solved.meets_cap) for candidate in (self, other))
        return ours < theirs if ours != theirs else self.priced.total < (1 - by) * other.priced.total


class Leader:
    """The search for a leading fleet's best routes, in a problem with one fleet."""

    def __init__(self, problem: Problem, gap: float, max_iterations: int) -> None:
        self._given, self._gap, self._iterations = problem, gap, min(max_iterations, MOST_RESPONSE_ITERATIONS)
        self.fleet = problem.classes[-1]
        nobody = VehicleClass(HUMAN, np.zeros(len(problem.demand)))
        self.humans = problem.classes[0] if len(problem.classes) > 1 else nobody
        self._problem = replace(problem, classes=(self.humans, self.fleet))

    def solve(
        self, nash: Equilibrium, selfish: RouteSet, also: Sequence[RoutesByClass] = (), progress: Progress = no_progress
    ) -> Equilibrium:
        """Return the best plan found by descent from the Nash plan, everyone's `selfish` routes, and other starts."""
        convex = not self.fleet.fuel_weight and self._problem.max_detour is None
        if convex and not self.humans.flow.any():
            return nash
        as_nash, as_selfish = self._kept(nash.routes), self._kept({HUMAN: selfish, self.fleet.name: selfish})
        best = as_selfish if as_selfish.beats(as_nash, 0) else as_nash
        starts = [as_nash, as_selfish, *map(self._kept, also), *map(self.respond, self._other_starts(nash, selfish))]
        found = best
        for number, start in enumerate(starts):
            progress("Leading", number / (len(starts) + 2))
            reached = self._descend(start, TRIAL_STEPS)
            found = reached if reached.beats(found, 0) else found
        progress("Leading", len(starts) / (len(starts) + 2))
        found = self._descend(found, FINAL_STEPS)
        if found.beats(best, TIE):
            best = self._with_ties_shared(found)
        elif not best.beats(as_selfish, TIE):
            best = as_selfish  # there is nothing to gain, so nobody needs to be told apart
        return nash if best is as_nash and nash.converged else self._reported(best, nash)

    def _other_starts(self, nash: Equilibrium, selfish: RouteSet) -> list[RoutesByClass]:
        """Return the fleet's routes if it minimised everyone's time, and if all vehicles were its own.

        Near the selfish plan the humans fill whatever room the fleet makes, so that no small step leads to these.
        """
        free, humans, fleet = replace(self._problem, max_detour=None), self.humans, self.fleet
        classes: list[tuple[VehicleClass, ...]] = [(replace(fleet, flow=fleet.flow + humans.flow),)]
        if fleet.objective != "social":
            classes.append((humans, VehicleClass(fleet.name, fleet.flow, "social")))
        solved = (solve_gradient(replace(free, classes=tried), gap=START_GAP, start=nash.routes) for tried in classes)
        return [{HUMAN: selfish, **equilibrium.routes} for equilibrium in solved]

    def respond(self, routes: RoutesByClass, *, as_they_are: bool = False) -> Response:
        """Let the humans find their equilibrium. Under a cap, the fleet leaves the routes that then break it."""
        problem, fleet = self._problem, self.fleet
        gap, iterations = (self._gap, 0) if as_they_are else (min(self._gap, RESPONSE_GAP), self._iterations)
        if problem.max_detour is not None:
            solved = solve_within_cap(problem, gap=gap, max_iterations=iterations, start=routes, choosing=False)
        else:
            flow = routes[fleet.name].link_flows(fleet.flow, len(problem.network))
            alone = replace(problem, classes=(self.humans,), fixed_flow=problem.fixed_flow + flow)
            solved = solve_gradient(alone, gap=gap, max_iterations=iterations, start=routes)
            solved = replace(solved, routes={**routes, **solved.routes}, flows={**solved.flows, fleet.name: flow})
        return Response(solved, prices(problem, fleet, solved.flows[fleet.name], solved.total_flow))

    def _kept(self, routes: RoutesByClass) -> Response:
        """Return the response to a plan, which stays untouched if it needs none, so that its cost is as reported."""
        untouched = self.respond(routes, as_they_are=True)
        return untouched if untouched.solved.converged else self.respond(routes)

    def gradient(self, at: Response) -> Floats:
        """Return the cost of one more of the fleet's vehicles on each link, after the humans' response."""
        return foreseen_marginal(at.priced, self.humans, at.solved.routes[HUMAN])

    def _descend(self, at: Response, steps: int) -> Response:
        gradient, step_size, name = self.gradient(at), 1.0, self.fleet.name
        for _ in range(steps):
            moved = self._step(at, gradient, step_size)
            promised = gradient @ (at.solved.flows[name] - moved.flows[name])
            if promised <= LEAST_GAIN * at.priced.total:
                break
            trial = self.respond({**at.solved.routes, **moved.routes})
            if trial.beats(at, LEAST_GAIN):
                step_size *= 2 if at.priced.total - trial.priced.total > 0.4 * promised else 1
                at, gradient = trial, self.gradient(trial)
            else:
                # The step may have crossed a kink. The mean of the gradients on its two sides leads along it.
                gradient, step_size = (gradient + self.gradient(trial)) / 2, step_size / 2
        return at

    def _step(self, at: Response, gradient: Floats, step_size: float) -> Equilibrium:
        """Route the fleet alone, on links whose marginal cost is the gradient now and rises in a line with its flow."""
        flow, total, network = at.solved.flows[self.fleet.name], at.solved.total_flow, self._problem.network
        least = LEAST_RESISTANCE * ratio(flow @ np.abs(at.priced.marginal), flow @ flow)
        rise = (at.priced.marginal_slope + least) / (2 * step_size)
        lines = TimeCurves.from_terms(gradient - rise * (total + flow), 1.0, bpr_s=rise)
        model = replace(
            self._problem,
            network=replace(network, curves=lines, surcharge_s=np.zeros(len(network))),
            classes=(VehicleClass(self.fleet.name, self.fleet.flow, "time"),),
            fixed_flow=total - flow,
        )
        gap = LEAST_GAIN / 100
        return solve_within_cap(model, gap=gap, max_iterations=1, start=at.solved.routes, curves=network.curves)

    def _with_ties_shared(self, at: Response) -> Response:
        """Share tied routes with the humans. A leader minds only its own vehicles' cost, so it can swap equal ones."""
        network = self._problem.network
        costs = [network.curves.time(at.solved.total_flow) + network.surcharge_s, at.priced.cost]
        shared = shared_routes(self._problem.classes, at.solved.routes, costs, np.zeros(len(network), bool))
        again = self._kept(shared) if shared else at
        return at if at.beats(again, TIE) else again

    def _reported(self, best: Response, nash: Equilibrium) -> Equilibrium:
        """Return the result as an `Equilibrium`. A leader is no best reply to the humans' routes, so it has no gap."""
        solved, time = best.solved, self._problem.network.curves.time(best.solved.total_flow)
        classes, starts = self._given.classes, self._problem.demand.starts_trip
        names = [vehicle_class.name for vehicle_class in classes]

        def of_humans(gaps: Mapping[str, float]) -> dict[str, float]:
            return {name: gaps[HUMAN] if name == HUMAN else math.nan for name in names}

        gaps = of_humans(solved.gaps)
        last = {c.name: (gaps[c.name], float(ratio(solved.flows[c.name] @ time, c.flow @ starts))) for c in classes}
        return replace(
            solved,
            routes={name: solved.routes[name] for name in names},
            flows={name: solved.flows[name] for name in names},
            gaps=gaps,
            unrestricted_gaps=of_humans(solved.unrestricted_gaps),
            history=(*nash.history, last),
        )
