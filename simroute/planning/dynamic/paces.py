"""How much longer each kind of vehicle takes than the base times say, and the tables that routes are chosen on."""

import numpy as np

from simroute.kernels.timed_search import Clock
from simroute.model.basics.arrays import Flags, Ints, ratio
from simroute.model.basics.tables import TimedTable
from simroute.model.scenario import Scenario
from simroute.planning.dynamic.queue_model import QueueModel


class Paces:
    """The speeds of the vehicle kinds, and their grouping into paces.

    Each vehicle drives as its own kind. Routes are chosen per *pace*: a group of like kinds, as humans or as CAVs.

    Attributes
    ----------
    extra_s, factor, of_kind
        Per kind, and then per kind as a CAV: `Speeds.extra_s` for each movement, its speed factor and its pace.
    mean_extra_s
        Paces by links: the mean over a pace's vehicles.
    """

    def __init__(self, scenario: Scenario, model: QueueModel) -> None:
        assert scenario.world is not None
        self._model, self._kind, speeds = model, scenario.world.trips.kind, scenario.world.speeds
        both, road = (speeds, speeds.of_cavs(scenario.cav_attributes)), model.queues.road
        length_m = scenario.network.length_m
        if scenario.world.from_table:  # its roads were built to take their base times at their limits
            length_m = np.where(np.isfinite(speeds.stated), speeds.stated, 0.0) * model.queues.base_s
        extra_s = np.concatenate([driving.extra_s(length_m) for driving in both])
        extra_s = (road >= 0) * (extra_s[:, road] + extra_s * (road != np.arange(len(road))))
        # Turns are short, so their share is driven with the road. No fit may make that take less than no time.
        self.extra_s = np.maximum(extra_s, -0.9 * model.parameters.base_s).astype(np.float32)
        self.any_extra = bool(self.extra_s.any())
        self.factor = np.concatenate([driving.factor for driving in both])
        self._kinds, self._groups = len(speeds.factor), int(speeds.group.max()) + 1
        self._cavs_differ = not np.array_equal(self.extra_s[: self._kinds], self.extra_s[self._kinds :])
        self.of_kind = np.append(speeds.group, speeds.group + self._groups * self._cavs_differ)
        vehicles = np.tile(np.bincount(self._kind, minlength=self._kinds) + 1e-9, 2)
        weights = vehicles * (self.of_kind == np.arange(self.of_kind.max() + 1)[:, None])
        weights = ratio(weights, weights.sum(axis=1, keepdims=True))
        self.mean_extra_s, self._mean_factor = weights @ self.extra_s, weights @ self.factor
        trips = scenario.world.trips
        self._group_of_mode = np.zeros(len(scenario.network.allowed), int)
        self._group_of_mode[scenario.demand.mode[trips.leg_pair]] = speeds.group[self._kind[trips.leg_vehicle]]

    def __len__(self) -> int:
        return len(self.mean_extra_s)

    def kinds(self, is_cav: Flags) -> Ints:
        """Return each routed vehicle's row in `extra_s`."""
        return self._kind + self._kinds * is_cav

    def of_modes(self, mode: Ints, are_cavs: bool) -> Ints:
        """Return the pace of the humans, or of the CAVs, of each mode."""
        return self._group_of_mode[mode] + self._groups * (are_cavs and self._cavs_differ)

    def slowed_s(self, clock: Clock) -> list[TimedTable]:
        """Return each pace's `QueueModel.slowed_s` on this clock."""
        means = zip(self.mean_extra_s, self._mean_factor, strict=True)
        return [self._model.slowed_s(extra_s, factor, clock.moments_s) for extra_s, factor in means]
