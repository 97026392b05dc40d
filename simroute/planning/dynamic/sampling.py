"""The model's own draws of who leaves when, and the routes that a pool gives them."""

from dataclasses import dataclass

import numpy as np

from simroute.kernels.compiled import kernel
from simroute.model.basics.arrays import Flags, Floats, Ints
from simroute.model.routing.dispatch import by_quota, follow_quotas
from simroute.model.routing.schedule import Intervals
from simroute.model.scenario import Scenario
from simroute.model.vehicles.population import draw_population
from simroute.planning.dynamic.route_pool import RoutePool

# The model's own seeds, apart from any that SUMO is given.
FIRST_SEED = 20_000
# Draws take these populations in turn. Making one costs more than loading it.
POPULATIONS = 8

_follow_quotas = kernel(follow_quotas)


@dataclass(frozen=True, eq=False)
class Sample:
    """One draw of the vehicles. `legs` has each class's legs by departure. The background's `vehicle_class` is -1."""

    depart_s: Floats
    vehicle_class: Ints
    is_cav: Flags
    legs: list[Ints]
    interval: Ints

    def dispatched(self, pool: RoutePool, draw: int) -> Ints:
        """Assign each leg a route of the pool, by quota, and return the routes' indices."""
        route, random = np.empty(len(self.interval), np.int64), np.random.default_rng([FIRST_SEED, draw])
        for k, legs in enumerate(self.legs):
            route[legs] = by_quota(pool.schedule(k), self.interval[legs], random.random(), _follow_quotas)
        return route


class Samples:
    """The population of each draw, made when it is first asked for."""

    def __init__(self, scenario: Scenario, rate: float, intervals: Intervals) -> None:
        self._scenario, self._rate, self._intervals, self._made = scenario, rate, intervals, dict[int, Sample]()

    def __getitem__(self, draw: int) -> Sample:
        scenario, world, which = self._scenario, self._scenario.world, draw % POPULATIONS
        assert world is not None
        if which not in self._made:
            population = draw_population(scenario, world, self._rate, FIRST_SEED + which)
            trips, names = world.trips, [users.name for users in scenario.classes(self._rate)]
            of_class = np.array([names.index(name) if name in names else 0 for name in population.class_names])
            vehicle_class, leg_s = of_class[population.vehicle_class], population.depart_s[trips.leg_vehicle]
            order, background = np.argsort(leg_s, kind="stable"), world.background.depart_s
            self._made[which] = Sample(
                np.append(population.depart_s, background),
                np.append(vehicle_class, np.full(len(background), -1)),
                population.vehicle_class > 0,
                [order[vehicle_class[trips.leg_vehicle[order]] == k] for k in range(len(names))],
                self._intervals.containing(trips.leg_pair, leg_s),
            )
        return self._made[which]
