"""The paper's planner: one set of route probabilities for the whole period."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from simroute.cores import available_cores
from simroute.errors import InputError
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.classes import ALL, HUMAN, SELFISH, VehicleClass
from simroute.model.observed.road_times import Visits
from simroute.model.plan import AgainstSelfish, Convergence, Plan
from simroute.model.roads.graph import FreeFlowGraph
from simroute.model.routing.routes import RouteSet
from simroute.model.scenario import Scenario
from simroute.notes import Progress, no_progress
from simroute.planning.static.alternate import solve_alternately
from simroute.planning.static.capped import meets_cap, solve_within_cap
from simroute.planning.static.caveats import check_counts, failing_the_cap, warn_of_limits
from simroute.planning.static.fairness import fleet_detours
from simroute.planning.static.gradient import solve_gradient
from simroute.planning.static.leader import Leader, check_one_leader
from simroute.planning.static.live import LiveReplanner
from simroute.planning.static.problem import Equilibrium, Problem
from simroute.planning.static.ties import shared_equilibrium_routes

# The system optimum serves only for its total, which at this gap is right to about 1e-6. On a large network more digits
# would take as long as the plan itself.
TOTAL_GAP, MANY_PAIRS = 1e-5, 10_000


class StaticPlanner:
    """The static `Planner`. It caches the permitted routes and reference equilibria that a scenario's plans share."""

    def __init__(self) -> None:
        self._permitted: dict[tuple[object, ...], RouteSet] = {}
        self._references: WeakKeyDictionary[Scenario, dict[tuple[object, ...], Equilibrium]] = WeakKeyDictionary()

    def plan(
        self, scenario: Scenario, rate: float, start: Plan | None = None, progress: Progress = no_progress
    ) -> Plan:
        """Return the equilibrium at one rate, by the scenario's strategy and under its cap on detours."""
        check_one_leader(scenario)
        _check_own_roads(scenario)
        settings = scenario.settings
        problem, began = self.problem(scenario, _routed_classes(scenario, rate)), time.perf_counter()
        has_fleet = problem.classes[-1].objective != SELFISH

        def as_plan(solved: Equilibrium, **alternatives: Plan) -> Plan:
            seconds = time.perf_counter() - began
            return replace(_as_plan(scenario, rate, solved, seconds), alternatives=alternatives)

        def by_strategy(on: Problem, nash: Equilibrium, **others: Plan) -> tuple[Equilibrium, Plan]:
            if settings.strategy != "leader" or not has_fleet:
                return nash, as_plan(nash, **others)
            as_nash, also = as_plan(nash), [other.routes for other in others.values()]
            (selfish,) = self._reference("selfish", as_nash).routes.values()
            led = Leader(on, settings.target_gap, settings.max_iterations).solve(nash, selfish, also, progress)
            return led, as_plan(led, nash=as_nash, selfish=self.with_routes(as_nash, selfish), **others)

        nash = self._nash(scenario, rate, problem, start, progress)
        equilibrium, plan = by_strategy(problem, nash)
        if settings.max_detour is not None and has_fleet:
            capped = replace(problem, max_detour=settings.max_detour)
            if meets_cap(capped, nash.routes) and (equilibrium is nash or meets_cap(capped, equilibrium.routes)):
                plan = as_plan(equilibrium, **plan.alternatives, uncapped=plan)
            else:
                within = solve_within_cap(capped, start=nash.routes, progress=progress, **_limits(scenario))
                within = _with_ties_shared(scenario, capped, replace(within, history=nash.history + within.history))
                equilibrium, plan = by_strategy(capped, within, uncapped=plan)
        if not equilibrium.meets_cap:
            plan = failing_the_cap(plan, fleet_detours(plan, problem))
        check_counts(plan, problem)
        warn_of_limits(plan, equilibrium)
        return plan

    def _nash(
        self, scenario: Scenario, rate: float, problem: Problem, start: Plan | None, progress: Progress
    ) -> Equilibrium:
        """Return the paper's Nash equilibrium between the humans and the fleets, with no detour cap."""
        if scenario.settings.method == "alternate":
            return _with_ties_shared(
                scenario, problem, solve_alternately(problem, progress=progress, **_limits(scenario))
            )
        for simpler in ("uncapped", "nash"):
            start = start and start.alternatives.get(simpler, start)
        solved = solve_gradient(problem, start=start.routes if start else None, progress=progress, **_limits(scenario))
        first, *others = problem.classes
        is_like_humans = first.pce == _human_pce(scenario) and not first.first_mode
        if is_like_humans and not others and first.objective in ("selfish", "time"):
            self._references.setdefault(scenario, {})[_reference_key(scenario, first.objective, rate)] = solved
        return _with_ties_shared(scenario, problem, solved)

    def with_routes(self, plan: Plan, routes: RouteSet) -> Plan:
        """Return the plan that results if every class takes these routes."""
        problem = self.problem(plan.scenario, plan.classes)
        loaded = solve_gradient(problem, gap=1.0, max_iterations=0, start={ALL: routes})
        return _as_plan(plan.scenario, plan.penetration, loaded, plan.solve_seconds)

    def problem(self, scenario: Scenario, classes: Sequence[VehicleClass]) -> Problem:
        """Build the solver's problem for these classes on the scenario's network."""
        fixed = scenario.network.background + (0 if scenario.human_flows is None else scenario.human_flows)
        threads, permitted = scenario.settings.jobs or available_cores(), self._shortest_routes(scenario)
        space = 1.0 if scenario.demand.pce is None else scenario.demand.pce
        in_cars = tuple(
            replace(vehicle_class, flow=vehicle_class.flow * space * vehicle_class.pce) for vehicle_class in classes
        )
        return Problem(scenario.network, scenario.demand, in_cars, scenario.routing_fuel, fixed, permitted, threads)

    def _shortest_routes(self, scenario: Scenario) -> RouteSet | None:
        network, demand, count = scenario.stated_network, scenario.demand, scenario.settings.max_routes
        if count is not None and (network, demand, count) not in self._permitted:
            graphs = [FreeFlowGraph(network, mode) for mode in range(len(network.allowed))]
            pairs = zip(demand.mode.tolist(), demand.origin.tolist(), demand.destination.tolist(), strict=True)
            routes = [graphs[mode].shortest_routes(origin, destination, count) for mode, origin, destination in pairs]
            self._permitted[network, demand, count] = RouteSet.from_lists(routes)
        return self._permitted.get((network, demand, count))

    def _reference(self, objective: str, near: Plan, *, all_routes: bool = False) -> Equilibrium:
        """Return the user equilibrium (``selfish``) or system optimum (``time``) if all routed cars were humans'."""
        scenario = near.scenario
        known = self._references.setdefault(scenario, {})
        key = _reference_key(scenario, objective, near.penetration, all_routes)
        if key not in known:
            flow = np.sum([vehicle_class.flow for vehicle_class in near.classes], axis=0)
            everyone = VehicleClass(ALL, flow, objective, pce=_human_pce(scenario))
            start = near.routes if scenario.settings.method == "gradient" else None
            only_its_total = objective == "time" and len(scenario.demand) > MANY_PAIRS
            gap = TOTAL_GAP if only_its_total else min(scenario.settings.target_gap, 1e-6)
            problem = self.problem(scenario, [everyone])
            known[key] = solve_gradient(
                replace(problem, permitted=None) if all_routes else problem, gap=gap, start=start
            )
        return known[key]

    def compare(self, plan: Plan) -> AgainstSelfish:
        """Compare a plan with the user equilibrium of the same vehicles."""
        scenario, selfish = plan.scenario, self._reference("selfish", plan)
        (routes,) = selfish.routes.values()
        time_s = scenario.network.curves.time(selfish.total_flow)

        def means(per_link: Floats) -> dict[str, float]:
            per_pair = routes.pair_means(per_link)
            totals = {vehicle_class.name: float(vehicle_class.flow @ per_pair) for vehicle_class in plan.classes}
            counted = scenario.human_flows
            return plan.per_trip(totals | ({} if counted is None else {HUMAN: float(counted @ per_link)}))

        paper_g, fitted_g = (means(plan.link_fuel_g(fuel, time_s)) for fuel in (scenario.fuel, scenario.sumo_fuel))
        detours = fleet_detours(plan, self.problem(scenario, plan.classes))
        return AgainstSelfish(means(time_s), paper_g, fitted_g, selfish.total_flow, detours)

    def needs_start(self, scenario: Scenario) -> bool:
        """Return True, since the routes of a nearby rate save most of a solve."""
        return True

    def visits(self, plan: Plan) -> list[Visits]:
        """Return no visits, since the static model has no time of day."""
        return []

    def price_of_anarchy(self, plan: Plan) -> float:
        """Return the user equilibrium's total cost over the system optimum's, with surcharges and on all routes."""
        network = plan.scenario.network

        def total(objective: str) -> float:
            reference = self._reference(objective, plan, all_routes=True)
            cost = network.curves.time(reference.total_flow) + network.surcharge_s
            return float(sum(reference.flows.values()) @ cost)

        # Selfish routing is itself possible, so a ratio under 1 is the solver's rounding.
        return max(float(ratio(total("selfish"), total("time"), 1.0)), 1.0)

    def replanner(self, plan: Plan) -> LiveReplanner:
        """Return a replanner that solves the fleets' routes again, with the measured delays added to the curves."""
        problem = self.problem(plan.scenario, plan.classes)
        return LiveReplanner(plan, replace(problem, max_detour=plan.scenario.settings.max_detour))


def _routed_classes(scenario: Scenario, rate: float) -> list[VehicleClass]:
    classes = scenario.classes(rate)
    if scenario.human_flows is None:
        return classes
    # With counted humans and no CAVs there is nothing to route, but the links still need their times.
    fleets = [vehicle_class for vehicle_class in classes if vehicle_class.name != HUMAN]
    return fleets or [VehicleClass(HUMAN, np.zeros(len(scenario.demand)))]


def _human_pce(scenario: Scenario) -> float:
    return scenario.demand.class_pce.get(HUMAN, 1.0)


def _check_own_roads(scenario: Scenario) -> None:
    """Refuse the settings that compare or exchange the classes' routes, if the classes may not use the same roads."""
    settings = scenario.settings
    asked = {"max_routes": settings.max_routes, "max_detour": settings.max_detour}
    asked |= {"strategy": settings.strategy if settings.strategy == "leader" else None}
    for name, value in asked.items():
        if value is not None and scenario.network.first_cav_mode:
            raise InputError(f"{name}: this cannot be combined with roads that CAVs and humans may not both use")


def _limits(scenario: Scenario) -> dict[str, Any]:
    return {"gap": scenario.settings.target_gap, "max_iterations": scenario.settings.max_iterations}


def _with_ties_shared(scenario: Scenario, problem: Problem, solved: Equilibrium) -> Equilibrium:
    """Return the same equilibrium with tied routes shared evenly between classes, and its gaps measured again."""
    can_share = solved.converged and not scenario.network.first_cav_mode
    if not can_share or not (shared := shared_equilibrium_routes(problem, solved)):
        return solved
    again = solve_within_cap(problem, gap=scenario.settings.target_gap, max_iterations=0, start=shared)
    again = again if again.converged else solve_within_cap(problem, start=shared, **_limits(scenario))
    return replace(again, history=solved.history) if again.converged else solved


def _reference_key(scenario: Scenario, objective: str, rate: float, all_routes: bool = False) -> tuple[object, ...]:
    limit = None if all_routes else scenario.settings.max_routes
    return objective, 0.0 if scenario.human_flows is None else rate, limit


def _as_plan(scenario: Scenario, rate: float, solved: Equilibrium, seconds: float) -> Plan:
    target, classes, flows = scenario.settings.target_gap, _routed_classes(scenario, rate), solved.flows
    if scenario.demand.pce is not None or any(vehicle_class.pce != 1 for vehicle_class in classes):
        flows = {
            vehicle_class.name: solved.routes[vehicle_class.name].link_flows(vehicle_class.flow, len(scenario.network))
            for vehicle_class in classes
        }
    return Plan(
        scenario=scenario,
        penetration=rate,
        classes=tuple(classes),
        routes=solved.routes,
        flows=flows,
        total_flow=solved.total_flow,
        link_time_s=scenario.network.curves.time(solved.total_flow),
        convergence=Convergence(solved.gaps, solved.unrestricted_gaps, target, solved.converged, solved.history),
        solve_seconds=seconds,
    )
