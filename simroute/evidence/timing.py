"""How the vehicles of one scenario and rate are timed: the graph, the groups and their free times."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from simroute.evidence.kinds import Kinds
from simroute.evidence.trip_graph import TripGraph
from simroute.evidence.turn_times import Delays, speed_factors
from simroute.model.basics.arrays import Floats
from simroute.model.observed.replication import Replication

# The passages of this many runs are kept at hand.
RUNS_AT_HAND = 4


class Timing:
    """It serves other runs of the scenario and rate than those that it was made from.

    Attributes
    ----------
    group_of_kind, groups
        The first kind that is like each on every road, and those of them that have vehicles.
    """

    def __init__(self, runs: Sequence[Replication]) -> None:
        scenario = runs[0].plan.scenario
        self.graph, self.kinds = TripGraph(scenario, runs[0].measured), Kinds.of(scenario)
        self.group_of_kind = self.kinds.groups()
        self._group = np.concatenate([self.group_of_kind[self.kinds.of_vehicles(run)] for run in runs])
        self._factor = np.concatenate([speed_factors(run, self.kinds) for run in runs])
        self.groups = np.unique(self._group)
        self.group = self._group[: len(runs[0].measured.time_s)]
        self.free_s, self.delays = cache(self._free_s), lru_cache(RUNS_AT_HAND)(self._delays)

    def _delays(self, run: Replication) -> Delays:
        return Delays.measured(run, self.graph, self.kinds)

    def _free_s(self, group: int) -> Floats:
        """Per row, the mean free time of a group's drivers, from those at a few quantiles of their speed factors."""
        factors = self._factor[self._group == group]
        # A rare kind may be a CAV only on a later seed.
        typical = np.quantile(factors if len(factors) else self.kinds.factor[group], (np.arange(16) + 0.5) / 16)
        links = np.arange(len(self.graph.is_turn))
        free_s = np.mean([self.kinds.free_s(group, factor, links) for factor in typical], axis=0)
        return np.append(free_s, self.graph.stop_s[len(links) :])

    def like(self, group: int, delays: Delays) -> Delays:
        """The passages of vehicles that are like a group's where they drove."""
        alike = np.array([self.kinds.alike(group, kind) for kind in range(len(self.group_of_kind))])
        return delays.only(alike[delays.kind, self.graph.turn[delays.row]])
