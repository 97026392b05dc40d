"""One scenario at one rate, as the queue model sees it: who leaves when, on which clock, and with which offsets."""

import math
from collections.abc import Callable, Sequence
from copy import copy

import numpy as np

from simroute.cores import available_cores
from simroute.kernels.timed_search import Clock, TimedSearch
from simroute.model.basics.arrays import Floats, Ints, ratio
from simroute.model.basics.tables import TimedTable
from simroute.model.classes import HUMAN, VehicleClass
from simroute.model.observed.queue_fit import Offsets
from simroute.model.routing.routes import RouteSet
from simroute.model.scenario import Scenario
from simroute.planning.dynamic.intervals import Departures
from simroute.planning.dynamic.paces import Paces
from simroute.planning.dynamic.queue_model import QueueModel
from simroute.planning.dynamic.route_pool import RoutePool
from simroute.planning.dynamic.sampling import Samples
from simroute.planning.dynamic.smoothing import on_clock

# A prediction is the mean of this many passages' worth of draws, since a small network scatters most. It has no more.
PREDICTED_PASSAGES, MOST_DRAWS = 6e5, 24
# The tables reach this far past the last departure, or twice the longest free-flow trip if that is more.
LEAST_HORIZON_S = 900.0


class Problem:
    """One scenario at one penetration rate, set up for the queue model. Arrays by class follow `classes`."""

    def __init__(self, scenario: Scenario, rate: float, model: QueueModel, departures: Departures) -> None:
        assert scenario.world is not None
        self.scenario, self.world, self.rate = scenario, scenario.world, rate
        self.model, self.departures = model, departures
        self.classes: tuple[VehicleClass, ...] = tuple(scenario.classes(rate))
        self.names = [users.name for users in self.classes]
        demand, pair = scenario.demand, departures.intervals.pair
        self.vehicles = np.array([ratio(users.flow, demand.flow)[pair] * departures.vehicles for users in self.classes])
        self.ends = np.column_stack([demand.mode, demand.origin, demand.destination])[pair]
        self.paces, self.samples = Paces(scenario, model), Samples(scenario, rate, departures.intervals)
        self._search = TimedSearch(scenario.network, scenario.settings.jobs or available_cores())
        self._empty: dict[int, RouteSet] = {}
        self.clock, self.start_s = self._timing()
        self.slowed_s = self.paces.slowed_s(self.clock)
        self.lights_s = model.lone_change_s(self.clock.moments_s, 2 * self.clock.step_s)
        self.offset_s = TimedTable.level_at(np.zeros(len(scenario.network), np.float32), self.clock.steps)
        self.end_s = np.inf if self.world.end_s is None or scenario.settings.drain else self.world.end_s

    def with_offsets(self, weighted: Sequence[tuple[float, Offsets]]) -> "Problem":
        """Return a copy whose link time offsets are the weighted sum of these."""
        other, tables = copy(self), (np.float32(weight) * on_clock(offsets, self.clock) for weight, offsets in weighted)
        other.offset_s = sum(tables, 0 * self.offset_s)
        return other

    def with_delays(self, delay_s: Floats) -> "Problem":
        """Return a copy with a further delay on each link."""
        other = copy(self)
        other.offset_s = self.offset_s + delay_s.astype(np.float32)[:, None]
        return other

    def on_empty_roads(self, first_mode: int) -> RouteSet:
        """Return each pair's quickest route for a lone vehicle of a class with this `first_mode`."""
        if first_mode not in self._empty:
            tables = [TimedTable.level_at(lone_s, 2) for lone_s in self.model.lone_s + self.paces.mean_extra_s]
            ends = self.ends[self.departures.intervals.first[:-1]]
            paces, ends = self.paces.of_modes(ends[:, 0], first_mode > 0), ends + np.array([first_mode, 0, 0])
            self._empty[first_mode] = self.cheapest(
                Clock(0.0, 1.0, 2), lambda pace: (tables[pace], tables[pace]), paces, ends, np.zeros(len(ends))
            )
        return self._empty[first_mode]

    def cheapest(
        self,
        clock: Clock,
        tables: Callable[[int], tuple[TimedTable, TimedTable]],
        paces: Ints,
        ends: Ints,
        depart_s: Floats,
    ) -> RouteSet:
        """Return the cheapest route for each row of `ends`, by the times and costs that `tables` gives its pace."""
        rows = {pace: np.flatnonzero(paces == pace) for pace in np.unique(paces).tolist()}
        found = [self._search.cheapest(clock, *tables(pace), ends[at], depart_s[at]) for pace, at in rows.items()]
        if len(found) == 1:
            return found[0]
        return RouteSet.joined(found).take(np.argsort(np.concatenate([*rows.values()])))

    def _timing(self) -> tuple[Clock, Floats]:
        """Return the clock, and when each interval's vehicles begin their leg (later, if it follows a via point)."""
        trips, intervals, mean_s = self.world.trips, self.departures.intervals, self.departures.mean_s
        leg_s = self.on_empty_roads(0).totals(self.model.lone_s + self.paces.mean_extra_s.max(axis=0))
        driven_s = np.cumsum(leg_s[trips.leg_pair]) - leg_s[trips.leg_pair]
        lag_s = driven_s - driven_s[np.searchsorted(trips.leg_vehicle, trips.leg_vehicle)]
        mean_lag_s = ratio(*(np.bincount(trips.leg_pair, weights, len(leg_s)) for weights in (lag_s, None)))
        horizon_s = max(LEAST_HORIZON_S, 2 * (mean_lag_s + leg_s).max())
        clock = Clock.over(trips.earliest_s.min(), trips.latest_s.max() + horizon_s)
        return clock, mean_s + mean_lag_s[intervals.pair]

    def paces_of(self, k: int) -> Ints:
        """Return the pace of class `k` in each departure interval."""
        return self.paces.of_modes(self.ends[:, 0], self.names[k] != HUMAN)

    def steps(self, routes: RouteSet) -> RouteSet:
        """Return these routes followed by the background's, each cut down to the links that take time."""
        return RouteSet.joined([routes, self.world.background.routes]).only(self.model.is_step)

    def link_vehicles(self, pool: RoutePool) -> Floats:
        """Return the number of vehicles expected on each link."""
        layout = pool.layout
        of_route = np.bincount(layout.entry_route, pool.entry_vehicles(self.vehicles).sum(axis=0), len(layout.routes))
        sizes = np.diff(layout.routes.first_link)
        return np.bincount(layout.routes.links, np.repeat(of_route, sizes), len(self.scenario.network)).astype(float)

    def draws(self, pool: RoutePool) -> int:
        """Return how many draws a prediction averages over."""
        passages = max(float(self.link_vehicles(pool) @ self.model.is_step), 1)
        return min(math.ceil(PREDICTED_PASSAGES / passages), MOST_DRAWS)
