"""A plan's schedules applied to one seed's vehicles, as SUMO edges."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from simroute.model.classes import HUMAN
from simroute.model.plan import Plan
from simroute.model.routing.dispatch import NEGLIGIBLE_PROBABILITY, at_random, by_quota
from simroute.model.routing.schedule import Schedule
from simroute.model.sumo_scenario import SumoScenario
from simroute.model.vehicles.population import Population, places_in_line

Choice = tuple[int, int]
"""A class number and an interval of its schedule."""


def edges_of(world: SumoScenario, links: Sequence[int]) -> str:
    """Return a route as SUMO's edges, joined by spaces."""
    entry = [world.entry_edges[links[0]]] if world.from_table else []
    return " ".join(entry + [edge for link in links for edge in world.link_edges[link]])


def planned_routes(plan: Plan, population: Population, draw: int) -> dict[int, str]:
    """Return the route that a plan gives each vehicle of one draw, in order of departure."""
    quota = plan.scenario.settings.dispatch == "quota"
    if (routes := plan.vehicle_routes) is None:
        return VehicleRoutes(plan.world, population, plan.schedules).dispatched(draw, quota)
    by_departure = np.argsort(population.depart_s, kind="stable").tolist()
    place = places_in_line(plan.world.trips, population.depart_s)
    planned = {vehicle: edges_of(plan.world, routes.links_of(place[vehicle]).tolist()) for vehicle in by_departure}
    drawing = {name: schedule for name, schedule in plan.timed.items() if name != HUMAN and not quota}
    return planned | VehicleRoutes(plan.world, population, drawing).dispatched(draw, quota)


class VehicleRoutes:
    """The routes that schedules give a population, as edges joined by spaces. Vehicles follow `SumoScenario.trips`."""

    def __init__(self, world: SumoScenario, population: Population, schedules: Mapping[str, Schedule]) -> None:
        self._world, self._population = world, population
        self._schedules = {n: schedules[name] for n, name in enumerate(population.class_names) if name in schedules}
        self._vehicle = world.trips.leg_vehicle
        self._class = population.vehicle_class[self._vehicle]
        self._interval = np.zeros(len(self._vehicle), np.int64)
        for number, schedule in self._schedules.items():
            in_class = self._class == number
            departures = population.depart_s[self._vehicle[in_class]]
            self._interval[in_class] = schedule.intervals.containing(world.trips.leg_pair[in_class], departures)
        self._edges = cache(self._edges_of)

    def _edges_of(self, number: int, route: int) -> str:
        return edges_of(self._world, self._schedules[number].routes.links_of(route).tolist())

    def dispatched(self, seed: int, quota: bool) -> dict[int, str]:
        """Return the route of each vehicle whose class has a schedule, in order of departure."""
        picks = np.full(len(self._vehicle), -1)
        order = np.argsort(self._population.depart_s[self._vehicle], kind="stable")
        for number, schedule in self._schedules.items():
            members = order[self._class[order] == number]
            interval, random = self._interval[members], np.random.default_rng([seed, number, 1])
            picks[members] = (
                by_quota(schedule, interval, random.random()) if quota else at_random(schedule, interval, random)
            )
        legs: dict[int, list[str]] = {}
        for leg in order[picks[order] >= 0].tolist():
            legs.setdefault(int(self._vehicle[leg]), []).append(self._edges(int(self._class[leg]), int(picks[leg])))
        return {vehicle: " ".join(filter(None, parts)) for vehicle, parts in legs.items()}

    def choices(self, vehicle: int) -> tuple[Choice, ...]:
        """Return the choices that a vehicle makes, one per leg."""
        first, stop = np.searchsorted(self._vehicle, [vehicle, vehicle + 1])
        return tuple((int(self._class[leg]), int(self._interval[leg])) for leg in range(first, stop))

    def alternatives(self, choice: Choice) -> list[tuple[float, str]]:
        """Return the routes of a choice, each with its probability."""
        number, interval = choice
        schedule = self._schedules[number]
        return [
            (float(schedule.probability[entry]), self._edges(number, int(schedule.entry_route[entry])))
            for entry in range(schedule.first_entry[interval], schedule.first_entry[interval + 1])
            if schedule.probability[entry] > NEGLIGIBLE_PROBABILITY
        ]

    def stand_in(self, vehicle: int) -> str:
        """Return a route to load a CAV with, until it is dispatched."""
        return " ".join(filter(None, (self.alternatives(choice)[0][1] for choice in self.choices(vehicle))))
