"""One scenario at one rate in the queue model: from probabilities to vehicles, to times, to costs."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simroute.cores import available_cores
from simroute.kernels.compiled import kernel
from simroute.kernels.timed_search import Clock, TimedSearch, route_costs
from simroute.model.basics.arrays import Flags, Floats, Ints, ratio, spans
from simroute.model.classes import HUMAN, VehicleClass
from simroute.model.observed.passages import driven_parts
from simroute.model.observed.queue_fit import Offsets
from simroute.model.observed.road_times import Visits
from simroute.model.roads.queue_network import CAVS, HUMANS
from simroute.model.routing.dispatch import by_quota, follow_quotas
from simroute.model.routing.routes import RouteSet
from simroute.model.scenario import Scenario
from simroute.model.vehicles.population import draw_population
from simroute.model.vehicles.vehicle_types import in_cars
from simroute.planning.dynamic.departures import Departures
from simroute.planning.dynamic.paces import Paces
from simroute.planning.dynamic.queue_model import Loading, QueueModel
from simroute.planning.dynamic.route_pool import RoutePool
from simroute.planning.dynamic.tables import EXPECTATION_WEIGHT, on_clock, smoothed

# The model's own seeds, apart from any that SUMO is given.
FIRST_SEED = 20_000
# The first draws of a descent and of a prediction. Iterations count theirs from 0.
DESCENDING, PREDICTING = 10_000, 20_000
# Loadings take these populations in turn. Drawing one costs more than loading it.
POPULATIONS = 8
# A prediction is the mean of this many passages' worth of draws, within bounds.
USUAL_WORK, FEWEST_DRAWS, MOST_DRAWS = 6e5, 2, 24
# The tables reach this far past the last departure, or twice the longest free-flow trip if that is more.
LEAST_HORIZON_S = 900.0
# An offset takes back the model's excess delay, and never this much of a link's free time.
LEAST_TIME_SHARE = 0.5
# The time and cost of a route that another class may drive, and this one not. It is finite, to be multiplied by 0.
BARRED = 1e12
GOLDEN_RATIO = (1 + 5**0.5) / 2

_follow_quotas = kernel(follow_quotas)


def phase_of(draw: int) -> float:
    """A moment of the signals' cycle, from 0 to 1. Consecutive draws cover the cycle more evenly than chance would."""
    return draw * GOLDEN_RATIO % 1


@dataclass(frozen=True, eq=False)
class _Sample:
    """One population. `legs` has each class's by departure, and `vehicle_class` is -1 for the background."""

    depart_s: Floats
    vehicle_class: Ints
    is_cav: Flags
    legs: list[Ints]
    interval: Ints


@dataclass(frozen=True, eq=False)
class _Drive:
    """One draw, driven. `begin_s`, its `step` on the clock and `offset_s` are per passage. See also `Experience`."""

    loading: Loading
    vehicle_class: Ints
    begin_s: Floats
    step: Ints
    offset_s: Floats
    is_cav: Flags
    vehicles: Floats
    seconds: Floats


@dataclass(frozen=True, eq=False)
class Experience:
    """What loadings showed. Tables are on the problem's clock.

    Attributes
    ----------
    pace_time_s
        Per pace, the table of a lone vehicle's time among the others.
    delay_s
        Per class, the table of what a vehicle costs those whom its class cares for; None for the selfish.
    vehicles, seconds
        Classes by links: the passages, and their time in all.
    """

    pace_time_s: list[Floats]
    delay_s: list[Floats | None]
    vehicles: Floats
    seconds: Floats

    @property
    def time_s(self) -> Floats:
        """The table of the commonest pace."""
        return self.pace_time_s[0]

    @classmethod
    def mean(cls, parts: Sequence["Experience"]) -> "Experience":
        """Of several loadings together."""

        def mean(arrays: Sequence[Floats | None]) -> Floats:
            return np.mean([array for array in arrays if array is not None], axis=0)

        delays = [None if own[0] is None else mean(own) for own in zip(*(p.delay_s for p in parts), strict=True)]
        times = [mean(own) for own in zip(*(p.pace_time_s for p in parts), strict=True)]
        return cls(times, delays, mean([p.vehicles for p in parts]), mean([p.seconds for p in parts]))


class Problem:
    """Arrays by class are in the order of `classes`."""

    def __init__(self, scenario: Scenario, rate: float, model: QueueModel, departures: Departures) -> None:
        assert scenario.world is not None
        self.scenario, self.world, self.rate = scenario, scenario.world, rate
        self.model, self.departures = model, departures
        self.classes: tuple[VehicleClass, ...] = tuple(scenario.classes(rate))
        demand, pair = scenario.demand, departures.intervals.pair
        self.vehicles = np.array([ratio(own.flow, demand.flow)[pair] * departures.vehicles for own in self.classes])
        self.ends = np.column_stack([demand.mode, demand.origin, demand.destination])[pair]
        self.search = TimedSearch(scenario.network, scenario.settings.jobs or available_cores())
        self.paces = Paces(scenario, model)
        self._empty: dict[int, RouteSet] = {}
        self.clock, self.start_s = self._timing()
        self._slowed_s = self.paces.slowed_s(self.clock)
        self._lights_s = model.lone_change_s(self.clock.moments_s, 2 * self.clock.step_s)
        self.offset_s: Floats = np.zeros((len(scenario.network), self.clock.steps), np.float32)
        self._end_s = np.inf if self.world.end_s is None or scenario.settings.drain else self.world.end_s
        self._free_s = self._with_roads(scenario.uncalibrated_curves.free_s)
        self._samples: dict[int, _Sample] = {}

    def with_offsets(self, offsets: Sequence[tuple[float, Offsets]]) -> "Problem":
        """The same with these offsets instead, summed by their weights."""
        other = copy(self)
        other.offset_s = sum((np.float32(w) * on_clock(own, self.clock) for w, own in offsets), 0 * self.offset_s)
        return other

    def with_delays(self, delay_s: Floats) -> "Problem":
        """The same with a further delay on each link."""
        other = copy(self)
        other.offset_s = self.offset_s + delay_s.astype(np.float32)[:, None]
        return other

    def on_empty_roads(self, first_mode: int) -> RouteSet:
        """Each pair's quickest route for a lone vehicle of a class with this `first_mode`."""
        if first_mode not in self._empty:
            lone_s = np.repeat((self.model.lone_s + self.paces.mean_extra_s)[..., None], 2, axis=2).astype(np.float32)
            ends = self.ends[self.departures.intervals.first[:-1]]
            pace, ends = self.paces.of_modes(ends[:, 0], first_mode > 0), ends + np.array([first_mode, 0, 0])
            self._empty[first_mode] = self._cheapest(
                Clock(0.0, 1.0, 2), lambda own: (lone_s[own], lone_s[own]), pace, ends, np.zeros(len(ends))
            )
        return self._empty[first_mode]

    def _cheapest(
        self, clock: Clock, tables: Callable[[int], tuple[Floats, Floats]], pace: Ints, ends: Ints, depart_s: Floats
    ) -> RouteSet:
        """A route for each row of `ends`, by the times and costs that `tables` gives for its pace."""
        rows = {own: np.flatnonzero(pace == own) for own in np.unique(pace).tolist()}
        found = [self.search.cheapest(clock, *tables(own), ends[at], depart_s[at]) for own, at in rows.items()]
        return (
            found[0] if len(found) == 1 else RouteSet.joined(found).take(np.argsort(np.concatenate([*rows.values()])))
        )

    def _timing(self) -> tuple[Clock, Floats]:
        """The clock, and when each interval's vehicles begin its leg: after a via point, later than they depart."""
        trips, intervals, mean_s = self.world.trips, self.departures.intervals, self.departures.mean_s
        leg_s = self.on_empty_roads(0).totals(self.model.lone_s + self.paces.mean_extra_s.max(axis=0))
        driven_s = np.cumsum(leg_s[trips.leg_pair]) - leg_s[trips.leg_pair]
        lag_s = driven_s - driven_s[np.searchsorted(trips.leg_vehicle, trips.leg_vehicle)]
        mean_lag_s = ratio(*(np.bincount(trips.leg_pair, weights, len(leg_s)) for weights in (lag_s, None)))
        horizon_s = max(LEAST_HORIZON_S, 2 * (mean_lag_s + leg_s).max())
        clock = Clock.over(trips.earliest_s.min(), trips.latest_s.max() + horizon_s)
        return clock, mean_s + mean_lag_s[intervals.pair]

    def _sample(self, which: int) -> _Sample:
        if which not in self._samples:
            population = draw_population(self.scenario, self.world, self.rate, FIRST_SEED + which)
            trips, names = self.world.trips, [own.name for own in self.classes]
            of_class = np.array([names.index(name) if name in names else 0 for name in population.class_names])
            vehicle_class, leg_s = of_class[population.vehicle_class], population.depart_s[trips.leg_vehicle]
            order, background = np.argsort(leg_s, kind="stable"), self.world.background.depart_s
            self._samples[which] = _Sample(
                np.append(population.depart_s, background),
                np.append(vehicle_class, np.full(len(background), -1)),
                population.vehicle_class > 0,
                [order[vehicle_class[trips.leg_vehicle[order]] == k] for k in range(len(names))],
                self.departures.intervals.containing(trips.leg_pair, leg_s),
            )
        return self._samples[which]

    def steps(self, routes: RouteSet) -> RouteSet:
        """The routes and then the background's, with only the links that take time."""
        return RouteSet.joined([routes, self.world.background.routes]).only(self.model.is_step)

    def load(
        self, steps: RouteSet, leg_route: Ints, leg_vehicle: Ints, depart_s: Floats, is_cav: Flags, early_s: float = 0.0
    ) -> Loading:
        """Drive these legs, and the background after them, `early_s` sooner. `depart_s` has the background's too."""
        trips, background, scenario = self.world.trips, self.world.background, self.scenario
        others = len(background.depart_s)
        route = np.append(leg_route, len(steps) - others + np.arange(others))
        vehicle = np.append(leg_vehicle, len(depart_s) - others + np.arange(others))
        sizes = np.diff(steps.first_link)[route]
        first = np.append(0, np.cumsum(np.bincount(vehicle, sizes, len(depart_s)))).astype(np.int64)
        link = steps.links[spans(steps.first_link[route], sizes)]
        size = np.append(in_cars(trips.space_m) * np.where(is_cav, scenario.cav_pce, 1.0), background.pce)
        user = np.append(np.where(is_cav, CAVS, HUMANS), np.full(others, HUMANS + CAVS))
        part = driven_parts(trips, self.model.queues, first, link)
        kind, routed = self.paces.kinds(is_cav), slice(first[len(is_cav)])
        extra_s, factor = np.zeros(len(link), np.float32), np.append(self.paces.factor[kind], np.ones(others))
        if self.paces.any_extra:
            extra_s[routed] = self.paces.extra_s[np.repeat(kind, np.diff(first[: len(kind) + 1])), link[routed]]
        own: dict[str, Any] = {"size": size, "user": user, "part": part, "factor": factor, "extra_s": extra_s * part}
        return self.model.load(depart_s - early_s, first, link, early_s=early_s, **own)

    def _drive(self, pool: RoutePool, steps: RouteSet, draw: int) -> _Drive:
        """Dispatch the vehicles of one draw, and drive them."""
        sample, random = self._sample(draw % POPULATIONS), np.random.default_rng([FIRST_SEED, draw])
        route = np.empty(len(sample.interval), np.int64)
        for k, legs in enumerate(sample.legs):
            route[legs] = by_quota(pool.schedule(k), sample.interval[legs], random.random(), _follow_quotas)
        # All leave a little earlier or later, or a plan would learn which car happens to meet which green.
        early_s = (phase_of(draw) - 0.5) * self.model.queues.cycle_s.max(initial=0)
        loading = self.load(steps, route, self.world.trips.leg_vehicle, sample.depart_s, sample.is_cav, early_s)
        passages, links = loading.passages, len(self.scenario.network)
        link, begin_s = passages.link, passages.begin_s + early_s
        step = np.clip(((begin_s - self.clock.begin_s) / self.clock.step_s + 0.5).astype(int), 0, self.clock.steps - 1)
        # As in SUMO's measurements, what is left of a trip when the scenario ends counts at free flow.
        offset_s = self.offset_s[link, step]
        time_s = np.where(begin_s < self._end_s, passages.time_s + offset_s, self._free_s[link])
        cell, size = (sample.vehicle_class[passages.vehicle] + 1) * links + link, (len(self.classes) + 1) * links
        vehicles, seconds = (np.bincount(cell, weights, size)[links:].reshape(-1, links) for weights in (None, time_s))
        totals = vehicles.astype(float), np.maximum(seconds, 0.0)
        return _Drive(loading, sample.vehicle_class, begin_s, step, offset_s, sample.is_cav, *totals)

    def experience(self, pool: RoutePool, steps: RouteSet, draw: int) -> Experience:
        """What one draw shows."""
        drive, model = self._drive(pool, steps, draw), self.model
        passages = drive.loading.passages

        def table(values: Floats, alone: Floats) -> Floats:
            return smoothed(self.clock, passages.link, drive.begin_s, values, alone, model.lane_group)

        def delay_s(k: int) -> Floats | None:
            if self.classes[k].objective == "selfish":
                return None
            cared_for = (drive.vehicle_class == k) | (self.classes[k].objective == "social")
            return table(model.delay_to_others(drive.loading, cared_for), np.zeros(len(model.lone_s)))

        # What differs by kind or is known by the clock is taken out of the mean, and added for each pace.
        traffic = drive.loading.traffic
        plain_s = passages.whole_time_s(traffic.part, model.parameters.base_s) - traffic.slowed_s
        if self._lights_s is None:
            shared_s = table(plain_s, model.lone_s)
        else:
            shared_s = table(plain_s - self._lights_s[passages.link, drive.step], model.lone_s) + self._lights_s
        least_s = (LEAST_TIME_SHARE * model.free_s).astype(np.float32)[:, None]
        time_s = [
            np.maximum(shared_s + self.offset_s + (slowed_s + held_s[:, None]), least_s + np.minimum(slowed_s, 0) / 2)
            for slowed_s, held_s in zip(self._slowed_s, self._held_s(drive, plain_s, shared_s), strict=True)
        ]
        return Experience(time_s, [delay_s(k) for k in range(len(self.classes))], drive.vehicles, drive.seconds)

    def _held_s(self, drive: _Drive, plain_s: Floats, shared_s: Floats) -> Floats:
        """Paces by links: how much more each was held up than all were. In one lane the quick wait for the slow."""
        passages, shape = drive.loading.passages, (len(self.paces), len(self.scenario.network))
        if len(self.paces) == 1:
            return np.zeros(shape, np.float32)
        routed = slice(passages.first[len(drive.is_cav)])
        link, pace = passages.link[routed], self.paces.of_kind[self.paces.kinds(drive.is_cav)][passages.vehicle[routed]]
        excess_s = plain_s[routed] - shared_s[link, drive.step[routed]]
        count, total_s = (np.bincount(pace * shape[1] + link, each, np.prod(shape)) for each in (None, excess_s))
        return (total_s / (count + EXPECTATION_WEIGHT)).reshape(shape).astype(np.float32)

    def usual(self, pool: RoutePool) -> Experience:
        """The mean over draws that no iteration or descent uses, and that are the same for every pool."""
        steps = self.steps(pool.layout.routes)
        return Experience.mean([self.experience(pool, steps, PREDICTING + draw) for draw in range(self.draws(pool))])

    def visits(self, pool: RoutePool) -> list[Visits]:
        """The passages of the `usual` draws, with their offsets."""
        steps, visits = self.steps(pool.layout.routes), []
        for drive in (self._drive(pool, steps, PREDICTING + draw) for draw in range(self.draws(pool))):
            passages, within = drive.loading.passages, drive.begin_s < self._end_s
            time_s = passages.whole_time_s(drive.loading.traffic.part, self.model.parameters.base_s) + drive.offset_s
            visits.append(Visits(passages.link[within], drive.begin_s[within], np.maximum(time_s[within], 0)))
        return visits

    def fleet_cost(self, pool: RoutePool) -> float:
        """What the only class minimises, in all, over draws that are the same for every pool."""
        steps, (own,), vehicles, seconds = self.steps(pool.layout.routes), self.classes, 0.0, 0.0
        for draw in range(draws := self.draws(pool)):
            drive = self._drive(pool, steps, DESCENDING + draw)
            vehicles, seconds = vehicles + drive.vehicles[0], seconds + drive.seconds[0]
        total = own.time_weight * np.sum(seconds + vehicles * self.scenario.network.surcharge_s)
        if own.fuel_weight:
            total += own.fuel_weight * np.sum(vehicles * self.fuel_g(ratio(seconds, vehicles)[:, None])[:, 0])
        return float(total / draws)

    def draws(self, pool: RoutePool) -> int:
        """How many make a mean."""
        return int(np.clip(USUAL_WORK / self.passages(pool), FEWEST_DRAWS, MOST_DRAWS))

    def link_vehicles(self, pool: RoutePool) -> Floats:
        """The vehicles expected on each link."""
        layout = pool.layout
        of_route = np.bincount(layout.entry_route, pool.entry_vehicles(self.vehicles).sum(axis=0), len(layout.routes))
        sizes = np.diff(layout.routes.first_link)
        return np.bincount(layout.routes.links, np.repeat(of_route, sizes), len(self.scenario.network)).astype(float)

    def passages(self, pool: RoutePool) -> float:
        """How many one loading has: the measure of its work."""
        return max(float(self.link_vehicles(pool) @ self.model.is_step), 1)

    @cached_property
    def _surcharge_s(self) -> Floats:
        return self.scenario.network.surcharge_s.astype(np.float32)[:, None]

    def _with_roads(self, per_link: Floats) -> Floats:
        """A link quantity, with each road's added to the turns that leave it."""
        road = self.model.queues.road
        return self.model.is_step * (per_link + per_link[road] * ((road >= 0) & (road != np.arange(len(road)))))

    def fuel_g(self, time_s: Floats) -> Floats:
        """A table of grams. Time in a queue lowers the mean speed and burns fuel at idle."""
        network, road = self.scenario.network, self.model.queues.road
        length_m = self._with_roads(network.length_m)
        grade = np.broadcast_to(network.grade_percent[road][:, None], time_s.shape)
        return self.scenario.routing_fuel.grams(np.broadcast_to(length_m[:, None], time_s.shape), time_s, grade)

    def _paces_of(self, k: int) -> Ints:
        """A class's pace in each interval."""
        return self.paces.of_modes(self.ends[:, 0], self.classes[k].name != HUMAN)

    def link_costs(self, seen: Experience, k: int, pace: int = 0) -> Floats:
        """The table of what a class counts for one more vehicle of this pace on a link."""
        own, delay_s, time_s = self.classes[k], seen.delay_s[k], seen.pace_time_s[pace]
        cost = own.time_weight * (time_s + self._surcharge_s + (0 if delay_s is None else delay_s))
        if own.fuel_weight and delay_s is not None:
            grams = self.fuel_g(time_s)
            cost = cost + own.fuel_weight * (grams + delay_s * np.maximum(self.fuel_g(time_s + 1) - grams, 0))
        return np.asarray(cost, np.float32)

    def searched(self, pool: RoutePool, seen: Experience) -> RoutePool:
        """The pool with each class's cheapest routes, and the quickest, against which detours are measured."""

        def cheapest(k: int, by_time: bool) -> RouteSet:
            def tables(pace: int) -> tuple[Floats, Floats]:
                return seen.pace_time_s[pace], seen.pace_time_s[pace] if by_time else self.link_costs(seen, k, pace)

            ends = self.ends + np.array([self.classes[k].first_mode, 0, 0])
            return self._cheapest(self.clock, tables, self._paces_of(k), ends, self.start_s)

        found = [cheapest(k, False) for k in range(len(self.classes))]
        first, last = self.classes[0], self.classes[-1]
        alike = first.first_mode == last.first_mode and np.array_equal(self._paces_of(0), self._paces_of(-1))
        if first.objective != "selfish" or not alike or self._surcharge_s.any():
            found.append(cheapest(-1, True))
        return pool.offering(found)

    def barred(self, routes: RouteSet, mode: Ints, k: int) -> Flags:
        """Which of these routes, each for a pair of that mode, a class may not drive."""
        allowed, route = self.scenario.network.allowed, np.repeat(np.arange(len(routes)), np.diff(routes.first_link))
        own = (mode + self.classes[k].first_mode).clip(max=len(allowed) - 1)
        return np.bincount(route, ~allowed[own[route], routes.links], len(routes)) > 0

    def entry_costs(self, pool: RoutePool, seen: Experience, k: int) -> tuple[Floats, Floats]:
        """The seconds of each entry, and its cost to a class."""
        layout, cap = pool.layout, self.scenario.settings.max_detour
        start_s = self.start_s[layout.entry_interval]
        paces, (time_s, cost) = self._paces_of(k), np.empty((2, len(start_s)))
        for pace in np.unique(paces).tolist():
            rows, tables = (
                (paces == pace)[layout.entry_interval],
                (seen.pace_time_s[pace], self.link_costs(seen, k, pace)),
            )
            time_s[rows], cost[rows] = route_costs(
                self.clock, *tables, layout.routes, layout.entry_route[rows], start_s[rows]
            )
        if self.scenario.network.first_cav_mode:
            barred = self.barred(layout.routes, self.ends[layout.intervals.first[layout.routes.pair], 0], k)[
                layout.entry_route
            ]
            time_s, cost = (np.where(barred, BARRED, each) for each in (time_s, cost))
        if cap is not None and self.classes[k].objective != "selfish":
            # The class's aim, in seconds, may outweigh time by the cap at most. Routes of equal cost then keep to it.
            firsts, interval = layout.first_entry[:-1], layout.entry_interval
            quickest_s = np.minimum.reduceat(time_s, firsts)[interval]
            aim_s = cost
            if self.classes[k].fuel_weight:
                aim_s = cost * ratio(quickest_s, np.minimum.reduceat(cost, firsts)[interval])
            beside_s = aim_s - time_s
            cost = time_s + np.minimum(beside_s - np.minimum.reduceat(beside_s, firsts)[interval], cap * quickest_s)
        return time_s, cost

    def mean_time_s(self, seen: Experience, k: int) -> float:
        """A class's seconds per trip."""
        starts = self.scenario.demand.starts_trip[self.departures.intervals.pair]
        return float(ratio(seen.seconds[k].sum(), self.vehicles[k] @ starts))
