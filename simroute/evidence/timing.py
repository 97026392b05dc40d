"""How the vehicles of one scenario and rate are timed: the graph, the groups and their free times."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from simroute.evidence.kinds import Kinds
from simroute.evidence.trip_graph import TripGraph
from simroute.evidence.turn_times import Delays, speed_factors
from simroute.kernels.timed_search import Clock
from simroute.model.basics.arrays import Floats, Ints
from simroute.model.basics.tables import TimedTable, combined
from simroute.model.observed.replication import Replication

# The passages of this many runs are kept at hand.
RUNS_AT_HAND = 4


class Timing:
    """The trip graph and vehicle groups by which runs are timed. It serves any run of the same scenario and rate.

    Attributes
    ----------
    group_of_kind
        For each kind, the first kind that is like it on every road.
    groups
        The groups that have vehicles. A group is such a kind, split by the closure that binds its vehicles and
        by whether they make stops.
    """

    def __init__(self, runs: Sequence[Replication]) -> None:
        scenario = runs[0].plan.scenario
        self.graph, self.kinds = TripGraph(scenario, runs[0].measured), Kinds.of(scenario)
        self.group_of_kind = self.kinds.groups()
        self._allowed, self._reopenings = scenario.network.allowed, runs[0].plan.world.reopenings
        self._group = np.concatenate([self.group_of(run) for run in runs])
        self._factor = np.concatenate([speed_factors(run, self.kinds) for run in runs])
        self.groups = np.unique(self._group)
        self.free_s, self.delays = cache(self._free_s), lru_cache(RUNS_AT_HAND)(self._delays)

    def group_of(self, run: Replication) -> Ints:
        """Return the group of each vehicle in a run."""
        trips = run.plan.world.trips
        mode = run.plan.scenario.demand.mode[trips.leg_pair[trips.first_leg[:-1]]]
        closure = (1 + mode) * np.isin(mode, list(self._reopenings))
        stops = np.isin(np.arange(len(mode)), list(self.graph.stops.of_vehicle))
        return self.group_of_kind[self.kinds.of_vehicles(run)] + len(self.group_of_kind) * (2 * closure + stops)

    def with_closures(self, group: int, time_s: TimedTable, clock: Clock) -> TimedTable:
        """Return a group's times with the wait for each closed turn to reopen, since waiting may beat a detour."""
        if (mode := group // (2 * len(self.group_of_kind)) - 1) < 0:
            return time_s
        reopened, reopens_s = self._reopenings[mode]
        rows = np.flatnonzero(self._allowed[reopened] & ~self._allowed[mode] & self.graph.is_turn)
        wait_s = np.tile(reopens_s - clock.begin_s - clock.step_s * np.arange(clock.steps), (len(rows), 1))
        return combined(np.maximum, time_s, time_s.zero_but_for(rows, wait_s))

    def _delays(self, run: Replication) -> Delays:
        return Delays.measured(run, self.graph, self.kinds)

    def _free_s(self, group: int) -> Floats:
        """Return a group's mean free-flow time per row, over a few quantiles of its drivers' speed factors."""
        factors, group = self._factor[self._group == group], group % len(self.group_of_kind)
        # A rare kind may be a CAV only on a later seed.
        typical = np.quantile(factors if len(factors) else self.kinds.factor[group], (np.arange(16) + 0.5) / 16)
        links = np.arange(len(self.graph.is_turn))
        free_s = np.mean([self.kinds.free_s(group, factor, links) for factor in typical], axis=0)
        return np.append(free_s, self.graph.stop_s[len(links) :])

    def like(self, group: int, delays: Delays) -> Delays:
        """Return the passages of vehicles that are like a group's on the turn that they drove.

        Pulling out of a stop can take minutes in heavy traffic, so such passages do not time those who never stop.
        """
        kinds = len(self.group_of_kind)
        alike = np.array([self.kinds.alike(group % kinds, kind) for kind in range(kinds)])
        makes_stops = bool(group // kinds % 2)
        return delays.only(alike[delays.kind, self.graph.turn[delays.row]] & (makes_stops | ~delays.has_stop))
