"""Checks of a static plan, and the warnings that they give the user."""

from dataclasses import replace

import numpy as np

from simroute.errors import InputError
from simroute.model.basics.arrays import ratio
from simroute.model.basics.units import MPH
from simroute.model.classes import HUMAN
from simroute.model.plan import Plan
from simroute.notes import warn
from simroute.planning.static.fairness import DetourPercents, quickest_times
from simroute.planning.static.problem import Equilibrium, Problem

# SUMO counts whole seconds, so the speeds of shorter links mean little, and so does their fuel.
SHORT_LINK_M = 100.0
NOTABLE_MARGIN = 2e-3
# The counted humans' time over that of their quickest routes. Counts are noisy, and drivers make detours.
BELIEVABLE_COUNTS = (0.9, 1.5)


def check_counts(plan: Plan, problem: Problem) -> None:
    """Refuse counts that cannot be those of the humans' trips, over which their time would be averaged."""
    counts, humans = plan.scenario.human_flows, plan.scenario.classes(plan.penetration)[0]
    if counts is not None and humans.name == HUMAN:
        share = ratio(counts @ plan.link_time_s, humans.flow @ quickest_times(plan, humans, problem), 1.0)
        if not BELIEVABLE_COUNTS[0] <= share <= BELIEVABLE_COUNTS[1]:
            raise InputError(
                f"human_counts: at {plan.penetration:.0%} CAVs the counts hold {share:.0%} of the driving that the "
                "humans' trips need. Give counts of all their trips, and the --penetration at which they were counted"
            )


def failing_the_cap(plan: Plan, detours: DetourPercents) -> Plan:
    """Return the plan marked as not converged, and warn which setting to raise to meet the detour cap."""
    settings, worst = plan.scenario.settings, max(worst for *_, worst in detours.values())
    shortfall = f"the cap on detours of {100 * settings.max_detour:g} % is not met"
    advice = (
        f"The {settings.max_routes} routes permitted per pair include none that is quick enough. Raise --max-routes"
        if plan.convergence.converged
        else "Raise --max-iterations"
    )
    warn(
        f"At {plan.penetration:.0%} CAVs {shortfall}: a route in use is {worst:.2f} % slower than its pair's "
        f"quickest. {advice} or --max-detour."
    )
    return replace(plan, convergence=replace(plan.convergence, converged=False, shortfall=shortfall, meets_cap=False))


def warn_of_limits(plan: Plan, equilibrium: Equilibrium) -> None:
    """Warn of a missed gap, and of what the static model or the fuel curve cannot represent."""
    scenario, network = plan.scenario, plan.scenario.network
    if not equilibrium.converged and equilibrium.meets_cap:
        warn(
            f"At {plan.penetration:.0%} CAVs the gap is {max(equilibrium.gaps.values()):.1e} after "
            f"{len(equilibrium.history) - 1} iterations, not {scenario.settings.target_gap:g}. "
            "Raise --gap or --max-iterations."
        )
    if equilibrium.converged and not all(other.convergence.converged for other in plan.alternatives.values()):
        warn(
            f"At {plan.penetration:.0%} CAVs the Nash or uncapped plan that this one is compared with did not reach "
            "its gap, so the comparison is rough. Raise --max-iterations."
        )
    if equilibrium.cap_margin > NOTABLE_MARGIN and plan.convergence.converged:
        warn(
            f"At {plan.penetration:.0%} CAVs the routes settled only once those within {equilibrium.cap_margin:.2%} of "
            "the cap on detours counted as full. The cap holds, but may cost a little more than it need."
        )
    if scenario.world is not None:
        queues = scenario.world.queues
        timing_changes = np.delete(queues.changes_with_time, [link for link, *_ in queues.responsive])
        differing = {
            "vehicle types differ in speed": scenario.world.speeds.group.any(),
            "speed signs change": len(queues.sign_speed) > 0,
            "signals change their timing": timing_changes.any(),
        }
        if causes := [cause for cause, applies in differing.items() if applies]:
            warn(
                f"The static planner has one mean time per road, though here {' and '.join(causes)}. "
                "--model dynamic plans for that."
            )
    if equilibrium.negative_costs:
        warn(
            "On some links more traffic saves the fleet fuel, so its marginal cost is negative. Routes stay "
            "loop-free, but the search for them, and so the gap, is then not guaranteed to be exact."
        )
    speed_mph = ratio(network.length_m, plan.link_time_s) / MPH
    capped = (speed_mph > scenario.fuel.speed_cap_mph) & (equilibrium.total_flow > 0)
    capped &= network.length_m > SHORT_LINK_M
    if scenario.fuel_known and capped.any():
        warn(
            f"Some used links, such as '{network.link_ids[capped.argmax()]}', are driven above the fuel model's cap "
            f"of {scenario.fuel.speed_cap_mph:g} mph. Their fuel is that of the cap."
        )
