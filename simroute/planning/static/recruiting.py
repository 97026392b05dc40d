"""Whom to recruit: the least share for the system optimum, the best pairs within a budget, and the curve between."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from simroute.errors import InputError, SimrouteError
from simroute.model.basics.arrays import Floats, Ints
from simroute.model.classes import HUMAN, VehicleClass
from simroute.model.demand import Demand
from simroute.model.routing.recruitment import Recruits
from simroute.model.routing.routes import RouteSet
from simroute.model.scenario import Scenario
from simroute.notes import Progress, no_progress, warn
from simroute.planning.static.budget import CAV, Recruited, Recruiter
from simroute.planning.static.gradient import solve_gradient
from simroute.planning.static.least_share import least_share
from simroute.planning.static.planner import StaticPlanner
from simroute.planning.static.problem import Problem
from simroute.planning.static.route_sets import carrying, pooled

# Which routes tie at the optimum can be told only once it is solved far more exactly than they are compared.
OPTIMUM_GAP, TOLERABLE_GAP = 1e-12, 1e-9
# The curve has this many steps up to the least share, and steps of this fraction of all vehicles beyond it.
CURVE_STEPS = 10


def find_recruits(planner: StaticPlanner, scenario: Scenario, progress: Progress = no_progress) -> Recruits:
    """Return the CAVs to recruit, in a scenario whose fleets are social and may use all routes."""
    demand, budget, gap = scenario.demand, scenario.settings.budget, scenario.settings.target_gap
    if not demand.starts_trip.all():
        # Each leg would need a share of its own, but a vehicle keeps the class of its first.
        raise InputError(f"{scenario.name}: no least share can be found for trips through via points. Remove those")
    problem, group = planner.problem(scenario, [VehicleClass(CAV, demand.flow, "social")]), pairs_by_name(demand)
    recruiter = Recruiter(problem, group)
    enough = recruiter.solve(*_enough(scenario, problem, group, progress), gap)
    least = replace(demand, cav_share=enough.shares).own_penetration or 0.0

    below = {least * step / CURVE_STEPS for step in range(CURVE_STEPS)} - {least}
    chosen, at = {least: enough}, enough
    for number, share in enumerate(sorted(below, reverse=True)):
        progress("Choosing pairs", number / CURVE_STEPS)
        chosen[share] = at = recruiter.reduced(at, share)
    if budget is not None and budget < least and budget not in chosen:
        chosen[budget] = recruiter.reduced(chosen[min(share for share in chosen if share > budget)], budget)

    shares = sorted({*chosen, *(step / CURVE_STEPS for step in range(CURVE_STEPS + 1) if step / CURVE_STEPS > least)})
    times, even, taken = [], at, enough
    for number, share in enumerate(shares):
        progress("Spreading CAVs evenly", number / len(shares))
        even = recruiter.solve(np.full(len(demand), share), even.routes, gap)
        best = enough if share >= least else _better(recruiter, chosen[share], even, gap)
        times.append((best.mean_time_s, even.mean_time_s))
        taken = best if share == budget else taken

    recruited = scenario.replace(demand=replace(demand, cav_share=taken.shares), source=scenario.source)
    routes = {HUMAN: taken.routes[HUMAN]} | {fleet.name: taken.routes[CAV] for fleet in scenario.fleets}
    start = replace(planner.plan(recruited, 0.0), routes=routes)
    plan = planner.plan(recruited, recruited.demand.own_penetration or 0.0, start, progress)
    return Recruits(plan, least, np.array(shares), *np.transpose(times))


def _better(recruiter: Recruiter, chosen: Recruited, even: Recruited, gap: float) -> Recruited:
    chosen = recruiter.solve(chosen.shares, chosen.routes, gap)
    return chosen if chosen.priced.total < even.priced.total else even


def pairs_by_name(demand: Demand) -> Ints:
    """Return a number per pair, equal for pairs with the same zone names, which a table of shares cannot tell apart."""
    numbers: dict[tuple[str, str], int] = {}
    ends = zip(demand.origin.tolist(), demand.destination.tolist(), strict=True)
    return np.array([numbers.setdefault((demand.zone_names[o], demand.zone_names[d]), len(numbers)) for o, d in ends])


def _enough(
    scenario: Scenario, problem: Problem, group: Ints, progress: Progress
) -> tuple[Floats, Mapping[str, RouteSet]]:
    """Return each pair's least share of CAVs, and the routes with which it gives the system optimum."""
    optimum = solve_gradient(
        problem,
        gap=OPTIMUM_GAP,
        max_iterations=scenario.settings.max_iterations,
        progress=lambda _, done: progress("Solving the system optimum", done),
    )
    if optimum.gaps[CAV] > TOLERABLE_GAP:
        raise SimrouteError(
            f"the system optimum has a gap of {optimum.gaps[CAV]:.1e} after {len(optimum.history) - 1} iterations, "
            f"and the least share needs {TOLERABLE_GAP:g}. Raise --max-iterations"
        )
    needed, humans, cavs = least_share(problem, optimum, progress)
    of_group = np.zeros(group.max() + 1)
    np.maximum.at(of_group, group, needed)
    shares = of_group[group]
    if (shares > needed).any():
        warn(
            "Some pairs have the same ends but differ in their vehicles' roads or via points. They get one share, "
            "the largest that any of them needs, so slightly fewer CAVs might do."
        )
        union, (of_cavs, of_humans) = pooled([cavs, humans], len(problem.network))
        cavs = carrying(union, needed[union.pair] * of_cavs + (shares - needed)[union.pair] * of_humans, of_cavs)
    return shares, {HUMAN: humans, CAV: cavs}
