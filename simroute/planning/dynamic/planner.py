"""The dynamic planner: schedules from the queue model, near the plans that calibration kept."""

import hashlib
import time
from copy import copy
from dataclasses import replace

import numpy as np

from simroute.errors import InputError
from simroute.model.basics.arrays import Floats, ratio, weighted_quantile
from simroute.model.basics.units import JAM_SPACING_M
from simroute.model.classes import ALL, HUMAN, SELFISH, Fleet
from simroute.model.observed.queue_fit import Anchor
from simroute.model.observed.road_times import Visits
from simroute.model.plan import AgainstSelfish, Plan
from simroute.model.roads.speeds import ALIKE_S, ALIKE_SHARE
from simroute.model.routing.routes import RouteSet
from simroute.model.routing.schedule import Schedule
from simroute.model.routing.vehicle_routes import following_schedules, serve_their_trips
from simroute.model.scenario import Scenario
from simroute.model.vehicles.population import places_in_line
from simroute.model.vehicles.vehicle_types import headway_s
from simroute.notes import Progress, muted, no_progress, warn
from simroute.planning.dynamic.descent import descend
from simroute.planning.dynamic.drives import drives
from simroute.planning.dynamic.equilibrium import (
    CAP_TOLERANCE,
    FIRST_RADIUS,
    MOST_RADIUS,
    equilibrate,
    trust_region,
    within_cap,
)
from simroute.planning.dynamic.intervals import divide
from simroute.planning.dynamic.live import LiveReplanner
from simroute.planning.dynamic.outcome import as_plan
from simroute.planning.dynamic.problem import Problem
from simroute.planning.dynamic.queue_model import QueueModel
from simroute.planning.dynamic.route_pool import RoutePool
from simroute.planning.dynamic.starts import between_kept, following
from simroute.planning.static.planner import StaticPlanner

# The static plan is only a start.
START_GAP = 1e-4
# No scatter of single vehicles explains a gap above this. A fleet's is in marginal costs, which scatter more.
GROSS_GAP, GROSS_FLEET_GAP = 0.25, 0.5


class DynamicPlanner:
    """The `Planner` with time-dependent queues. It needs the scenario's SUMO roads, and starts no SUMO program."""

    def __init__(self) -> None:
        self._plans: dict[tuple[object, ...], Plan] = {}

    def plan(
        self, scenario: Scenario, rate: float, start: Plan | None = None, progress: Progress = no_progress
    ) -> Plan:
        """Return the plan that calibration kept for this very problem, or else an equilibrium near the kept plans."""
        began, problem, settings = time.perf_counter(), problem_of(scenario, rate), scenario.settings
        _check_fit(problem)
        key: tuple[object, ...] = scenario.fitted, scenario.stated_network, scenario.world, scenario.human_routes
        key += fingerprint(problem), settings.strategy
        if key not in self._plans:
            plan = _nash(problem, start, progress)
            if settings.strategy == "leader" and rate > 0:
                plan = self._leading(problem, plan)
            if settings.max_detour is not None and rate > 0:
                uncapped = self.plan(scenario.replace(settings=settings.without("max_detour")), rate, start)
                plan = replace(plan, alternatives={**plan.alternatives, "uncapped": uncapped})
            self._plans[key] = plan
        return _checked(replace(self._plans[key], scenario=scenario, solve_seconds=time.perf_counter() - began))

    def needs_start(self, scenario: Scenario) -> bool:
        """Return whether `plan` uses a `start`, which it does only if calibration has kept no plans."""
        return scenario.fitted.kept_plans is None

    def _leading(self, problem: Problem, nash: Plan) -> Plan:
        """Return the fleet's best plan of three: Nash, selfish, and the static leader's once the humans respond."""
        scenario, plans = problem.scenario, [nash]
        selfish, humans_only = self.plan(scenario, 0.0), np.zeros(problem.vehicles.shape, bool)
        humans_only[0] = True
        known = np.max([problem.link_vehicles(following(problem, plan)) for plan in (nash, selfish)], axis=0)
        most = trust_region(known, MOST_RADIUS if scenario.fitted.queues else np.inf)
        plans.append(predicted(problem, selfish))
        led = following(problem, static_start(scenario, problem.rate))
        if problem.classes[0].name == HUMAN and (problem.link_vehicles(led) <= most).all():
            plans.append(as_plan(problem, *equilibrate(problem, led, most, movable=humans_only)))
        permitted = list(filter(_meets_cap, plans))
        best = min(permitted or [nash], key=lambda plan: plan.total_cost(problem.names[-1]))
        return replace(best, alternatives={"nash": nash, "selfish": plans[1]})

    def compare(self, plan: Plan) -> AgainstSelfish:
        """Compare a plan with the plan that has no CAVs."""
        selfish = self.plan(plan.scenario, 0.0)

        def means(per_link: Floats) -> dict[str, float]:
            per_pair = selfish.routes[HUMAN].pair_means(per_link)
            return plan.per_trip({users.name: float(users.flow @ per_pair) for users in plan.classes})

        time_s = selfish.time_of(HUMAN)
        paper_g, fitted_g = (means(plan.link_fuel_g(f, time_s)) for f in (plan.scenario.fuel, plan.scenario.sumo_fuel))
        detours = {name: _detours(schedule) for name, schedule in plan.schedules.items() if name != HUMAN}
        return AgainstSelfish(means(time_s), paper_g, fitted_g, selfish.total_flow, detours)

    def price_of_anarchy(self, plan: Plan) -> float:
        """Return the total cost under selfish routing, divided by the least that this planner finds."""
        scenario = plan.scenario.replace(settings=plan.scenario.settings.without("humans"))
        one_fleet = scenario.replace(
            fleets=[Fleet()],
            demand=replace(scenario.demand, fleet_split=None),
            settings=scenario.settings.without("objective", "gap", "max_detour", "strategy"),
        )
        selfish = self.plan(scenario, 0.0)
        costs = [
            other.mean_time_s[ALL] + sum(other.flows.values()) @ scenario.network.surcharge_s / other.demands[ALL]
            for other in (selfish, plan, self.plan(one_fleet, 1.0, selfish))
        ]
        return float(ratio(costs[0], min(costs), 1.0))

    def visits(self, plan: Plan) -> list[Visits]:
        """Return the link passages of each draw that the plan's times are averaged over."""
        problem = problem_of(plan.scenario, plan.penetration)
        return [drive.visits(problem) for drive in drives(problem, following(problem, plan))]

    def replanner(self, plan: Plan) -> LiveReplanner:
        """Return a replanner that plans the fleets' routes again, with the measured delays added to the model."""
        return LiveReplanner(plan, problem_of(plan.scenario, plan.penetration))


def problem_of(scenario: Scenario, rate: float) -> Problem:
    """Build the scenario's problem at this rate, with the offsets of the kept plans on either side of the rate."""
    world, fit = scenario.world, scenario.fitted.queues
    assert world is not None
    queues = replace(world.queues, lane_storage=world.queues.lane_storage * JAM_SPACING_M / world.trips.space_m.mean())
    queues = replace(queues, headway_s=queues.headway_s * headway_s({}, scenario.step_s) / headway_s({}, 1.0))
    model = QueueModel(scenario.network, queues, fit.parameters if fit else None)
    departures = divide(world.trips, len(scenario.demand), fit is None or fit.short_intervals)
    problem = Problem(scenario, rate, model, departures)
    return problem.with_offsets([(weight, anchor.offsets) for weight, anchor in fit.around(rate)]) if fit else problem


def improve(problem: Problem, pool: RoutePool, most: Floats, progress: Progress = no_progress) -> Plan:
    """Return the equilibrium near `pool`, within `most` vehicles per link. At worst a capped fleet drives selfishly."""
    stepped, history = equilibrate(problem, pool, most, progress=progress)
    is_one_fleet = len(problem.classes) == 1 and problem.classes[0].objective != SELFISH
    if is_one_fleet and problem.scenario.settings.max_detour is None:
        stepped = descend(problem, pool, stepped, most)
    plan = as_plan(problem, within_cap(problem, stepped), history)
    if not _meets_cap(plan):
        selfish = copy(problem)  # with a cap of 0, every CAV seeks its own quickest route
        selfish.scenario = problem.scenario.with_settings(max_detour=0)
        plan = as_plan(problem, within_cap(problem, equilibrate(selfish, stepped, most)[0]), history)
    return replace(plan, convergence=replace(plan.convergence, meets_cap=_meets_cap(plan)))


def predicted(problem: Problem, plan: Plan) -> Plan:
    """Return a plan's routes with this problem's classes on them, and with the times that its model predicts."""
    return _with_routes_of(plan, problem, as_plan(problem, following(problem, plan), []))


def static_start(scenario: Scenario, rate: float) -> Plan:
    """Return the static plan, solved only as exactly as a starting point needs."""
    apart = ("strategy", "max_detour") if scenario.network.first_cav_mode else ()
    settings = scenario.settings.without("max_iterations", *apart).updated(gap=START_GAP)
    with muted():
        return StaticPlanner().plan(scenario.replace(settings=settings), rate)


def fingerprint(problem: Problem) -> str:
    """Return a hash of the demand and of each class's objective."""
    scenario, classes = problem.scenario, problem.classes
    aims: list[object] = [(who.name, who.objective, float(who.time_weight), float(who.fuel_weight)) for who in classes]
    aims += [scenario.routing_fuel] * any(users.fuel_weight for users in classes)
    aims += [scenario.settings.max_detour] * (classes[-1].name != HUMAN)
    aims += [scenario.cav_pce, sorted(scenario.cav_attributes.items())] * bool(
        classes[-1].name != HUMAN and scenario.cav_attributes
    )
    aims += [scenario.settings.humans] * (not scenario.adapts(classes[0].name))
    arrays = [problem.ends.astype(np.int64), problem.departures.mean_s.round(3), problem.vehicles.round(6)]
    arrays.append(scenario.network.surcharge_s)
    return hashlib.sha256(repr(aims).encode() + b"".join(array.tobytes() for array in arrays)).hexdigest()[:20]


def _nash(problem: Problem, start: Plan | None, progress: Progress) -> Plan:
    scenario, fit = problem.scenario, problem.scenario.fitted.kept_plans
    if fit is None:
        pool = following(problem, start or static_start(scenario, problem.rate))
        return improve(problem, pool, np.full(len(scenario.network), np.inf), progress=progress)
    anchors = [anchor for _, anchor in fit.around(problem.rate)]
    pool = between_kept(problem, fit)
    if anchors[0].problem == fingerprint(problem):
        if _meets_cap(kept := as_plan(problem, pool, [])):
            return _with_routes_of(anchors[0], problem, kept)
        if _meets_cap(kept := as_plan(problem, within_cap(problem, pool), [])):  # the last fit has moved its times
            return _following_within_cap(_with_routes_of(anchors[0], problem, kept))
    known, between = [], len(anchors) == 2
    for anchor in anchors:
        then = problem_of(scenario, anchor.penetration)
        between &= anchor.problem == fingerprint(then)
        # At less demand than it was driven with, each link is known to carry more than its share of this one.
        known.append(then.link_vehicles(between_kept(then, fit)) * max(anchor.demand / scenario.demand.total, 1))
    radius = FIRST_RADIUS if between else MOST_RADIUS
    return improve(problem, pool, trust_region(np.max(known, axis=0), radius), progress)


def _with_routes_of(kept: Plan | Anchor, problem: Problem, plan: Plan) -> Plan:
    """Return `plan` with the per-vehicle routes of `kept`, unless the trips differ in what the fingerprint misses."""
    if kept.vehicle_routes is None:
        return plan
    trips = problem.world.trips
    vehicles = np.argsort(places_in_line(trips, trips.earliest_s))

    def still_fit(routes: RouteSet) -> bool:
        return len(routes) == len(trips) and bool(serve_their_trips(problem.scenario, routes, vehicles).all())

    if not all(map(still_fit, [kept.vehicle_routes, *kept.export_routes.values()])):
        return plan
    members_seed = kept.members_seed if kept.penetration == plan.penetration else None
    return replace(
        plan, vehicle_routes=kept.vehicle_routes, members_seed=members_seed, export_routes=kept.export_routes
    )


def _following_within_cap(plan: Plan) -> Plan:
    """Put the fleets' vehicles on their schedules, which keep to the cap. The humans' routes stay as certified."""
    if plan.vehicle_routes is None:
        return plan
    fleets = {name: schedule for name, schedule in plan.schedules.items() if name != HUMAN}
    population = plan.population(plan.scenario.settings.seed)
    return replace(plan, vehicle_routes=following_schedules(plan.scenario, population, plan.vehicle_routes, fleets))


def _check_fit(problem: Problem) -> None:
    """Refuse a fit whose road times include the vehicles' speeds or the speed signs, which would count twice."""
    fit, speeds, model = problem.scenario.fitted.queues, problem.world.speeds, problem.model
    if fit is None or fit.speeds_apart:
        return
    extra_s = problem.paces.mean_extra_s[: speeds.group.max() + 1]
    if len(model.queues.sign_speed) or (np.abs(extra_s) > np.maximum(ALIKE_SHARE * model.free_s, ALIKE_S)).any():
        raise InputError(
            f"{problem.scenario.name}: its dynamic.json has the vehicles' speeds and the speed signs in the roads' "
            "times, so predictions would count them twice. Give this scenario to calibrate, for a new fit"
        )


def _checked(plan: Plan) -> Plan:
    """Return the plan with its convergence judged, and warn if it misses its gap or its detour cap.

    Queues of single vehicles have no exact equilibrium, so only a gross gap fails, unless the user sets one. Routes
    that SUMO chose vehicle by vehicle are judged by SUMO alone.
    """
    settings, gap = plan.scenario.settings, max(plan.aimed_gaps.values(), default=0.0)
    convergence, at = replace(plan.convergence, target_gap=settings.gap or 0.0), f"At {plan.penetration:.0%} CAVs"
    if settings.gap is not None and gap > settings.gap:
        warn(f"{at} the gap is {gap:.1e}, not {settings.gap:g}. Raise --gap, or leave it out.")
        convergence = replace(convergence, converged=False)
    elif settings.gap is None and plan.vehicle_routes is None and (gross := _gross_gap(plan)):
        warn(
            f"At {plan.penetration:.0%} CAVs the gap is {gross:.2f}: the plan is far from an equilibrium of its own "
            "model. Calibrate again, or lower the demand if the roads lock."
        )
        convergence = replace(convergence, converged=False, shortfall=f"the gap is {gross:.2f}")
    if not convergence.meets_cap:
        shortfall = f"the cap on detours of {100 * settings.max_detour:g} % is not met"
        warn(f"{at} {shortfall}: the worst is {100 * _worst_detour(plan):.1f} %. Raise --max-detour.")
        convergence = replace(convergence, converged=False, shortfall=shortfall)
    return replace(plan, convergence=convergence)


def _gross_gap(plan: Plan) -> float:
    """Return the largest gap that is over its class's limit, or 0. A leading fleet has no limit."""
    fleet_gap = np.inf if plan.scenario.settings.strategy == "leader" else GROSS_FLEET_GAP
    most = {users.name: GROSS_GAP if users.objective == SELFISH else fleet_gap for users in plan.classes}
    return max((gap for name, gap in plan.aimed_gaps.items() if gap > most[name]), default=0.0)


def _meets_cap(plan: Plan) -> bool:
    cap = plan.scenario.settings.max_detour
    return cap is None or _worst_detour(plan) <= max(cap, CAP_TOLERANCE)


def _worst_detour(plan: Plan) -> float:
    return max((_detours(timed)[2] / 100 for name, timed in plan.schedules.items() if name != HUMAN), default=0.0)


def _detours(schedule: Schedule) -> tuple[float, float, float]:
    assert schedule.time_s is not None and schedule.vehicles is not None
    percent = 100 * schedule.excess(schedule.time_s)
    vehicles = schedule.vehicles[schedule.entry_interval] * schedule.probability
    mean, worst = float(ratio(percent @ vehicles, vehicles.sum())), float(percent[vehicles > 0].max(initial=0))
    return mean, weighted_quantile(percent, vehicles, 0.95), worst
