"""From SUMO's outputs to a `Measurement`."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from simroute.formats.sumo_output import records, teleported_vehicles
from simroute.formats.xml_file import parse_time
from simroute.microsim.controller import LOG_FILE
from simroute.microsim.link_times import LinkTimer, MappedRoutes
from simroute.microsim.signal_times import recorded_greens
from simroute.model.basics.arrays import Flags, Floats, Ints, spans
from simroute.model.measurement import Fate, Measurement
from simroute.model.sumo_scenario import SumoScenario
from simroute.model.vehicles.population import Population

ROUTE_OUTPUT, TRIP_OUTPUT, STATISTICS = "vehroutes.xml", "tripinfo.xml", "statistics.xml"

MEASURING_OPTIONS = {
    "vehroute-output": ROUTE_OUTPUT,
    "vehroute-output.exit-times": "true",
    "vehroute-output.internal": "true",
    "vehroute-output.last-route": "true",
    "vehroute-output.write-unfinished": "true",
    "tripinfo-output": TRIP_OUTPUT,
    "tripinfo-output.write-unfinished": "true",
    "tripinfo-output.write-undeparted": "true",
    "statistic-output": STATISTICS,
    "aggregate-warnings": "-1",
    "language": "C",
    "no-step-log": "true",
}
MILLIGRAMS_PER_GRAM = 1000.0


def measure(
    folder: Path,
    world: SumoScenario,
    population: Population,
    assigned: Mapping[str, str],
    *,
    link_ids: Sequence[str],
    free_s: Floats,
    end_s: float,
    closed: bool = False,
    changed: Container[str] = (),
) -> Measurement:
    """Read a finished run's outputs. `assigned` has each vehicle's edges, after some were `changed` on the way."""
    trips = _read_trips(folder, world, population.depart_s, end_s)
    ways = _read_ways(folder, world.trips.ids, assigned, trips)
    timer = LinkTimer(world, link_ids)
    distinct = timer.all_mapped(ways.distinct)
    driven = distinct.take(ways.way)
    seconds, left_s = _on_links(driven, ways.moments, trips, np.append(free_s, 0.0))
    timer.add(driven, seconds, np.isfinite(left_s))
    observed, link_time_s = timer.result()
    route_of_way, routes = _routes(distinct, len(link_ids))
    known = driven.links < len(link_ids)
    return Measurement(
        vehicle_class=population.vehicle_class,
        depart_s=population.depart_s,
        fate=trips.fate,
        finished=trips.finished,
        time_s=np.bincount(driven.route, seconds).astype(float),
        wait_s=ways.wait_s,
        distance_m=trips.distance_m,
        fuel_g=trips.fuel_g,
        electricity_wh=trips.electricity_wh,
        co2_g=trips.co2_g,
        greens=recorded_greens(folder, world.queues, end_s),
        cavs_differ=population.cavs_differ,
        rerouted=ways.rerouted,
        route=route_of_way[ways.way],
        route_first_link=np.cumsum([0, *map(len, routes)]),
        route_links=np.concatenate(routes),
        wanted=np.bincount(driven.links[known], minlength=len(link_ids)).astype(float),
        observed=observed,
        link_time_s=link_time_s,
        background_fate=np.array(list(trips.background.values()), np.int8),
        background_ids=list(trips.background),
        class_names=list(population.class_names),
        collisions=sum(int(safety["collisions"]) for safety in records(folder / STATISTICS, "safety")),
        end_s=float(end_s),
        closed=closed,
        left_s=left_s[known],
        removed_from_jams=trips.removed_from_jams,
        speed_factor=trips.speed_factor,
        changed_route=np.flatnonzero([vehicle in changed for vehicle in world.trips.ids]),
    )


class _Trips:
    """How each trip ended, at first as if SUMO had reported none.

    Attributes
    ----------
    patience_s
        How long SUMO lets a vehicle wait to enter before it discards it, or 0.
    gone_s
        When it arrived, or was removed or discarded.
    jumped
        Whether it was teleported, so that its exit times say nothing of the roads.
    """

    def __init__(self, world: SumoScenario, depart_s: Floats, end_s: float) -> None:
        delay, count = world.options.get("max-depart-delay", "-1"), len(depart_s)
        self.patience_s = 0.0 if delay.startswith("-") else parse_time(delay, "max-depart-delay")
        self.depart_s, self.end_s, self.fate = depart_s, end_s, self._unreported(depart_s, end_s)
        self.finished, self.jumped = np.zeros((2, count), bool)
        self.distance_m, self.fuel_g, self.electricity_wh, self.co2_g, self.gone_s = np.full((5, count), np.nan)
        unrouted = self._unreported(np.array(world.unrouted_due_s), end_s)
        self.background = dict(zip(world.unrouted_ids, unrouted.tolist(), strict=True))
        self.removed_from_jams, self.speed_factor = 0, np.zeros(count)

    def _unreported(self, due_s: Floats, end_s: float) -> Ints:
        """SUMO reports every vehicle that was due, except those that it discarded."""
        return np.where(due_s + self.patience_s + 1 < end_s, Fate.DISCARDED, Fate.NEVER_INSERTED).astype(np.int8)

    def report(self, vehicle: int, trip: Mapping[str, str], ending: Fate) -> None:
        """Take in a tripinfo."""
        self.fate[vehicle], self.distance_m[vehicle] = ending, float(trip["routeLength"])
        self.speed_factor[vehicle] = float(trip.get("speedFactor", 0))
        if not trip["arrival"].startswith("-"):
            self.finished[vehicle], self.gone_s[vehicle] = ending != Fate.REMOVED, float(trip["arrival"])
        if ending == Fate.ARRIVED and "fuel_abs" in trip:
            self.fuel_g[vehicle] = float(trip["fuel_abs"]) / MILLIGRAMS_PER_GRAM
            self.co2_g[vehicle] = float(trip["CO2_abs"]) / MILLIGRAMS_PER_GRAM
            self.electricity_wh[vehicle] = float(trip["electricity_abs"])
        self.removed_from_jams += ending == Fate.REMOVED and trip["vaporized"] in ("teleport", "collision")


def _read_trips(folder: Path, world: SumoScenario, depart_s: Floats, end_s: float) -> _Trips:
    index = {vehicle: number for number, vehicle in enumerate(world.trips.ids)}
    trips, teleported = _Trips(world, depart_s, end_s), teleported_vehicles(folder / LOG_FILE)
    removes = world.options.get("time-to-teleport.remove") == "true"
    for trip in records(folder / TRIP_OUTPUT, "tripinfo", "emissions"):
        ending = _ending(trip, trip["id"] in teleported, removes)
        if (vehicle := index.get(trip["id"])) is None:
            trips.background[trip["id"]] = ending
        else:
            trips.report(vehicle, trip, ending)
    trips.jumped = np.array([name in teleported for name in index]) | (trips.fate == Fate.TELEPORTED_TO_END)
    discarded = trips.fate == Fate.DISCARDED
    trips.gone_s[discarded] = depart_s[discarded] + trips.patience_s
    return trips


@dataclass(frozen=True, eq=False)
class _Ways:
    """Per vehicle: its place among the `distinct` sequences of edges, and when it entered and then left each edge."""

    distinct: list[str]
    way: Ints
    moments: list[Floats]
    wait_s: Floats
    rerouted: Flags


def _read_ways(folder: Path, ids: Sequence[str], assigned: Mapping[str, str], trips: _Trips) -> _Ways:
    index = {ids[vehicle]: vehicle for vehicle in np.flatnonzero(trips.fate != Fate.NEVER_INSERTED).tolist()}
    wait_s = np.where(trips.fate == Fate.DISCARDED, trips.patience_s, np.maximum(trips.end_s - trips.depart_s, 0))
    way, rerouted = np.full(len(ids), -1), np.zeros(len(ids), bool)
    moments: list[Floats] = [np.zeros(0)] * len(ids)
    distinct: dict[str, int] = {}

    @cache
    def roads(edges: str) -> str:
        return " ".join([edge for edge in edges.split() if edge[0] != ":"])

    for driven in records(folder / ROUTE_OUTPUT, "vehicle", "route"):
        if (vehicle := index.get(driven["id"])) is None or "exitTimes" not in driven:
            continue
        edges, planned = driven["edges"], assigned[driven["id"]]
        reported = np.array([driven["depart"], *driven["exitTimes"].split()], float)
        moments[vehicle] = _moments(reported, edges.count(" ") + 1, trips, vehicle)
        way[vehicle], wait_s[vehicle] = distinct.setdefault(edges, len(distinct)), reported[0] - trips.depart_s[vehicle]
        rerouted[vehicle] = edges != planned and roads(edges) != planned
    for vehicle in np.flatnonzero(way < 0).tolist():
        way[vehicle] = distinct.setdefault(assigned[ids[vehicle]], len(distinct))
        last_s = trips.depart_s[vehicle] if trips.finished[vehicle] else trips.gone_s[vehicle]
        moments[vehicle] = np.array([last_s if np.isfinite(last_s) else max(trips.end_s, trips.depart_s[vehicle])])
    return _Ways(list(distinct), way, moments, wait_s, rerouted)


def _moments(reported: Floats, edges: int, trips: _Trips, vehicle: int) -> Floats:
    """When it entered and left each edge so far. A trip that was cut short ends with the moment of that."""
    gone_s = trips.gone_s[vehicle]
    if trips.finished[vehicle]:
        is_timed = len(reported) == edges + 1 and not trips.jumped[vehicle]
        return reported[reported >= 0] if is_timed else np.append(reported[0], np.full(edges, gone_s))
    moments = reported[: edges + 1]
    moments = moments[moments >= 0]
    if np.isfinite(gone_s):
        return np.append(moments[moments < gone_s][:edges], gone_s)
    return np.append(moments, max(trips.end_s, trips.depart_s[vehicle]))[: edges + 1]


def _on_links(driven: MappedRoutes, moments: list[Floats], trips: _Trips, free_s: Floats) -> tuple[Floats, Floats]:
    """For each link of each vehicle: the seconds on it, and when it was left, or NaN where that was not measured."""
    count, moment_s = np.array([len(own) for own in moments]), np.concatenate(moments)
    last, vehicle = count.cumsum() - 1, driven.route
    position = driven.position[spans(driven.first_position[:-1], count)]
    slot = position + np.repeat(driven.first_link[:-1], count)
    before_s = np.roll(moment_s, 1)
    before_s[last - count + 1] = trips.depart_s
    seconds = np.bincount(slot, moment_s - before_s, len(driven.links)).astype(float)
    here, stuck = position[last], ~trips.finished & np.isnan(trips.gone_s)
    # The link that it is stuck on counts once it has been there longer than at free flow.
    is_overdue = stuck & (seconds[slot[last]] > 2 * free_s[driven.links[slot[last]]] + 30)
    reached = np.where(trips.finished, np.diff(driven.first_link), here + is_overdue) * ~trips.jumped
    ahead = np.flatnonzero(stuck[vehicle] & (driven.place >= here[vehicle]))
    seconds[ahead] = np.maximum(seconds[ahead], free_s[driven.links[ahead]])
    left_s = moment_s[np.bincount(slot, minlength=len(seconds)).cumsum() - 1]
    return seconds, np.where(driven.place < reached[vehicle], left_s, np.nan)


def _routes(ways: MappedRoutes, link_count: int) -> tuple[Ints, list[Ints]]:
    """Each way's route, and each route's links. Ways that differ only inside junctions are one route."""
    numbers: dict[bytes, int] = {}
    keys = [links[links < link_count].tobytes() for links in np.split(ways.links, ways.first_link[1:-1])]
    route = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    return route, [np.frombuffer(key, int) for key in numbers]


def _ending(trip: Mapping[str, str], teleported: bool, removes: bool) -> Fate:
    """`removes` is whether SUMO takes a stuck vehicle off the road instead of teleporting it."""
    if trip["depart"].startswith("-"):
        return Fate.NEVER_INSERTED
    cause, running = trip.get("vaporized", ""), trip["arrival"].startswith("-")
    if cause and not running:
        return Fate.TELEPORTED_TO_END if cause == "teleport" and not removes else Fate.REMOVED
    return Fate.TELEPORTED if teleported else Fate.RUNNING if running else Fate.ARRIVED
