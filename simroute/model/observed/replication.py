"""A plan together with its measurement in one SUMO run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simroute.model.basics.arrays import Flags, Floats
from simroute.model.classes import ALL
from simroute.model.measurement import Measurement
from simroute.model.observed.observations import Observations
from simroute.model.plan import Plan
from simroute.model.vehicles.vehicle_types import in_cars

# A few teleports happen in any busy town. This share of failed trips means that streets have locked.
GRIDLOCKED_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Replication:
    """One plan in one SUMO run. `key` names the run's folder, and `probes` are the probe vehicles' numbers."""

    plan: Plan
    seed: int
    key: str
    measured: Measurement
    probes: tuple[int, ...] = ()

    @property
    def is_probe(self) -> Flags:
        """Which vehicles are probe vehicles, sent off the plan to time other roads."""
        return np.isin(np.arange(len(self.measured.time_s)), self.probes)

    def members(self) -> dict[str, Flags]:
        """Flag the vehicles of each class that has any, and of all classes together. Probe vehicles are in none."""
        measured = self.measured
        due = (measured.depart_s <= (measured.end_s if measured.closed else np.inf)) & ~self.is_probe
        classes = {name: due & (measured.vehicle_class == n) for n, name in enumerate(measured.class_names)}
        return {name: members for name, members in (classes | {ALL: due}).items() if members.any()}

    @property
    def predicted_time_s(self) -> float:
        """Everyone's mean trip time in the model, which knows no stops, plus their measured time at stops."""
        return self.plan.mean_time_s[ALL] + float(self.measured.stop_time_s.mean())

    @property
    def simulated_time_s(self) -> float:
        """Everyone's mean trip time in SUMO."""
        return float(self.measured.time_s[~self.is_probe].mean())

    @property
    def link_time_s(self) -> Floats:
        """Each link's mean time in SUMO, or its free-flow time if nobody was timed on it."""
        return np.where(self.measured.observed > 0, self.measured.link_time_s, self.plan.scenario.network.curves.free_s)

    @property
    def wanted_flow(self) -> Floats:
        """Each link's demand flow: the cars per hour whose routes include it, plus the background."""
        scenario, measured, world = self.plan.scenario, self.measured, self.plan.world
        pce = {vehicle_class.name: vehicle_class.pce for vehicle_class in self.plan.classes}
        class_pce = np.array([pce.get(name, 1.0) for name in measured.class_names])
        cars = in_cars(world.trips.space_m) * class_pce[measured.vehicle_class]
        wanted = measured.routes.link_flows(np.bincount(measured.route, cars).astype(float), len(scenario.network))
        return wanted / world.hours + scenario.network.background

    @cached_property
    def failed_share(self) -> float:
        """The share of vehicles, probes aside, that teleported, were removed from a jam, or were stuck for good."""
        measured, has_end = self.measured, self.plan.world.end_s is not None
        stuck = measured.unfinished & (not has_end or self.plan.scenario.settings.drain)
        return (int(np.sum((stuck | measured.teleported) & ~self.is_probe)) + measured.removed_from_jams) / len(stuck)

    @cached_property
    def lost_share(self) -> float:
        """The share of vehicles, probes aside, that were discarded, removed or sent elsewhere."""
        return float(self.measured.lost[~self.is_probe].mean())

    @property
    def loses_trips(self) -> bool:
        """Whether so many trips were lost that the others' times are not those of the demand."""
        return self.lost_share > GRIDLOCKED_SHARE

    @property
    def gridlocked(self) -> bool:
        """Whether so many trips failed that its times say little."""
        return self.failed_share > GRIDLOCKED_SHARE

    @property
    def observations(self) -> Observations:
        """The measured link times, each at its link's demand flow."""
        measured = self.measured
        seen = np.flatnonzero(measured.observed > 0)
        return Observations.of(seen, self.wanted_flow[seen], measured.link_time_s[seen], measured.observed[seen])
