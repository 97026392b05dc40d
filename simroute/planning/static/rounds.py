"""Rounds of balancing over the known routes, with or without a cap on detours."""

import numpy as np

from simroute.kernels.compiled import kernel
from simroute.model.basics.arrays import Floats, ratio
from simroute.planning.static.balance import ChoiceSets, Scratch, equilibrate
from simroute.planning.static.capped_balance import Cap, equilibrate_capped
from simroute.planning.static.link_costs import Links

# Tuned on Anaheim, Barcelona and Chicago-Sketch with analysis/benchmark_solver.py.
# Between searches, the gap over the known routes is cut to this share of the last gap over all routes.
REDUCTION = 0.02
MOST_ROUNDS = 30
# A round visits all choice sets once, and then, several times, those above this share of the mean excess.
UNBALANCED_SHARE = 0.5
PASSES = 4
# Other pairs and classes take back part of each Newton step, so it pays to overshoot a little.
OVERRELAXATION = 1.3


def balance(choices: ChoiceSets, links: Links, cap: Cap | None, total_costs: Floats, gap: float, target: float) -> None:
    """Shift flow between the routes of `choices`, until `gap` is much smaller or well below the `target`.

    Under a `cap` the choices must hold their whole routes, since a detour is a share of the whole.
    """
    link_count, count = len(links.total), len(choices.demand)
    scratch = Scratch(np.zeros(link_count, np.uint8), np.empty(link_count + 1, np.uint32), np.empty(count, np.uint32))
    per_cost = ratio(1.0, total_costs, 1.0)
    choosers = max(int((np.diff(choices.first_route[: count + 1]) > 1).sum()), 1)
    goal = max(REDUCTION * gap, 0.5 * target)
    for _ in range(MOST_ROUNDS):
        gap = _round(choices, links, cap, scratch, per_cost, UNBALANCED_SHARE * gap / choosers, PASSES, OVERRELAXATION)
        if gap <= goal:
            break


@kernel
def _round(
    choices: ChoiceSets,
    links: Links,
    cap: Cap | None,
    scratch: Scratch,
    per_cost: Floats,
    negligible: float,
    passes: int,
    gain: float,
) -> float:
    """Visit every choice with several routes, then those found out of balance `passes` more times.

    `per_cost` turns each class's excess cost into relative gap. Returns the gap that the first visit met.
    """
    gap, unbalanced = 0.0, 0
    for visit in range(1 + passes):
        for entry in range(unbalanced if visit else len(choices.demand)):
            choice = int(np.int64(scratch.unbalanced[entry])) if visit else entry
            if choices.first_route[choice + 1] - choices.first_route[choice] < 2:
                continue
            weight = per_cost[choices.vehicle_class[choice]]
            # Numba compiles only one of these branches, by the type of `cap`.
            if cap is None:
                excess = weight * equilibrate(choices, links, scratch, choice, negligible / weight, gain)
            else:
                excess = weight * equilibrate_capped(choices, links, cap, scratch, choice, negligible / weight, gain)
            if not visit:
                gap += excess
                if excess > negligible:
                    scratch.unbalanced[unbalanced] = choice
                    unbalanced += 1
    return gap
