"""From requests to whole vehicles, and the period that their departures make up."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simroute.formats.sumo_demand import Entry, Span
from simroute.formats.sumo_net import SumoNet
from simroute.formats.sumo_state import Kind, Loaded, VehicleType
from simroute.importing.sumo.files import Cell, SumoFiles
from simroute.importing.sumo.requests import Request
from simroute.importing.sumo.road_graph import Mode, RoadGraph, Waypoints
from simroute.importing.sumo.waypoints import waypoints_of
from simroute.model.basics.arrays import whole_counts
from simroute.model.roads.speeds import mean_factor
from simroute.notes import warn

SHORTEST_PERIOD_S = 60.0
# At most this share of the vehicles can be stragglers.
_FEW = 0.05


@dataclass(frozen=True, eq=False)
class Pattern:
    """The common part of vehicles that differ only in id and departure. `loaded` is one of them."""

    source: Entry | Cell
    loaded: Loaded
    waypoints: Waypoints
    mode: Mode

    @property
    def type(self) -> VehicleType:
        """The vehicles' vType."""
        return self.loaded.type

    @property
    def edges(self) -> Waypoints:
        """The vehicles' own route, or for a trip at least the ends and via points of SUMO's route on empty roads."""
        return self.loaded.edges

    @property
    def kind(self) -> Kind:
        """The kind of the vehicles' type, with the speed factor that the entry itself may state."""
        stated = self.source.element.get("speedFactor") if isinstance(self.source, Entry) else None
        return self.type.kind._replace(factor=mean_factor(stated)) if stated else self.type.kind


class Vehicle(NamedTuple):
    """One vehicle. Each seed draws its departure in `window`; `depart_s` is a typical one."""

    id: str
    depart_s: float
    window: Span
    pattern: Pattern


def expand_requests(requests: list[Request], scale: float, files: SumoFiles, taken: set[str]) -> list[Vehicle]:
    """Expand requests into single vehicles, sorted by departure. New ids avoid those `taken`, and are added to them."""
    # Remainders are carried within a pair first, so that scaling keeps each pair's share.
    waypoints = [waypoints_of(request.members[0], request.source, files) for request in requests]
    by_pair, configuration = sorted(range(len(requests)), key=waypoints.__getitem__), files.configuration
    counts = np.empty(len(requests), int)
    counts[by_pair] = whole_counts(np.array([requests[index].count for index in by_pair]) * scale)
    random = np.random.default_rng(0)  # the choice among weighted ends is part of the demand, not of a seed
    (begin_s, end_s), vehicles = configuration.run, []
    for request, count in zip(requests, counts.tolist(), strict=True):
        members = request.members
        if request.window is None and scale == 1:
            picks, typical = list(range(count)), [member.depart_s for member in members]
        else:
            places = np.arange(count) * len(members) / max(count, 1)
            weights = np.array(request.weights or [1.0])
            chosen = random.choice(len(weights), count, p=weights / weights.sum()) if len(weights) > 1 else places
            picks = np.array(chosen, int).tolist()
            if request.window is None:
                assert isinstance(request.source, Entry)
                times = [*(member.depart_s for member in members), max(request.source.end_s, members[-1].depart_s)]
                typical = np.interp(places, range(len(times)), times).round(3).tolist()
            else:
                typical = np.interp(np.arange(count) + 0.5, [0, count], request.window).tolist()
        keys = [(member.type.id, member.edges, member.stops) for member in members]
        patterns = {
            key: Pattern(request.source, m, waypoints_of(m, request.source, files), Mode(m.type.vehicle_class))
            for key, m in dict(zip(keys, members, strict=True)).items()
        }
        for number, (pick, time_s) in enumerate(zip(picks, typical, strict=True)):
            window = request.window or (time_s, time_s)
            if request.window and (configuration.offset_s or window[0] < begin_s or window[1] > end_s):
                offset_s = round(random.random() * configuration.offset_s, 2) if configuration.offset_s else 0.0
                time_s += offset_s
                window = max(window[0] + offset_s, begin_s), min(window[1] + offset_s, end_s)
            if not (name := members[number].id if number < len(members) else ""):
                name = f"{request.name}.{number}"
                while name in taken:
                    name += "_"
                taken.add(name)
            if begin_s <= time_s < end_s:
                vehicles.append(Vehicle(name, time_s, window, patterns[keys[pick]]))
    return sorted(vehicles, key=lambda vehicle: vehicle.window[0])


def where_drivable(changed: list[Vehicle], before: list[Vehicle], net: SumoNet) -> list[Vehicle]:
    """Return each vehicle in its changed mode if that leaves it a route, and else as it was before."""
    trips = [(vehicle.pattern.mode, vehicle.pattern.waypoints) for vehicle in changed]
    drivable = RoadGraph(net, sorted({mode for mode, _ in trips})).drivable(set(trips))
    return [new if trip in drivable else old for old, new, trip in zip(before, changed, trips, strict=True)]


def with_members(request: Request, chosen: list[bool]) -> Request:
    """Return the request with only the chosen members. In a cell they take over the vehicles of the others."""
    if all(chosen):
        return request
    members = [member for member, is_chosen in zip(request.members, chosen, strict=True) if is_chosen]
    if request.weights is None:
        return replace(request, members=members, count=request.count * len(members) / len(chosen))
    return replace(
        request, members=members, weights=[w for w, keep in zip(request.weights, chosen, strict=True) if keep]
    )


def demand_period(vehicles: list[Vehicle]) -> Span:
    """Return the begin and end of the demand, without a few stragglers far before or after the rest."""
    times = np.sort([vehicle.depart_s for vehicle in vehicles])
    spare = math.floor(_FEW * len(times))
    lengths = times[len(times) - spare - 1 :] - times[: spare + 1]
    first, length = float(times[lengths.argmin()]), float(lengths.min())
    margin = max(length / 2, SHORTEST_PERIOD_S)
    low, high = first - margin, first + length + margin
    windows = [vehicle.window for vehicle in vehicles if low <= vehicle.depart_s <= high]
    begin_s, end_s = min(window[0] for window in windows), max(window[1] for window in windows)
    if stragglers := len(vehicles) - len(windows):
        begin_s, end_s = max(begin_s, low), min(end_s, high)
        warn(
            f"{stragglers:,} of {len(vehicles):,} vehicles leave long before or after the rest. They are driven at "
            f"their own times, but flows per hour are taken over {begin_s:,.0f} to {end_s:,.0f} s."
        )
    return begin_s, max(end_s, begin_s + SHORTEST_PERIOD_S)
