"""How the vehicles of one scenario and rate are timed: the graph, the groups and their free times."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from simroute.evidence.kinds import Kinds
from simroute.evidence.trip_graph import TripGraph
from simroute.evidence.turn_times import Delays, speed_factors
from simroute.kernels.timed_search import Clock
from simroute.model.basics.arrays import Flags, Floats
from simroute.model.basics.tables import TimedTable, combined
from simroute.model.observed.replication import Replication

# The passages of this many runs are kept at hand.
RUNS_AT_HAND = 4
NO_CLOSURE = -1


class Group(NamedTuple):
    """Vehicles that are timed alike.

    Attributes
    ----------
    closed_mode
        Their mode, if a closure bars it from some roads for a time, and else `NO_CLOSURE`.
    makes_stops
        Whether they stop on the way.
    kind
        The first of the `Kinds` that is like theirs on every road.
    """

    closed_mode: int
    makes_stops: bool
    kind: int


class Timing:
    """The trip graph by which runs are timed, and the `groups` that have vehicles, for one scenario and rate."""

    def __init__(self, runs: Sequence[Replication]) -> None:
        scenario = runs[0].plan.scenario
        self.graph, self.kinds = TripGraph(scenario, runs[0].measured), Kinds.of(scenario)
        self._first_alike = self.kinds.first_alike()
        self._allowed, self._reopenings = scenario.network.allowed, runs[0].plan.world.reopenings
        self._factors = defaultdict[Group, list[Floats]](list)
        for run in runs:
            for group, members in self.members(run).items():
                self._factors[group].append(speed_factors(run, self.kinds)[members])
        self.groups = sorted(self._factors)
        self.free_s, self.delays = cache(self._free_s), lru_cache(RUNS_AT_HAND)(self._delays)

    def members(self, run: Replication) -> dict[Group, Flags]:
        """Return the groups of a run in order, each with its vehicles flagged."""
        trips = run.plan.world.trips
        mode = run.plan.scenario.demand.mode[trips.leg_pair[trips.first_leg[:-1]]]
        closed_mode = np.where(np.isin(mode, list(self._reopenings)), mode, NO_CLOSURE)
        makes_stops = np.isin(np.arange(len(mode)), list(self.graph.stops.of_vehicle))
        columns = closed_mode, makes_stops, self._first_alike[self.kinds.of_vehicles(run)]
        groups = sorted(set(zip(*(column.tolist() for column in columns), strict=True)))
        return {Group(*group): (np.transpose(columns) == group).all(axis=1) for group in groups}

    def with_closures(self, group: Group, time_s: TimedTable, clock: Clock) -> TimedTable:
        """Return a group's times with the wait for each closed turn to reopen, since waiting may beat a detour."""
        if group.closed_mode == NO_CLOSURE:
            return time_s
        reopened, reopens_s = self._reopenings[group.closed_mode]
        rows = np.flatnonzero(self._allowed[reopened] & ~self._allowed[group.closed_mode] & self.graph.is_turn)
        wait_s = np.tile(reopens_s - clock.begin_s - clock.step_s * np.arange(clock.steps), (len(rows), 1))
        return combined(np.maximum, time_s, time_s.zero_but_for(rows, wait_s))

    def _delays(self, run: Replication) -> Delays:
        return Delays.measured(run, self.graph, self.kinds)

    def _free_s(self, group: Group) -> Floats:
        """Return a group's mean free-flow time per row, over a few quantiles of its drivers' speed factors."""
        # A rare kind may be a CAV only on a later seed.
        factors = np.concatenate(self._factors.get(group, [self.kinds.factor[[group.kind]]]))
        typical, links = np.quantile(factors, (np.arange(16) + 0.5) / 16), np.arange(len(self.graph.is_turn))
        free_s = np.mean([self.kinds.free_s(group.kind, factor, links) for factor in typical], axis=0)
        return np.append(free_s, self.graph.stop_s[len(links) :])

    def like(self, group: Group, delays: Delays) -> Delays:
        """Return the passages of vehicles that are like a group's on the turn that they drove.

        Pulling out of a stop can take minutes in heavy traffic, so such passages do not time those who never stop.
        """
        alike = np.array([self.kinds.alike(group.kind, kind) for kind in range(len(self._first_alike))])
        return delays.only(alike[delays.kind, self.graph.turn[delays.row]] & (group.makes_stops | ~delays.has_stop))
