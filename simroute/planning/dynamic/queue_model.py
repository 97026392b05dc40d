"""The queue model of one network under one set of parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simroute.kernels.compiled import announcing_compilation
from simroute.model.basics.arrays import Flags, Floats, Ints, ratio
from simroute.model.basics.tables import TimedTable
from simroute.model.network import LinkKind, Network
from simroute.model.observed.passages import Passages, step_links
from simroute.model.observed.queue_fit import PER_LINK, QueueParameters
from simroute.model.roads.queue_network import HUMANS, QueueNetwork
from simroute.model.vehicles.vehicle_types import headway_s
from simroute.planning.dynamic import movement
from simroute.planning.dynamic.movement import REACTION_S, MovingVehicles, Roads
from simroute.planning.threads import stop_if_abandoned

# About the longest that crossing a junction from a stop takes.
JUNCTION_S = 4.0
# No fit takes a time or a headway below this share of what the road itself says.
LEAST_SHARE = 0.5
# Drivers differ, so each vehicle ahead in the lane adds this share of a headway. More would hide a queue.
FRICTION_SHARE = 0.06
# First guesses: the wait for SUMO's next whole step to be inserted in, and the gap that a driver who gives way needs.
ENTRY_S, GAP_S = 0.5, 4.0


def first_guess(network: Network, queues: QueueNetwork) -> QueueParameters:
    """Return the queue model's parameters before any calibration."""
    is_entry, moves = network.kind == LinkKind.ENTRY, queues.road >= 0
    return QueueParameters(
        np.where(is_entry, ENTRY_S, queues.base_s),
        np.where(is_entry, headway_s({}, 1.0), queues.headway_s),
        np.where(moves, FRICTION_SHARE * queues.headway_s, 0.0),
        np.where(np.diff(queues.first_foe) > 0, GAP_S, 0.0),
        np.ones(len(network)),
    )


@dataclass(frozen=True, eq=False)
class Loading:
    """The result of one network loading: every vehicle's passages through the queue model."""

    passages: Passages
    traffic: MovingVehicles
    booked: int
    teleports: int


class QueueModel:
    """A network of lane queues that drives single vehicles along given routes."""

    def __init__(self, network: Network, queues: QueueNetwork, parameters: QueueParameters | None = None) -> None:
        self.network, self._stated, guess = network, queues, first_guess(network, queues)
        given = parameters or guess
        values = {name: getattr(given, name) for name in PER_LINK}
        known = {name: np.where(np.isnan(value), getattr(guess, name), value) for name, value in values.items()}
        self.parameters = parameters = replace(given, **known)
        self.queues = queues = queues.with_greens(parameters.greens)
        self.is_step, is_entry = step_links(network, queues), network.kind == LinkKind.ENTRY
        link_of_choice = np.repeat(np.arange(len(network)), np.diff(queues.first_lane))
        passing_s, lane_headway_s = np.zeros(len(queues.lane_storage)), np.full(len(queues.lane_storage), np.inf)
        np.maximum.at(passing_s, queues.lanes, (parameters.base_s + queues.crossing_s)[link_of_choice])
        believed_s = np.maximum(parameters.headway_s, LEAST_SHARE * guess.headway_s)  # whatever a file says
        np.minimum.at(lane_headway_s, queues.lanes, believed_s[link_of_choice])
        # A vehicle has its place from the stop line before, and a short lane must not be a bottleneck for that.
        held_s = passing_s + (queues.crossing_s + queues.stop_loss_s).max(initial=0).clip(max=JUNCTION_S)
        self.slots = np.maximum(queues.lane_storage.round(), np.ceil(held_s / lane_headway_s) + 1).astype(np.int64)
        self.wave_s = np.minimum(REACTION_S * self.slots, self.slots * lane_headway_s - held_s)
        road = np.where(queues.road >= 0, queues.road, np.arange(len(network)))
        columns = vars(queues) | vars(parameters) | {"is_entry": is_entry, "wave_s": self.wave_s, "onto": network.head}
        columns |= {"waiting_lane": len(self.slots) + road, "first_slot": np.append(0, np.cumsum(self.slots))}
        columns["length_m"] = network.length_m[road]
        arrays: dict[str, Any] = {name: np.array(columns[name]) for name in Roads._fields}
        arrays["teleport_s"] = float(queues.teleport_s)
        self._roads = Roads(**arrays)

    def with_parameters(self, parameters: QueueParameters) -> "QueueModel":
        """Return a model of the same roads with other parameters."""
        return QueueModel(self.network, self._stated, parameters)

    @cached_property
    def lane_group(self) -> Ints:
        """A group number per link, the same for movements that share a lane, directly or through others."""
        queues, group = self.queues, np.arange(len(self.network))
        link = np.repeat(group, np.diff(queues.first_lane))
        while True:
            of_lane = np.full(len(queues.lane_storage), len(group))
            np.minimum.at(of_lane, queues.lanes, group[link])
            if np.array_equal(of_lane[queues.lanes], group[link]):
                return group
            np.minimum.at(group, link, of_lane[queues.lanes])

    def with_roads(self, per_link: Floats) -> Floats:
        """Return a link quantity with each road's value added to the turns that leave it."""
        road = self.queues.road
        return self.is_step * (per_link + per_link[road] * ((road >= 0) & (road != np.arange(len(road)))))

    @cached_property
    def free_s(self) -> Floats:
        """Each link's free-flow time, with no signal delay."""
        return self.is_step * (self.parameters.base_s + self.queues.crossing_s)

    @cached_property
    def lone_s(self) -> Floats:
        """Each link's mean time for a lone vehicle, which meets its light at any moment."""
        queues = self.queues
        link = np.repeat(np.arange(len(self.network)), np.diff(queues.first_green))
        next_begin_s, has_green = np.roll(queues.green_begin_s, -1), np.diff(queues.first_green) > 0
        first, last = queues.first_green[:-1][has_green], queues.first_green[1:][has_green] - 1
        next_begin_s[last] = queues.green_begin_s[first] + queues.repeat_s[has_green]
        lost = self._lost(link, next_begin_s - queues.green_end_s)
        mean_s = ratio(np.bincount(link, lost, len(self.network)), queues.repeat_s)
        return self.free_s + np.where(has_green | (queues.repeat_s == 0), mean_s, queues.teleport_s)

    def _lost(self, link: Ints | int, red_s: Floats) -> Floats:
        """Return the total delay of lone vehicles, if one arrives in each of the last `red_s` seconds of a red."""
        waited_s = np.minimum(red_s, self.queues.teleport_s)
        return waited_s * (red_s - waited_s / 2) + red_s * self.queues.stop_loss_s[link]

    def lone_change_s(self, moments_s: Floats, window_s: float) -> TimedTable | None:
        """Return a lone vehicle's signal delay beyond `lone_s`, by link and moment of entry. None if it is constant."""
        queues = self.queues
        if not len(changing := np.flatnonzero(queues.changes_with_time)):
            return None
        table = np.zeros((len(changing), len(moments_s)), np.float32)
        window_s = max(window_s, queues.cycle_s.max())
        for cells, link in zip(table, changing.tolist(), strict=True):
            spells, repeat_s = slice(*queues.first_green[link : link + 2]), queues.repeat_s[link]
            begin_s = np.append(queues.green_begin_s[spells], queues.green_begin_s[spells.start] + repeat_s)
            by_green = np.append(0, np.cumsum(self._lost(link, begin_s[1:] - queues.green_end_s[spells])))
            # What all arrivals have lost by the window's two ends.
            ends_s = moments_s + self.parameters.base_s[link] + np.array([[-window_s], [window_s]]) / 2
            repeats, arrival_s = np.divmod(ends_s, repeat_s)
            green = np.searchsorted(queues.green_end_s[spells], arrival_s)
            lost = repeats * by_green[-1] + by_green[green] - self._lost(link, (begin_s[green] - arrival_s).clip(0))
            cells[:] = self.free_s[link] + (lost[1] - lost[0]) / window_s - self.lone_s[link]
        return TimedTable.of_rows(np.zeros(len(self.network)), changing, table)

    def load(
        self,
        depart_s: Floats,
        first: Ints,
        link: Ints,
        *,
        size: Floats | None = None,
        user: Ints | None = None,
        part: Floats | None = None,
        entering: Ints | None = None,
        not_before_s: Floats | None = None,
        factor: Floats | None = None,
        extra_s: Floats | None = None,
        early_s: float = 0.0,
    ) -> Loading:
        """Drive vehicles over their links, given as in `Passages`. For the other arguments see `MovingVehicles`."""
        stop_if_abandoned()
        count, depart_s = len(link), np.array(depart_s, float)
        if entering is None:
            entering = np.append(link, 0)[np.minimum(first[:-1] + 1, count)]
        traffic = MovingVehicles(
            depart_s,
            np.argsort(depart_s, kind="stable"),
            np.ones(len(depart_s)) if size is None else np.array(size, float),
            np.ones(len(depart_s)) if factor is None else np.array(factor, float),
            np.full(len(depart_s), HUMANS, np.int8) if user is None else np.array(user, np.int8),
            np.array(entering, np.int32),
            np.array(first, np.int64),
            np.array(link, np.int32),
            np.ones(count, np.float32) if part is None else np.array(part, np.float32),
            np.zeros(count, np.float32) if extra_s is None else np.array(extra_s, np.float32),
            float(early_s),
            np.zeros(0) if not_before_s is None else np.array(not_before_s, float),
            np.empty(count),
            np.zeros(count, np.float32),
            np.full(count, -1, np.int32),
            np.full(count, np.nan),
            np.full(count, -1, np.float32),
            np.zeros(count, np.int32),
            np.empty(count, np.int32),
        )
        with announcing_compilation():
            state = movement.new_state(self._roads, len(depart_s), count)
            booked, teleports = movement.move_vehicles(self._roads, traffic, state)
        return Loading(Passages(depart_s, traffic.first, traffic.link, traffic.end_s), traffic, booked, teleports)

    def slowed_s(self, extra_s: Floats, factor: float, moments_s: Floats) -> TimedTable:
        """Return a lone vehicle's `extra_s` plus the delay from speed signs, by link and moment of entry."""
        signed = np.flatnonzero(np.diff(self.queues.first_sign))
        table = np.repeat(extra_s[signed, None].astype(np.float32), len(moments_s), axis=1)
        with announcing_compilation():
            for cells, link in zip(table, signed.tolist(), strict=True):
                free_s = self.parameters.base_s[link] + extra_s[link]
                cells += [movement.sign_delay_s(self._roads, link, at, 1.0, free_s, factor) for at in moments_s]
        return TimedTable.of_rows(extra_s, signed, table)

    def delay_to_others(self, loading: Loading, counts: Flags) -> Floats:
        """Return the delay that each passage causes to those other vehicles for which `counts` is true."""
        traffic, counted = loading.traffic, counts[loading.passages.vehicle].astype(float)
        delay_s, owed = np.zeros(len(traffic.link)), np.zeros(2 * len(self.slots) + len(self.network))
        movement.delay_others(traffic, loading.booked, counted, owed, delay_s)
        # Which lane a vehicle takes up as it enters depends on its first turn, so that turn is charged for it.
        entries = np.flatnonzero(self._roads.is_entry[traffic.link])
        delay_s[entries + 1] += delay_s[entries]
        delay_s[entries] = 0
        # As many follow a vehicle along its road as it found ahead. Those who then queue lose nothing by it.
        links = len(self.network)
        slowed = np.bincount(traffic.link, counted * (traffic.gain_s < 0), links)
        friction_s = self.parameters.friction_s * ratio(slowed, np.bincount(traffic.link, minlength=links))
        return delay_s + friction_s[traffic.link] * traffic.ahead
