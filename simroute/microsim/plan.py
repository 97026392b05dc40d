"""A static solution applied to single vehicles: who leaves when, in which class, with which routes to choose from."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simroute.microsim.dispatcher import Choices
from simroute.model.arrays import Flags, Floats, Ints
from simroute.model.classes import HUMAN
from simroute.model.routes import RouteSet
from simroute.model.scenario import Scenario
from simroute.model.world import World

NEGLIGIBLE_PROBABILITY = 1e-6
USUALLY_METERED = 0.1
LEAST_METERED, USUALLY_MOST_METERED = 100, 1000


@dataclass(frozen=True, eq=False)
class Draw:
    """One seed's vehicles, in the order of `World.trips`. `vehicle_class` indexes `class_names`; 0 is human.

    SUMO's emission model can slow a run by half, so it runs only for the `metered` sample.
    """

    depart_s: Floats
    vehicle_class: Ints
    class_names: tuple[str, ...]
    metered: Flags

    def legs(self, world: World, vehicle: int) -> list[str]:
        """The keys of the choices that a vehicle makes."""
        return [choice_key(self.class_names[self.vehicle_class[vehicle]], pair) for pair in world.trips.legs[vehicle]]


def choice_key(class_name: str, pair: int) -> str:
    """The name of one class's choice on one pair."""
    return f"{class_name}/{pair}"


def draw_vehicles(scenario: Scenario, world: World, penetration: float, seed: int) -> Draw:
    """The draws do not depend on the rate: departures are the same at all rates, and a CAV stays one at higher ones."""
    trips, random = world.trips, np.random.default_rng(seed)
    depart_s = trips.earliest_s + np.floor(random.random(len(trips)) * (trips.latest_s - trips.earliest_s) * 100) / 100
    pair = np.array([legs[0] for legs in trips.legs])
    order = np.lexsort((depart_s, pair))
    sizes = np.bincount(pair)
    turn = np.empty(len(pair))
    turn[order] = np.arange(len(pair)) - (np.cumsum(sizes) - sizes)[pair[order]]

    def spread(irrational: float) -> Floats:
        """Uniform numbers whose share below any level is nearly exact: overall, per pair, and over time."""
        within_pair = (random.random(len(sizes))[pair] + turn * irrational) % 1
        return (within_pair.argsort().argsort() + 0.5) / len(pair)

    is_cav = spread((1 + 5**0.5) / 2) < scenario.demand.cav_shares(penetration)[pair]
    fleet = (spread(2**0.5) >= np.cumsum(scenario.fleet_split(), axis=0)[:-1, pair]).sum(axis=0)
    sample = scenario.settings.fuel_sample or min(USUALLY_METERED, USUALLY_MOST_METERED / len(trips))
    metered = spread(3**0.5) < max(sample, LEAST_METERED / len(trips))
    return Draw(depart_s, np.where(is_cav, fleet + 1, 0), (HUMAN, *(fleet.name for fleet in scenario.fleets)), metered)


def route_choices(world: World, routes: Mapping[str, RouteSet]) -> Choices:
    """Each class's used routes on each pair that has vehicles, as SUMO edges."""
    pairs = sorted({pair for legs in world.trips.legs for pair in legs})

    def edges(links: list[int]) -> list[str]:
        entry = [] if world.entry_edges is None else [world.entry_edges[links[0]]]
        return entry + [edge for link in links for edge in world.link_edges[link]]

    return {
        choice_key(name, pair): [
            (float(own.probability[route]), edges(own.links_of(route).tolist()))
            for route in own.of_pair(pair)
            if own.probability[route] > NEGLIGIBLE_PROBABILITY
        ]
        for name, own in routes.items()
        for pair in pairs
    }
