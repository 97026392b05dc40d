"""Reading SUMO's outputs into a `Measurement`."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from simroute.formats.sumo_output import Mishaps, records
from simroute.formats.sumo_signals import read_recording
from simroute.microsim.controller import LOG_FILE
from simroute.microsim.exit_times import ROUTE_OUTPUT, ExitTimes, read_exit_times
from simroute.microsim.failed_turns import failed_turns
from simroute.microsim.link_times import LinkTimer, MappedRoutes
from simroute.microsim.trip_ends import TRIP_OUTPUT, TripEnds, read_trip_ends
from simroute.model.basics.arrays import Floats, Ints, spans
from simroute.model.measurement import Fate, Measurement
from simroute.model.roads.queue_network import GREEN_COLUMNS, QueueNetwork
from simroute.model.roads.signals import SIGNAL_OUTPUT
from simroute.model.routing.routes import RouteSet
from simroute.model.sumo_scenario import SumoScenario, turn_id
from simroute.model.vehicles.population import Population

STATISTICS = "statistics.xml"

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
    left_to_sumo: Sequence[int] = (),
) -> Measurement:
    """Read a finished run's outputs. `assigned` has each vehicle's edges, after some were `changed` en route.

    Of those that were `left_to_sumo` to route, only the ends of these edges count.
    """
    mishaps, ids = Mishaps.in_log((folder / LOG_FILE).read_text("utf-8", errors="replace")), world.trips.ids
    trips = read_trip_ends(folder, world, population.depart_s, end_s, assigned, mishaps)
    exits = read_exit_times(folder, world.trips, assigned, trips)
    was_routed = np.isin(np.arange(len(ids)), left_to_sumo, invert=True)
    timer = LinkTimer(world, link_ids)
    distinct = timer.all_mapped(exits.distinct)
    driven = distinct.take(exits.sequence)
    free_s, stopped_s = np.append(free_s, 0.0), _at_stops_s(driven, exits)
    seconds, left_s = _on_links(driven, exits.moments, trips, free_s)
    timer.add(driven, seconds - stopped_s, np.isfinite(left_s))
    time_s = np.bincount(driven.route, seconds).astype(float)
    for vehicle in np.flatnonzero(trips.fate == Fate.SENT_ELSEWHERE).tolist():
        time_s[vehicle] = max(time_s[vehicle], free_s[timer.mapped(assigned[ids[vehicle]]).links].sum())
    given = {vehicle: assigned[ids[vehicle]] for vehicle in np.flatnonzero(was_routed).tolist()}
    observed, link_time_s = timer.result()
    route_of_sequence, routes = _routes(distinct, len(link_ids))
    known = driven.links < len(link_ids)
    measured = Measurement(
        vehicle_class=population.vehicle_class,
        depart_s=population.depart_s,
        fate=trips.fate,
        finished=trips.finished,
        time_s=time_s,
        wait_s=exits.wait_s,
        distance_m=trips.distance_m,
        fuel_g=trips.fuel_g,
        electricity_wh=trips.electricity_wh,
        co2_g=trips.co2_g,
        greens=_recorded_greens(folder, world.queues, end_s),
        cavs_differ=population.cavs_differ,
        rerouted=exits.rerouted & was_routed,
        route=route_of_sequence[exits.sequence],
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
        changed_route=np.flatnonzero([vehicle in changed for vehicle in ids]),
        stopped_s=np.roll(stopped_s, 1)[known] if exits.stops else np.zeros(0),  # on the turn after the road
        failed_turns=failed_turns(world, link_ids, given, exits, population.depart_s, mishaps),
    )
    return _with_connectors(measured, world, link_ids)


def _at_stops_s(driven: MappedRoutes, exits: ExitTimes) -> Floats:
    """Return the seconds at stops on each link of each vehicle."""
    stopped_s = np.zeros(len(driven.links))
    for vehicle, begin_s, end_s in exits.stops:
        moments = exits.moments[vehicle]
        edge = min(max(int(np.searchsorted(moments, end_s)), 1), len(moments) - 1)
        place = driven.position[driven.first_position[vehicle] + edge]
        stopped_s[driven.first_link[vehicle] + place] += end_s - begin_s
    return stopped_s


def _with_connectors(measured: Measurement, world: SumoScenario, link_ids: Sequence[str]) -> Measurement:
    """Return the measurement with the links from and to each trip's zones, of which SUMO's edges say nothing."""
    if not any(any(element.zones) for element in world.trips.elements):
        return measured
    index, routes = {link: number for number, link in enumerate(link_ids)}, measured.routes.take(measured.route)
    places, links, first = [], [], routes.first_link.copy()
    for vehicle, element in enumerate(world.trips.elements):
        entry, exit_ = (link_ids[link] for link in routes.links_of(vehicle)[[0, -1]])
        names = turn_id(element.zones[0], entry[1:]), turn_id(exit_[:-1], element.zones[1])
        for zone, name, place in zip(element.zones, names, routes.first_link[vehicle : vehicle + 2], strict=True):
            if zone and name in index:
                places.append(place)
                links.append(index[name])
        first[vehicle + 1] += len(places)
    whole = RouteSet.of_routes(first, np.insert(routes.links, places, links))
    route, distinct = _distinct(np.split(whole.links, first[1:-1]))
    return replace(
        measured,
        route=route,
        route_first_link=np.cumsum([0, *map(len, distinct)]),
        route_links=np.concatenate(distinct),
        wanted=np.bincount(whole.links, minlength=len(link_ids)).astype(float),
        left_s=np.insert(measured.left_s, places, np.nan),
        stopped_s=np.insert(measured.stopped_s, places, 0.0) if len(measured.stopped_s) else measured.stopped_s,
    )


def _on_links(driven: MappedRoutes, moments: list[Floats], trips: TripEnds, free_s: Floats) -> tuple[Floats, Floats]:
    """Return, for each link of each vehicle, the seconds on it and when it was left, or NaN if not measured."""
    count, moment_s = np.array([len(vehicle_moments) for vehicle_moments in moments]), np.concatenate(moments)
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
    ahead = np.flatnonzero(~trips.finished[vehicle] & (driven.place >= here[vehicle]))
    seconds[ahead] = np.maximum(seconds[ahead], free_s[driven.links[ahead]])
    left_s = moment_s[np.bincount(slot, minlength=len(seconds)).cumsum() - 1]
    return seconds, np.where(driven.place < reached[vehicle], left_s, np.nan)


def _routes(sequences: MappedRoutes, link_count: int) -> tuple[Ints, list[Ints]]:
    """Return each edge sequence's route, and each route's links. Differences inside junctions make no new route."""
    return _distinct([links[links < link_count] for links in np.split(sequences.links, sequences.first_link[1:-1])])


def _distinct(routes: list[Ints]) -> tuple[Ints, list[Ints]]:
    """Return the index of each route among the distinct routes, and those routes."""
    numbers: dict[bytes, int] = {}
    route = np.array([numbers.setdefault(links.tobytes(), len(numbers)) for links in routes])
    return route, [np.frombuffer(key, int) for key in numbers]


def _recorded_greens(folder: Path, queues: QueueNetwork, end_s: float) -> Floats:
    """Read the greens that responsive signals gave in a run, as the rows that `QueueNetwork.with_greens` takes."""
    path = folder / SIGNAL_OUTPUT
    signals = read_recording(path.read_bytes(), end_s) if path.exists() else {}
    tables = [np.zeros((0, GREEN_COLUMNS))]
    for link, name, index in queues.responsive:
        if name in signals and (spells := signals[name].spells(index)):
            table = np.empty((len(spells), GREEN_COLUMNS))
            table[:, 0], table[:, 1:-1], table[:, -1] = link, spells, signals[name].repeat_s
            tables.append(table)
    return np.concatenate(tables).round(3)
