"""One seed's vehicles: who leaves when, and in which class."""

from dataclasses import dataclass, replace

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.classes import HUMAN
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import SumoScenario
from simroute.model.vehicles.trips import Trips

USUALLY_METERED = 0.1
LEAST_METERED, USUALLY_MOST_METERED = 100, 1000


@dataclass(frozen=True, eq=False)
class Population:
    """One seed's vehicles, in the order of `SumoScenario.trips`. `vehicle_class` indexes `class_names`; 0 is human.

    SUMO's emission model can slow a run by half, so it runs only for the `metered` sample.
    """

    depart_s: Floats
    vehicle_class: Ints
    class_names: tuple[str, ...]
    metered: Flags
    cavs_differ: bool = False


def places_in_line(trips: Trips, depart_s: Floats) -> Ints:
    """Return each vehicle's rank when all are sorted by trip, kind and departure.

    A place stands for the same trip and kind on every seed, and for about the same time.
    """
    return np.lexsort((depart_s, trips.kind, trips.journey)).argsort()


def draw_population(
    scenario: Scenario, world: SumoScenario, penetration: float, seed: int, members_seed: int | None = None
) -> Population:
    """Draw one seed's departure times, vehicle classes and metered sample.

    The draws do not depend on the rate: departures are the same at all rates, and a CAV stays one at higher ones.
    With a `members_seed`, each of `places_in_line` has the class that it has on that seed.
    """
    drawn = _drawn(scenario, world, penetration, seed)
    if members_seed is None or not penetration:
        return drawn
    members = _drawn(scenario, world, penetration, members_seed)
    by_place = members.vehicle_class[np.argsort(places_in_line(world.trips, members.depart_s))]
    return replace(drawn, vehicle_class=by_place[places_in_line(world.trips, drawn.depart_s)])


def with_fixed_departures(scenario: Scenario) -> Scenario:
    """Return the scenario with the random departures that its seed draws, so that every run has the same trips."""
    world = scenario.world
    assert world is not None
    if not world.trips.leave_at_random:
        return scenario
    depart_s = _drawn(scenario, world, 0.0, scenario.settings.seed).depart_s
    elements = tuple(replace(element, bernoulli_flow="") for element in world.trips.elements)
    trips = replace(world.trips, earliest_s=depart_s, latest_s=depart_s, elements=elements)
    return scenario.replace(world=replace(world, trips=trips))


def _drawn(scenario: Scenario, world: SumoScenario, penetration: float, seed: int) -> Population:
    trips, random = world.trips, np.random.default_rng(seed)
    depart_s = trips.earliest_s + np.floor(random.random(len(trips)) * (trips.latest_s - trips.earliest_s) * 100) / 100
    step_s = float(world.options.get("step-length", 1))
    for (_, begin_s, end_s), members in trips.bernoulli_flows.items():
        # Given their number, a flow's vehicles are due in any of its steps alike, but no two in the same.
        first = np.ceil((begin_s - world.begin_s) / step_s - 1e-9)
        steps = np.arange(first, max((end_s - world.begin_s) / step_s - 1e-9, first + 1))
        depart_s[members] = world.begin_s + step_s * np.sort(np.resize(random.permutation(steps), len(members)))
    pair = np.array([legs[0] for legs in trips.legs])
    order = np.lexsort((depart_s, pair))
    sizes = np.bincount(pair)
    turn = np.empty(len(pair))
    turn[order] = np.arange(len(pair)) - (np.cumsum(sizes) - sizes)[pair[order]]

    def spread(irrational: float) -> Floats:
        """Draw uniform numbers whose share below any level is nearly exact: overall, per pair, and over time."""
        within_pair = (random.random(len(sizes))[pair] + turn * irrational) % 1
        return (within_pair.argsort().argsort() + 0.5) / len(pair)

    is_cav = spread((1 + 5**0.5) / 2) < scenario.demand.cav_shares(penetration)[pair]
    fleet = (spread(2**0.5) >= np.cumsum(scenario.fleet_split(), axis=0)[:-1, pair]).sum(axis=0)
    sample = scenario.settings.fuel_sample or min(USUALLY_METERED, USUALLY_MOST_METERED / len(trips))
    metered = spread(3**0.5) < max(sample, LEAST_METERED / len(trips))
    return Population(
        depart_s,
        np.where(is_cav, fleet + 1, 0),
        (HUMAN, *(fleet.name for fleet in scenario.fleets)),
        metered,
        bool(scenario.cav_attributes),
    )
