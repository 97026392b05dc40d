"""What every planner returns: who takes which route, and the times and flows predicted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from simroute.model.basics.arrays import Floats, ratio
from simroute.model.classes import ALL, HUMAN, VehicleClass
from simroute.model.fuel import FuelModel
from simroute.model.routing.routes import RouteSet
from simroute.model.routing.schedule import Schedule
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import SumoScenario
from simroute.model.vehicles.population import Population, draw_population
from simroute.model.vehicles.vehicle_types import is_electric


@dataclass(frozen=True)
class Convergence:
    """How close a plan is to equilibrium in its own model. Mappings are by class name.

    Attributes
    ----------
    gaps
        Each class's relative gap: the share of its cost that it would save on the cheapest permitted routes.
        NaN for a leader, which does not aim at that.
    unrestricted_gaps
        The relative gaps against all routes, permitted or not.
    history
        Per iteration, each class's gap and mean time.
    shortfall
        What was not reached, where the plan has not `converged`.
    meets_cap
        Whether the plan keeps to any cap on detours. A plan that does not is never driven.
    """

    gaps: Mapping[str, float]
    unrestricted_gaps: Mapping[str, float]
    target_gap: float
    converged: bool
    history: tuple[Mapping[str, tuple[float, float]], ...]
    shortfall: str = "the gap was not reached"
    meets_cap: bool = True

    @property
    def tolerance(self) -> float:
        """The relative accuracy claimed for the class means. A gap is quadratic in the error of the flows."""
        return math.sqrt(max(*self.gaps.values(), self.target_gap))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan:
    """The routes of every class at one penetration rate. Mappings are by class name.

    Attributes
    ----------
    model
        The name of the planner that made it, as results show it.
    classes
        The classes that were routed.
    routes
        Each pair's routes, with their probabilities over the whole period.
    timed
        The same routes by departure time, from the dynamic planner. Read `schedules`, which every plan has.
    flows, total_flow
        veh/h on each link. The total is in cars' road space, and includes what no class routes.
    link_time_s
        The mean time on each link.
    class_time_s
        Each class's mean time on each link, where the classes meet a link at different moments.
    is_halfway
        Whether these routes were made for calibration to learn from, and are no equilibrium.
    vehicle_routes
        A whole route for each of `places_in_line`, where they were chosen one by one. These are then what is driven.
    members_seed
        The seed that draws which vehicles are CAVs, where the `vehicle_routes` were chosen for those very vehicles.
    export_routes
        From files of format version 3: by seed, the `vehicle_routes` that an export of that seed holds instead.
    routing
        Set where SUMO routes the vehicles instead: ``given`` stands for the scenario's own routes.
    alternatives
        The plans to compare with: a leader's ``nash`` and ``selfish`` plans, and a capped plan's ``uncapped`` one.
    """

    scenario: Scenario
    penetration: float
    model: str = "static"
    classes: tuple[VehicleClass, ...]
    routes: Mapping[str, RouteSet]
    timed: Mapping[str, Schedule] = field(default_factory=dict)
    flows: Mapping[str, Floats]
    total_flow: Floats
    link_time_s: Floats
    class_time_s: Mapping[str, Floats] = field(default_factory=dict)
    convergence: Convergence
    solve_seconds: float
    is_halfway: bool = False
    vehicle_routes: RouteSet | None = None
    members_seed: int | None = None
    export_routes: Mapping[int, RouteSet] = field(default_factory=dict)
    routing: str | None = None
    alternatives: Mapping[str, "Plan"] = field(default_factory=dict)

    @property
    def world(self) -> SumoScenario:
        """The SUMO scenario, which a plan that is to be driven has."""
        assert self.scenario.world is not None
        return self.scenario.world

    @cached_property
    def schedules(self) -> dict[str, Schedule]:
        """Who takes which route when. A static plan has one interval."""
        return {name: self.timed.get(name) or Schedule.constant(routes) for name, routes in self.routes.items()}

    @cached_property
    def link_flows(self) -> dict[str, Floats]:
        """veh/h on each link, for each class that has vehicles, counted humans too."""
        flows = {each.name: self.flows[each.name] for each in self.classes if each.flow.any()}
        return flows if self.scenario.human_flows is None else {HUMAN: self.scenario.human_flows, **flows}

    @cached_property
    def demands(self) -> dict[str, float]:
        """Trips per hour of each class that has vehicles, and of all."""
        starts = self.scenario.demand.starts_trip
        demands = {each.name: float(each.flow[starts].sum()) for each in self.scenario.classes(self.penetration)}
        return demands | {ALL: sum(demands.values())}

    @property
    def aimed_gaps(self) -> dict[str, float]:
        """The gaps of the classes whose routes were chosen."""
        return {name: gap for name, gap in self.convergence.gaps.items() if self.scenario.adapts(name)}

    def population(self, seed: int) -> Population:
        """Draw the vehicles that the plan routes on one seed."""
        return draw_population(self.scenario, self.world, self.penetration, seed, self.members_seed)

    def as_exported(self) -> "Plan":
        """Return the plan with the `export_routes` of its scenario's seed as its routes, if that seed has any."""
        routes = self.export_routes.get(self.scenario.settings.seed)
        return self if routes is None else replace(self, vehicle_routes=routes, export_routes={})

    def has_routes_of(self, other: "Plan") -> bool:
        """Tell whether another plan on the same network has the same rate, and as many vehicles on each link."""
        if (mine := self.vehicle_routes) is not None and (theirs := other.vehicle_routes) is not None:
            return self.penetration == other.penetration and np.array_equal(mine.links, theirs.links)
        same_flows = np.allclose(self.total_flow, other.total_flow, rtol=1e-6, atol=1e-6)
        return self.penetration == other.penetration and bool(same_flows)

    def time_of(self, class_name: str) -> Floats:
        """Return one class's mean seconds on each link."""
        return self.class_time_s.get(class_name, self.link_time_s)

    def route_time_s(self, class_name: str) -> Floats:
        """Return the mean seconds of each of a class's routes, over the vehicles that take it."""
        whole = self.routes[class_name].totals(self.time_of(class_name))
        if (schedule := self.timed.get(class_name)) is None or schedule.vehicles is None or schedule.time_s is None:
            return whole
        vehicles = schedule.vehicles[schedule.entry_interval] * schedule.probability
        seconds, count = (
            np.bincount(schedule.entry_route, weights, len(whole)) for weights in (vehicles * schedule.time_s, vehicles)
        )
        return ratio(seconds, count, whole)

    def link_fuel_g(self, fuel: FuelModel | None, time_s: Floats | None = None) -> Floats:
        """Return the grams per vehicle on each link, at the plan's times or at others. NaN if fuel is not known."""
        network = self.scenario.network
        if fuel is None or not self.scenario.fuel_known:
            return np.full(len(network), np.nan)
        return fuel.grams(network.length_m, self.link_time_s if time_s is None else time_s, network.grade_percent)

    @cached_property
    def mean_time_s(self) -> dict[str, float]:
        """Seconds per trip, for each class and for all."""
        return self.per_trip({name: float(flow @ self.time_of(name)) for name, flow in self.link_flows.items()})

    def mean_fuel_g(self, fuel: FuelModel | None) -> dict[str, float]:
        """Return the grams per trip by this fuel model, for each class and for all. An electric class burns none."""
        grams = {
            name: float(flow @ self.link_fuel_g(fuel, self.time_of(name))) for name, flow in self.link_flows.items()
        }
        return self.per_trip({name: class_g * (name not in self._electric) for name, class_g in grams.items()})

    @property
    def _electric(self) -> list[str]:
        return [name for name in self.link_flows if name != HUMAN and is_electric(self.scenario.cav_attributes)]

    @cached_property
    def mean_electricity_wh(self) -> dict[str, float]:
        """Watt-hours per trip, for each class and for all."""
        network, totals = self.scenario.network, dict.fromkeys(self.link_flows, 0.0)
        for name in self._electric:
            per_link = self.scenario.electric.watt_hours(network.length_m, self.time_of(name), network.grade_percent)
            totals[name] = float(self.flows[name] @ per_link)
        return self.per_trip(totals)

    @property
    def vehicle_flow(self) -> Floats:
        """Each link's total flow in vehicles, whatever their size. The background counts in cars."""
        if self.scenario.demand.pce is None and all(vehicle_class.pce == 1 for vehicle_class in self.classes):
            return self.total_flow
        return sum(self.link_flows.values(), self.scenario.network.background)

    def total_cost(self, class_name: str) -> float:
        """Return the hourly total cost that a class minimises."""
        vehicle_class = next(candidate for candidate in self.classes if candidate.name == class_name)
        flow, time_s = self.flows[class_name], self.time_of(class_name)
        if vehicle_class.objective == "social":
            flow, time_s = self.vehicle_flow, self.link_time_s
        total = vehicle_class.time_weight * flow @ (time_s + self.scenario.network.surcharge_s)
        if vehicle_class.fuel_weight:
            total += vehicle_class.fuel_weight * flow @ self.link_fuel_g(self.scenario.routing_fuel, time_s)
        return float(total)

    def per_trip(self, totals: Mapping[str, float]) -> dict[str, float]:
        """Convert each class's hourly total to a mean per trip, and add the mean over all classes."""
        totals = {name: totals[name] for name in self.demands if name != ALL}
        return {name: total / self.demands[name] for name, total in (totals | {ALL: sum(totals.values())}).items()}


@dataclass(frozen=True, eq=False)
class AgainstSelfish:
    """A plan compared with selfish routing, by the planner that made it. Mappings are by class name.

    Attributes
    ----------
    selfish_time_s, selfish_fuel_g, selfish_fitted_g
        The means of each class's own trips, if nobody were routed as a fleet. Fuel is by the scenario's model, and by
        the curve fitted to SUMO.
    selfish_flow
        veh/h on each link under selfish routing.
    detours
        Per fleet, the percent by which its vehicles' routes are slower than their pair's quickest: mean, 95 %, worst.
    """

    selfish_time_s: Mapping[str, float]
    selfish_fuel_g: Mapping[str, float]
    selfish_fitted_g: Mapping[str, float]
    selfish_flow: Floats
    detours: Mapping[str, tuple[float, float, float]]
