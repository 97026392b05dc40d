"""Gradient projection under a cap on detours: a fleet fills its cheapest route only until that route meets the cap."""

from typing import NamedTuple

import numpy as np

from simroute.kernels.compiled import kernel
from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.planning.static.balance import (
    LARGEST_FUEL_STEP,
    ChoiceSets,
    Scratch,
    equilibrate,
    list_differences,
    move_vehicles,
)
from simroute.planning.static.link_costs import FUEL_WEIGHT, Links, time_terms

# No route in use may be further over the cap than this, however few are on it.
OVERSHOOT = 1e-4


class Cap(NamedTuple):
    """The detour cap: the links' plain times, and per choice the most that a route may take over the quickest known.

    Attributes
    ----------
    stretch
        That limit, as a multiple of the quickest route's time.
    capped, choosing
        Per class: whether it leaves routes that are over the cap, and whether it also looks for cheaper ones.
    margin
        A route whose detour is within this of the cap is full. It is neither filled nor emptied, so it can rest.
    """

    curve: Floats
    time: Floats
    slope: Floats
    stretch: Floats
    capped: Flags
    choosing: Flags
    margin: float


@kernel
def retime(cap: Cap, links: Links, which: Ints, first: int, stop: int) -> None:
    """Bring the times of some links up to date with their flows."""
    for entry in range(first, stop):
        link = which[entry]
        cap.time[link], cap.slope[link], _ = time_terms(cap.curve, link, links.total[link])


@kernel
def _along(choices: ChoiceSets, route: int, per_link: Floats) -> float:
    total = 0.0
    for entry in range(choices.first_link[route], choices.first_link[route + 1]):
        total += per_link[choices.links[entry]]
    return total


@kernel
def _quickest(choices: ChoiceSets, cap: Cap, choice: int) -> tuple[int, float]:
    quick, least = 0, np.inf
    for route in range(np.int64(choices.first_route[choice]), np.int64(choices.first_route[choice + 1])):
        time = _along(choices, route, cap.time)
        if time < least:
            quick, least = route, time
    return quick, least


@kernel
def _rise(choices: ChoiceSets, cap: Cap, scratch: Scratch, route: int) -> float:
    """Return how fast a route's time rises as vehicles move from the links marked 1 to those marked 2."""
    rise = 0.0
    for entry in range(choices.first_link[route], choices.first_link[route + 1]):
        mark = scratch.mark[choices.links[entry]]
        if mark:
            rise += cap.slope[choices.links[entry]] * (2.0 * mark - 3.0)
    return rise


@kernel
def _room(choices: ChoiceSets, cap: Cap, scratch: Scratch, choice: int, filled: int, leaving: int, count: int) -> float:
    """Return how many vehicles can move to the route `filled` before it meets the cap, to first order."""
    aim, room = max(cap.stretch[choice] - cap.margin / 2, 1.0), np.inf
    for entry in range(count):
        scratch.mark[scratch.differing[entry]] = 1 if entry < leaving else 2
    time, rise = _along(choices, filled, cap.time), _rise(choices, cap, scratch, filled)
    for route in range(np.int64(choices.first_route[choice]), np.int64(choices.first_route[choice + 1])):
        closing = rise - aim * _rise(choices, cap, scratch, route)
        if closing > 0.0:
            room = min(room, (aim * _along(choices, route, cap.time) - time) / closing)
    for entry in range(count):
        scratch.mark[scratch.differing[entry]] = 0
    return room


@kernel
def _transfer(
    choices: ChoiceSets, links: Links, cap: Cap, scratch: Scratch, choice: int, source: int, target: int, forced: bool
) -> None:
    """Shift flow by a Newton step, halved while it overshoots: into the cap if `forced`, else toward equal cost."""
    k, demand, stretch = choices.vehicle_class[choice], choices.demand[choice], cap.stretch[choice]
    leaving, count = list_differences(choices, scratch, source, target)
    aim, difference, slope = max(stretch - cap.margin / 2, 1.0), 0.0, 0.0
    for entry in range(count):
        link = scratch.differing[entry]
        difference += links.cost[k, link] if entry < leaving else -links.cost[k, link]
        slope += cap.slope[link] * (1.0 if entry < leaving else aim) if forced else links.slope[k, link]
    if forced:
        difference = _along(choices, source, cap.time) - aim * _along(choices, target, cap.time)
    if difference <= 0.0:
        return
    vehicles = difference / slope
    if not forced:
        vehicles = min(vehicles, _room(choices, cap, scratch, choice, target, leaving, count))
        if vehicles <= 0.0:
            return
    step = min(choices.share[source], vehicles / demand)
    if links.objective[k, FUEL_WEIGHT] != 0.0 and not forced:
        step = min(step, LARGEST_FUEL_STEP)
    left = move_vehicles(links, k, scratch.differing, leaving, count, step * demand)
    for _ in range(30):
        retime(cap, links, scratch.differing, 0, count)
        time = _along(choices, target, cap.time)
        if forced:
            left = _along(choices, source, cap.time) - aim * time
        if left >= -0.5 * difference and (forced or time <= stretch * _quickest(choices, cap, choice)[1]):
            break
        step /= 2
        left = move_vehicles(links, k, scratch.differing, leaving, count, -step * demand)
    choices.share[source] -= step
    choices.share[target] += step


@kernel
def equilibrate_capped(
    choices: ChoiceSets, links: Links, cap: Cap, scratch: Scratch, choice: int, negligible: float, gain: float
) -> float:
    """Balance one choice unless its excess cost is negligible. Returns that excess as it was found."""
    k, demand, stretch = choices.vehicle_class[choice], choices.demand[choice], cap.stretch[choice]
    first, stop = np.int64(choices.first_route[choice]), np.int64(choices.first_route[choice + 1])
    if not cap.capped[k]:
        excess = equilibrate(choices, links, scratch, choice, negligible, gain)
        if excess > negligible:
            retime(cap, links, choices.links, choices.first_link[first], choices.first_link[stop])
        return excess
    quick, least_time = _quickest(choices, cap, choice)
    cheap, least_cost, excess, worst = -1, np.inf, 0.0, 0.0
    for route in range(first, stop):
        time, cost = _along(choices, route, cap.time), _along(choices, route, links.cost[k])
        if cap.choosing[k] and time < (stretch - cap.margin) * least_time and cost < least_cost:
            cheap, least_cost = route, cost
        if choices.share[route] > 0.0 and time > stretch * least_time:
            worst = max(worst, time / least_time - stretch)
            excess += choices.share[route] * abs(cost) * (1.0 - stretch * least_time / time)
    for route in range(first, stop):
        excess += choices.share[route] * max(_along(choices, route, links.cost[k]) - least_cost, 0.0)
    if excess * demand > negligible or worst > OVERSHOOT / 2 or demand == 0.0:
        for route in range(first, stop):
            if choices.share[route] > 0.0 and _along(choices, route, cap.time) > stretch * least_time:
                _transfer(choices, links, cap, scratch, choice, route, quick, True)
        for route in range(first, stop if cheap >= 0 else first):
            if route != cheap and choices.share[route] > 0.0:
                _transfer(choices, links, cap, scratch, choice, route, cheap, False)
    return excess * demand
