"""From SUMO's outputs to a `Measurement`."""

from collections.abc import Container, Mapping, Sequence
from pathlib import Path

import numpy as np

from simroute.formats.sumo_output import records
from simroute.microsim.exit_times import ROUTE_OUTPUT, read_exit_times
from simroute.microsim.link_times import LinkTimer, MappedRoutes
from simroute.microsim.signal_times import recorded_greens
from simroute.microsim.trip_ends import TRIP_OUTPUT, TripEnds, read_trip_ends
from simroute.model.basics.arrays import Floats, Ints, spans
from simroute.model.measurement import Measurement
from simroute.model.sumo_scenario import SumoScenario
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
) -> Measurement:
    """Read a finished run's outputs. `assigned` has each vehicle's edges, after some were `changed` on the way."""
    trips = read_trip_ends(folder, world, population.depart_s, end_s)
    ways = read_exit_times(folder, world.trips.ids, assigned, trips)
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


def _on_links(driven: MappedRoutes, moments: list[Floats], trips: TripEnds, free_s: Floats) -> tuple[Floats, Floats]:
    """For each link of each vehicle: the seconds on it, and when it was left, or NaN where that was not measured."""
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
