"""One step: drivers change route one after another, each in view of what those before it do to the queues."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from simroute.evidence.ghost_regret import GhostRegret
from simroute.evidence.turn_times import Delays
from simroute.kernels.compiled import announcing_compilation
from simroute.kernels.timed_search import route_costs
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.basics.tables import Table
from simroute.model.observed.replication import Replication
from simroute.model.plan import Plan
from simroute.model.routing.routes import RouteSet
from simroute.model.vehicles.population import places_in_line
from simroute.settling.memory import Memory, all_delays
from simroute.settling.plans import with_vehicle_routes
from simroute.settling.queues import Drivers, Queues, Turns, choose_in_turn

# Each driver draws the share of its time that it must save from up to this. So few follow a gain that may be luck.
# Luck is part of the regret, so where that is small a small gain is real.
RELUCTANCE, RELUCTANCE_PER_REGRET = 0.2, 6.0
# Later searches find the ways that are quickest once the first have filled. A full turn costs this share of a trip.
SEARCHES, SHUNNING = 3, 0.1
# A driver counts on the mean gain of its ghosts less this many standard errors.
CAUTION = 0.5


@dataclass(frozen=True, eq=False)
class Step:
    """From some runs of one plan, which `memory` holds. Where those have `ghosts`, these have the last word."""

    runs: Sequence[Replication]
    memory: Memory
    turns: Turns
    ghosts: GhostRegret | None = None

    @cached_property
    def _depart_s(self) -> Floats:
        return self.runs[-1].measured.depart_s

    @cached_property
    def _routes(self) -> RouteSet:
        plan = self.runs[-1].plan
        assert plan.vehicle_routes is not None
        return plan.vehicle_routes.take(places_in_line(plan.world.trips, self._depart_s))

    @cached_property
    def _tables_s(self) -> list[Table]:
        return self.memory.times_s(self.turns.lone_wait_s[:, None])

    @cached_property
    def _first_ways(self) -> list[RouteSet]:
        graph = self.memory.timing.graph
        graph.failed.learn(self.runs)
        own = graph.with_stops(graph.ways(self._routes), np.arange(len(self._depart_s)))
        return [own, self._quickest(self._tables_s)]

    def _quickest(self, tables_s: Sequence[Table], shunning_s: Table | float = 0.0) -> RouteSet:
        timing, graph = self.memory.timing, self.memory.timing.graph
        members = [np.flatnonzero(timing.group == group) for group in timing.groups]
        extra_s = graph.tolls_s + shunning_s
        found = [
            graph.quickest(self.memory.clock, time_s, time_s + extra_s, who, who < 0, self._depart_s[who])
            for time_s, who in zip(tables_s, members, strict=True)
        ]
        return RouteSet.joined(found).take(np.argsort(np.concatenate(members)))

    def _costs_s(self, ways: RouteSet) -> Floats:
        timing, cost_s = self.memory.timing, np.zeros(len(self._depart_s))
        for time_s, group in zip(self._tables_s, timing.groups, strict=True):
            who, cost = np.flatnonzero(timing.group == group), time_s + timing.graph.tolls_s
            cost_s[who] = route_costs(self.memory.clock, time_s, cost, ways, who, self._depart_s[who])[1]
        return cost_s

    def _corrections_s(self, ways: RouteSet) -> Floats:
        """What to add to each driver's cost by the tables, so that it gains what its ghosts are sure of."""
        if self.ghosts is None:
            return np.zeros(len(ways))
        gain_s, is_known = self.ghosts.gains_s(np.arange(len(ways)), ways)
        sure_s = gain_s.mean(axis=0) - CAUTION * gain_s.std(axis=0, ddof=1) / len(gain_s) ** 0.5
        return is_known * (self._costs_s(self._first_ways[0]) - self._costs_s(ways) - sure_s)

    @cached_property
    def regret(self) -> float:
        """The share of their time that drivers expect to save. It has less luck than one run's, and is no bound."""
        cost_s = [self._costs_s(ways) for ways in self._first_ways]
        gain_s = np.maximum(cost_s[0] - cost_s[1], 0) * (np.diff(self._first_ways[1].first_link) > 0)
        stops_s = self._first_ways[0].totals(self.memory.timing.graph.stop_s)
        return float(ratio(gain_s.sum(), (cost_s[0] - stops_s).sum()))

    def taken(self, boldness: float, seed: int) -> tuple[Plan, Memory]:
        """The next plan, and the memory as it should be under that. Less `boldness` than 1 moves fewer drivers."""
        timing, clock, random = self.memory.timing, self.memory.clock, np.random.default_rng(seed)
        delays = Delays.joined([all_delays(timing, run) for run in self.runs])
        queues = Queues.measured(self.turns, delays, len(self.runs), clock, boldness)
        ways, count = list(self._first_ways), len(self._depart_s)
        ways += [self.ghosts.best_known_ways()] if self.ghosts else []
        reluctance, choice = (
            min(RELUCTANCE, RELUCTANCE_PER_REGRET * self.regret) / min(boldness, boldness**0.5) * random.random(count),
            np.zeros(count, np.int64),
        )
        table, tolls_s = np.searchsorted(timing.groups, timing.group), timing.graph.tolls_s[:, 0].copy()
        mean_s, stacked_s = self.runs[-1].simulated_time_s, Table.stacked(self._tables_s).packed
        for search in range(SEARCHES):
            if search:
                changed_s = [np.maximum(time_s + queues.changes_s(), 0) for time_s in self._tables_s]
                ways.append(self._quickest(changed_s, queues.are_full() * np.float32(SHUNNING * mean_s)))
            offered = RouteSet.joined(ways)
            layout = offered.first_link.astype(np.int64), offered.links.astype(np.int64)
            correction_s, marks = np.concatenate([*map(self._corrections_s, ways)]), np.zeros(len(tolls_s), bool)
            correction_s -= offered.totals(timing.graph.stop_s)  # reluctance is a share of the time on the road
            drivers = Drivers(self._depart_s.copy(), table, reluctance, *layout, correction_s, choice, marks)
            # About by departure, since a queue passes a change on to later drivers. Twice, so that some can go back.
            for _ in range(2):
                order = np.argsort(self._depart_s + 3 * clock.step_s * random.random(count))
                with announcing_compilation():
                    choose_in_turn(queues, clock, stacked_s, tolls_s, drivers, order)
        moved = np.flatnonzero(choice).tolist()
        changed = RouteSet.from_lists([[timing.graph.route(offered.links_of(choice[v] * count + v), v)] for v in moved])
        route = np.arange(count)
        route[moved] = count + np.arange(len(moved))
        routes = RouteSet.joined([self._routes, changed]).take(route)
        plan = with_vehicle_routes(self.runs[-1], routes, self._mean_change_s(queues))
        return plan, self.memory.after_step(queues.changes_s(), len(moved) / count)

    def _mean_change_s(self, queues: Queues) -> Floats:
        """Per link, over its vehicles. A wait to enter counts for its turn."""
        count = reduce(add, self.memory.count)
        per_row = ratio((count * queues.changes_s()).sums(), count.sums())
        return np.bincount(self.memory.timing.graph.turn, per_row).astype(float)
