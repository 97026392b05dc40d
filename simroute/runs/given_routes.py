"""Humans who keep the scenario's routes. A trip without one keeps what SUMO gives it on that seed with no CAVs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from simroute.microsim.drawn_routes import edges_of
from simroute.microsim.simulation import prepare
from simroute.model.classes import HUMAN
from simroute.model.measurement import Measurement
from simroute.model.plan import Plan
from simroute.runs.executors import Executor


def with_given_routes(
    executor: Executor, plans: Sequence[tuple[Plan, int]], *, keep_outputs: bool = False
) -> list[Plan]:
    """Return each plan with its humans' missing routes filled in, or SUMO would route them by the CAVs' traffic."""
    lacking = {seed: plan for plan, seed in plans if _lacks_routes(plan)}
    tasks = [partial(prepare, replace(plan, penetration=0.0), seed) for seed, plan in lacking.items()]
    stage = "Reading the given routes"
    runs = executor.run(tasks, stage, keep_outputs=keep_outputs, is_preparatory=True) if tasks else []
    driven = dict(zip(lacking, runs, strict=True))
    return [_filled_in(plan, driven[seed].measurement) if _lacks_routes(plan) else plan for plan, seed in plans]


def _lacks_routes(plan: Plan) -> bool:
    is_mixed = plan.penetration > 0 and plan.classes[0].name == HUMAN
    return is_mixed and plan.scenario.settings.humans == "given" and not all(plan.world.trips.own_edges)


def _filled_in(plan: Plan, measured: Measurement) -> Plan:
    world, routes = plan.world, measured.routes
    driven = [tuple(edges_of(world, routes.links_of(route).tolist()).split()) for route in range(len(routes))]
    own_edges = tuple(
        given or driven[route] for given, route in zip(world.trips.own_edges, measured.route, strict=True)
    )
    world = replace(world, trips=replace(world.trips, own_edges=own_edges))
    return replace(plan, scenario=plan.scenario.replace(world=world))
