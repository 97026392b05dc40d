"""Solving a scenario's equilibria, and comparing each with selfish routing and with the system optimum."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simroute.assignment.alternate import solve_alternately
from simroute.assignment.gradient import solve_gradient
from simroute.assignment.problem import Equilibrium, Problem, available_cores
from simroute.assignment.state import least_costs
from simroute.model.arrays import Floats, ratio, weighted_quantile
from simroute.model.classes import ALL, HUMAN, VehicleClass
from simroute.model.fuel import FuelModel
from simroute.model.graph import FreeFlowGraph
from simroute.model.routes import RouteSet
from simroute.model.scenario import Scenario
from simroute.model.units import MPH
from simroute.notes import Progress, no_progress, warn

# Flow under this share of a class is rounding that the solver has not yet cleared, not a route in use.
UNUSED_SHARE = 1e-6
# SUMO counts whole seconds, so the speeds of shorter links mean little, and so does their fuel.
SHORT_LINK_M = 100.0


class Solver:
    """Solves one scenario at any rate. It keeps what the rates share, and starts each from the last."""

    def __init__(self, scenario: Scenario, *, like: "Solver | None" = None) -> None:
        """`like` is a solver of the same roads under other curves, whose routes give a warm start."""
        self.scenario = scenario
        self._start: Mapping[str, RouteSet] | None = like._start if like else None
        self.permitted: RouteSet | None = like.permitted if like else _shortest_routes(scenario)
        self._references: dict[tuple[str, float], Equilibrium] = {}

    def problem(self, classes: Sequence[VehicleClass]) -> Problem:
        """These classes on the scenario's network."""
        scenario = self.scenario
        fixed = scenario.network.background + (0 if scenario.human_flows is None else scenario.human_flows)
        threads = scenario.settings.jobs or available_cores()
        return Problem(
            scenario.network, scenario.demand, tuple(classes), scenario.routing_fuel, fixed, self.permitted, threads
        )

    def solve(self, penetration: float, progress: Progress = no_progress) -> "Static":
        """The equilibrium at one rate."""
        settings, began = self.scenario.settings, time.perf_counter()
        problem = self.problem(self._routed_classes(penetration))
        options: dict[str, Any] = {"gap": settings.target_gap, "max_iterations": settings.max_iterations}
        if settings.method == "alternate":
            equilibrium = solve_alternately(problem, progress=progress, **options)
        else:
            equilibrium = solve_gradient(problem, start=self._start, progress=progress, **options)
            self._start = equilibrium.routes
            if len(problem.classes) == 1 and problem.classes[0].objective in ("selfish", "time"):
                self._references[self._reference_key(problem.classes[0].objective, penetration)] = equilibrium
        static = Static(self, penetration, problem, equilibrium, time.perf_counter() - began)
        _warn_about(static)
        return static

    def _routed_classes(self, penetration: float) -> list[VehicleClass]:
        classes = self.scenario.classes(penetration)
        if self.scenario.human_flows is None:
            return classes
        # With counted humans and no CAVs there is nothing to route, but the links still need their times.
        return [c for c in classes if c.name != HUMAN] or [VehicleClass(HUMAN, np.zeros(len(self.scenario.demand)))]

    def _reference_key(self, objective: str, penetration: float) -> tuple[str, float]:
        return objective, 0.0 if self.scenario.human_flows is None else penetration

    def reference(self, objective: str, near: "Static") -> Equilibrium:
        """The equilibrium if all routed vehicles were one class, ``selfish`` or minimising its ``time``."""
        key = self._reference_key(objective, near.penetration)
        if key not in self._references:
            everyone = VehicleClass(ALL, np.sum([c.flow for c in near.problem.classes], axis=0), objective)
            start = near.equilibrium.routes if self.scenario.settings.method == "gradient" else None
            gap = min(self.scenario.settings.target_gap, 1e-6)
            self._references[key] = solve_gradient(self.problem([everyone]), gap=gap, start=start)
        return self._references[key]


def _shortest_routes(scenario: Scenario) -> RouteSet | None:
    if scenario.settings.max_routes is None:
        return None
    network, demand = replace(scenario.network, curves=scenario.uncalibrated_curves), scenario.demand
    graphs = [FreeFlowGraph(network, mode) for mode in range(len(network.allowed))]
    pairs = zip(demand.mode.tolist(), demand.origin.tolist(), demand.destination.tolist(), strict=True)
    return RouteSet.from_lists(
        [graphs[mode].shortest_routes(*ends, scenario.settings.max_routes) for mode, *ends in pairs]
    )


@dataclass(frozen=True, eq=False, repr=False)
class Static:
    """One equilibrium of a scenario. What needs further solves is worked out when it is first asked for."""

    solver: Solver
    penetration: float
    problem: Problem
    equilibrium: Equilibrium
    solve_seconds: float
    is_probe: bool = False

    @property
    def scenario(self) -> Scenario:
        """The scenario that was solved."""
        return self.solver.scenario

    @cached_property
    def link_time_s(self) -> Floats:
        """Seconds on each link."""
        return self.scenario.network.curves.time(self.equilibrium.total_flow)

    @cached_property
    def link_flows(self) -> dict[str, Floats]:
        """veh/h on each link, for each class that has vehicles."""
        flows = {c.name: self.equilibrium.flows[c.name] for c in self.problem.classes if c.flow.any()}
        return flows if self.scenario.human_flows is None else {HUMAN: self.scenario.human_flows, **flows}

    @cached_property
    def demands(self) -> dict[str, float]:
        """Trips per hour of each class that has vehicles, and of all."""
        starts = self.scenario.demand.starts_trip
        demands = {c.name: float(c.flow[starts].sum()) for c in self.scenario.classes(self.penetration)}
        return demands | {ALL: sum(demands.values())}

    def link_fuel_g(self, fuel: FuelModel | None, time_s: Floats | None = None) -> Floats:
        """Grams on each link, at the equilibrium's times or at others. NaN where fuel is not known."""
        network = self.scenario.network
        if fuel is None or not self.scenario.fuel_known:
            return np.full(len(network), np.nan)
        return fuel.grams(network.length_m, self.link_time_s if time_s is None else time_s, network.grade_percent)

    def means(self, per_link: Floats) -> dict[str, float]:
        """A link quantity per trip, for each class and for all."""
        return self._per_trip({name: float(flow @ per_link) for name, flow in self.link_flows.items()})

    def _per_trip(self, totals: Mapping[str, float]) -> dict[str, float]:
        totals = {name: totals[name] for name in self.demands if name != ALL}
        return {name: total / self.demands[name] for name, total in (totals | {ALL: sum(totals.values())}).items()}

    def selfish_means(self) -> tuple[dict[str, float], dict[str, float]]:
        """Mean seconds and grams of each class's own trips if nobody were routed as a fleet."""
        selfish = self.solver.reference("selfish", self)
        (routes,) = selfish.routes.values()
        time_s = self.scenario.network.curves.time(selfish.total_flow)

        def means(per_link: Floats) -> dict[str, float]:
            per_pair = routes.pair_means(per_link)
            totals = {c.name: float(c.flow @ per_pair) for c in self.problem.classes}
            counted = self.scenario.human_flows
            return self._per_trip(totals | ({} if counted is None else {HUMAN: float(counted @ per_link)}))

        return means(time_s), means(self.link_fuel_g(self.scenario.fuel, time_s))

    @cached_property
    def price_of_anarchy(self) -> float:
        """Total time under selfish routing, over the least possible."""

        def total(objective: str) -> float:
            reference = self.solver.reference(objective, self)
            return float(sum(reference.flows.values()) @ self.scenario.network.curves.time(reference.total_flow))

        return float(ratio(total("selfish"), total("time"), 1.0))

    def detours(self) -> dict[str, tuple[float, float, float]]:
        """Per fleet, the percent by which its vehicles' routes outlast their pair's quickest: mean, 95 %, worst."""
        fleets = [c for c in self.problem.classes if c.name != HUMAN]
        if not fleets:
            return {}
        # One class of no vehicles, on top of the final flows, sees plain times.
        untolled = replace(self.scenario.network, surcharge_s=np.zeros(len(self.scenario.network)))
        probe = VehicleClass(fleets[0].name, np.zeros(len(self.scenario.demand)))
        frozen = replace(self.problem, network=untolled, classes=(probe,), fixed_flow=self.equilibrium.total_flow)
        quickest = least_costs(frozen, self.equilibrium.routes)[0]
        detours = {}
        for fleet in fleets:
            routes = self.equilibrium.routes[fleet.name]
            vehicles = fleet.flow[routes.pair] * routes.probability
            percent = 100 * np.maximum(ratio(routes.totals(self.link_time_s), quickest[routes.pair], 1.0) - 1, 0)
            worst = float(percent[(vehicles > 0) & (routes.probability > UNUSED_SHARE)].max())
            mean = float(np.average(percent, weights=vehicles))
            detours[fleet.name] = (mean, weighted_quantile(percent, vehicles, 0.95), worst)
        return detours

    @cached_property
    def figures(self) -> dict[str, dict[str, float]]:
        """Everything reported per class. NaN stands for what does not apply."""
        scenario, equilibrium = self.scenario, self.equilibrium
        time_s, fuel_g = self.means(self.link_time_s), self.means(self.link_fuel_g(scenario.fuel))
        sumo_fuel_g = self.means(self.link_fuel_g(scenario.sumo_fuel))
        (selfish_s, selfish_g), detours = self.selfish_means(), self.detours()

        def gap(gaps: Mapping[str, float], name: str) -> float:
            counted = name == HUMAN and scenario.human_flows is not None
            return max(gaps.values()) if name == ALL else math.nan if counted else gaps[name]

        return {
            name: {
                "demand": demand,
                "mean_time_s": time_s[name],
                "mean_fuel_g": fuel_g[name],
                "relative_gap": gap(equilibrium.gaps, name),
                "unrestricted_gap": gap(equilibrium.unrestricted_gaps, name),
                "mean_fuel_usd": scenario.fuel.dollars(fuel_g[name]),
                "mean_sumo_fuel_g": sumo_fuel_g[name],
                "time_saving_percent": 100 * (1 - float(ratio(time_s[name], selfish_s[name], 1.0))),
                "fuel_saving_percent": 100 * (1 - float(ratio(fuel_g[name], selfish_g[name], 1.0))),
                **dict(zip(_DETOUR_COLUMNS, detours.get(name, (math.nan,) * 3), strict=True)),
            }
            for name, demand in self.demands.items()
        }


_DETOUR_COLUMNS = ("detour_mean_percent", "detour_p95_percent", "detour_worst_percent")


def _warn_about(static: Static) -> None:
    scenario, equilibrium, network = static.scenario, static.equilibrium, static.scenario.network
    if not equilibrium.converged:
        warn(
            f"At {static.penetration:.0%} CAVs the gap is {max(equilibrium.gaps.values()):.1e} after "
            f"{len(equilibrium.history) - 1} iterations, not {scenario.settings.target_gap:g}. "
            "Raise --gap or --max-iterations."
        )
    if equilibrium.negative_costs:
        warn(
            "On some links more traffic saves the fleet fuel, so its marginal cost is negative. Routes stay "
            "loop-free, but the search for them, and so the gap, is then not guaranteed to be exact."
        )
    speed_mph = ratio(network.length_m, static.link_time_s) / MPH
    capped = (speed_mph > scenario.fuel.speed_cap_mph) & (equilibrium.total_flow > 0)
    capped &= network.length_m > SHORT_LINK_M
    if scenario.fuel_known and capped.any():
        warn(
            f"Some used links, such as '{network.link_ids[capped.argmax()]}', are driven above the fuel model's cap "
            f"of {scenario.fuel.speed_cap_mph:g} mph. Their fuel is that of the cap."
        )
