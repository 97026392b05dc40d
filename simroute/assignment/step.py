"""One step: drivers change route one after another, each in view of what those before it do to the queues."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from simroute.assignment.memory import Memory, all_delays
from simroute.assignment.plans import planned_routes, with_vehicle_routes
from simroute.assignment.queues import Queues, RouteOptions, Turns, choose_in_turn
from simroute.evidence.turn_times import Delays
from simroute.kernels.compiled import announcing_compilation
from simroute.kernels.timed_search import route_costs
from simroute.model.basics.arrays import Floats, Ints, ratio
from simroute.model.basics.tables import TimedTable
from simroute.model.classes import SELFISH
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.routing.routes import RouteSet

# Each driver draws the share of its cost that it must save from up to this. So few follow a gain that may be chance.
# Chance is part of the regret, so where that is small a small gain is real.
RELUCTANCE, RELUCTANCE_PER_REGRET = 0.2, 6.0
# Later searches find the routes that are cheapest once the first have filled. A full turn costs this share of a trip.
SEARCHES, SHUNNING = 3, 0.1


class Price(NamedTuple):
    """What a class counts beyond its own time and tolls: seconds by row and moment, and `RouteOptions.concern`."""

    seconds: TimedTable | float = 0.0
    concern: float = 1.0


class _Group(NamedTuple):
    """Vehicles that choose by the same tables."""

    vehicles: Ints
    time_s: TimedTable
    price_s: TimedTable
    concern: float


@dataclass(frozen=True, eq=False)
class Step:
    """A step from the runs of one plan, which `memory` holds. Selfish drivers choose, and fleets that have `prices`."""

    runs: Sequence[Replication]
    memory: Memory
    turns: Turns
    prices: Mapping[str, Price] = field(default_factory=dict)

    @cached_property
    def _depart_s(self) -> Floats:
        return self.runs[-1].measured.depart_s

    @cached_property
    def _groups(self) -> list[_Group]:
        run, timing, groups = self.runs[-1], self.memory.timing, []
        plan, measured = run.plan, run.measured
        selfish = [who.name for who in plan.classes if who.objective == SELFISH and plan.scenario.adapts(who.name)]
        if not (prices := dict.fromkeys(selfish, Price()) | dict(self.prices)):
            return []
        members = timing.members(run)
        tolls_s = TimedTable.level_at(timing.graph.tolls_s[:, 0], self.memory.clock.steps)
        for first, time_s in zip(timing.groups, self.memory.times_s(self.turns.lone_wait_s[:, None]), strict=True):
            for name, price in prices.items():
                vehicles = np.flatnonzero(
                    members.get(first, False) & (measured.vehicle_class == measured.class_names.index(name))
                )
                groups.append(_Group(vehicles, time_s, (tolls_s + price.seconds).astype(np.float32), price.concern))
        return [group for group in groups if len(group.vehicles)]

    @cached_property
    def _first_paths(self) -> list[RouteSet]:
        graph = self.memory.timing.graph
        own = graph.with_stops(graph.paths(planned_routes(self.runs[-1])), np.arange(len(self._depart_s)))
        return [own, self._cheapest()]

    def _cheapest(self, change_s: TimedTable | float = 0.0, shunning_s: TimedTable | float = 0.0) -> RouteSet:
        """Return each vehicle's cheapest route, in rows. A vehicle that does not choose gets no rows."""
        graph, is_cav = self.memory.timing.graph, self.runs[-1].measured.vehicle_class > 0
        found, place = [RouteSet.from_lists([[[]]])], np.zeros(len(is_cav), int)
        for who, table_s, price_s, concern in self._groups:
            time_s = np.maximum(table_s + change_s, 0)
            cost = np.maximum(time_s + price_s + (concern - 1) * change_s, 0) + shunning_s
            place[who] = sum(map(len, found)) + np.arange(len(who))
            found.append(graph.quickest(self.memory.clock, time_s, cost, who, is_cav[who], self._depart_s[who]))
        return RouteSet.joined(found).take(place)

    @cached_property
    def _regrets(self) -> list[tuple[float, float]]:
        """For each group, what its drivers expect to save and what their trips cost, without their stops."""
        own, cheapest = self._first_paths
        stops_s, has_path, sums = own.totals(self.memory.timing.graph.stop_s), np.diff(cheapest.first_link) > 0, []
        for who, time_s, price_s, _ in self._groups:
            own_s, least_s = (
                route_costs(self.memory.clock, time_s, time_s + price_s, paths, who, self._depart_s[who])[1]
                for paths in (own, cheapest)
            )
            sums.append((float(np.maximum(own_s - least_s, 0) @ has_path[who]), (own_s - stops_s[who]).sum()))
        return sums

    @property
    def regret(self) -> float:
        """The share of their cost that those who choose expect to save. It has less sampling error than one run's."""
        return float(ratio(*np.sum(self._regrets, axis=0))) if self._groups else 0.0

    def taken(self, step_size: float, seed: int) -> tuple[Plan, TimedTable | float]:
        """Return the next plan, and the change in time expected on each row. A smaller step moves fewer drivers."""
        if not self._groups:
            return self.runs[-1].plan, 0.0
        timing, clock, random = self.memory.timing, self.memory.clock, np.random.default_rng(seed)
        delays = Delays.joined([all_delays(timing, run) for run in self.runs])
        queues = Queues.measured(self.turns, delays, len(self.runs), clock, step_size)
        paths, count = list(self._first_paths), len(self._depart_s)
        table, choice, concern = np.zeros(count, np.int64), np.zeros(count, np.int64), np.ones(count)
        for number, group in enumerate(self._groups):
            table[group.vehicles], concern[group.vehicles] = number, group.concern
        reluctance = min(RELUCTANCE, RELUCTANCE_PER_REGRET * self.regret) / min(step_size, step_size**0.5)
        who = self._depart_s.copy(), table, reluctance * random.random(count), concern
        times_s = TimedTable.stacked([group.time_s for group in self._groups]).packed
        prices_s = TimedTable.stacked([group.price_s for group in self._groups]).packed
        shunning_s = np.float32(SHUNNING * self.runs[-1].simulated_time_s)
        for search in range(SEARCHES):
            if search:
                paths.append(self._cheapest(queues.changes_s(), queues.are_full() * shunning_s))
            offered = RouteSet.joined(paths)
            layout = offered.first_link.astype(np.int64), offered.links.astype(np.int64)
            correction_s = -offered.totals(timing.graph.stop_s)  # reluctance is a share of the time on the road
            drivers = RouteOptions(*who, *layout, correction_s, choice, np.zeros(timing.graph.rows, bool))
            # About by departure, since a queue passes a change on to later drivers. Twice, so that some can go back.
            for _ in range(2):
                order = np.argsort(self._depart_s + 3 * clock.step_s * random.random(count))
                with announcing_compilation():
                    choose_in_turn(queues, clock, times_s, prices_s, drivers, order)
        moved = np.flatnonzero(choice).tolist()
        changed = RouteSet.from_lists([[timing.graph.route(offered.links_of(choice[v] * count + v), v)] for v in moved])
        route = np.arange(count)
        route[moved] = count + np.arange(len(moved))
        routes = RouteSet.joined([planned_routes(self.runs[-1]), changed]).take(route)
        return with_vehicle_routes(self.runs[-1], routes, self._mean_change_s(queues)), queues.changes_s()

    def _mean_change_s(self, queues: Queues) -> Floats:
        """Return each link's expected change in time, averaged over vehicles. A wait to enter counts for its turn."""
        count = reduce(add, self.memory.count)
        per_row = ratio((count * queues.changes_s()).sums(), count.sums())
        return np.bincount(self.memory.timing.graph.turn, per_row).astype(float)
