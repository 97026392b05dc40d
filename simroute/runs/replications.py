"""Driving plans in SUMO, each on its seed."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import zip_longest

from simroute.errors import InputError
from simroute.microsim.simulation import Task, prepare
from simroute.microsim.view import View
from simroute.model.classes import HUMAN
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.policy import policy_of
from simroute.model.routing.detours import Detour, takers
from simroute.model.routing.replanner import Replanner
from simroute.runs.executors import Executor
from simroute.runs.given_routes import with_given_routes


def require_cap(plan: Plan) -> None:
    """Refuse to drive a plan that breaks its cap on detours."""
    if not plan.convergence.meets_cap:
        raise InputError(
            f"max_detour: at {plan.penetration:.0%} CAVs no plan was found within the cap on detours of "
            f"{100 * plan.scenario.settings.max_detour:g} %, so none is driven. Raise --max-detour"
        )


def replicate(
    executor: Executor,
    plans: Sequence[tuple[Plan, int]],
    stage: str,
    *,
    replanner: Callable[[Plan], Replanner] | None = None,
    keep_outputs: bool = False,
    view: View | None = None,
    routing: str | None = None,
    detours: Sequence[Sequence[Detour]] = (),
    probing: bool = False,
    draw: int | None = None,
    is_preparatory: bool = False,
) -> list[Replication]:
    """Run each plan with its seed. `replanner` serves those whose settings ask for live feedback.

    With one of the other `routing`s, the plan gives only the trips. `detours` has a list for each run, and those who
    take them are its probes if it is `probing`. With a `draw`, all have the departures and routes of that seed.
    """
    for plan, _ in plans:
        require_cap(plan)

    def takers_of(plan: Plan, seed: int, sent: Sequence[Detour]) -> dict[int, Detour]:
        return takers(sent, plan.world.trips, plan.population(seed if draw is None else draw))

    diverted = [takers_of(plan, seed, sent) if sent else {} for (plan, seed), sent in zip_longest(plans, detours)]

    def task(plan: Plan, seed: int, ready: Plan, taken: Mapping[int, Detour]) -> Task:
        live = plan.scenario.settings.live and any(users.name != HUMAN for users in plan.classes)
        revising = replanner(plan) if live and replanner and not policy_of(plan) else None
        return prepare(ready, seed, replanner=revising, view=view, routing=routing, detours=taken, draw=draw)

    drawn = [(plan, seed if draw is None else draw) for plan, seed in plans]
    ready = with_given_routes(executor, drawn, keep_outputs=keep_outputs)
    makers = [
        partial(task, *seeded, routed, taken) for seeded, routed, taken in zip(plans, ready, diverted, strict=True)
    ]
    runs = executor.run(makers, stage, keep_outputs=keep_outputs, is_preparatory=is_preparatory)
    return [
        Replication(plan, seed, run.key, run.measurement, tuple(taken) * probing)
        for (plan, seed), taken, run in zip(plans, diverted, runs, strict=True)
    ]
