"""From SUMO's outputs to a `Measurement`."""

from collections.abc import Container, Mapping, Sequence
from pathlib import Path

import numpy as np

from simroute.formats.sumo_output import records, teleported_vehicles
from simroute.formats.xml_file import parse_time
from simroute.microsim.controller import LOG_FILE
from simroute.microsim.link_times import LinkTimer
from simroute.microsim.signal_times import recorded_greens
from simroute.model.arrays import Floats, Ints
from simroute.model.measurement import Fate, Measurement
from simroute.model.population import Population
from simroute.model.sumo_scenario import SumoScenario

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
    index = {vehicle: number for number, vehicle in enumerate(world.trips.ids)}
    teleported = teleported_vehicles(folder / LOG_FILE)
    removes = world.options.get("time-to-teleport.remove") == "true"
    delay = world.options.get("max-depart-delay", "-1")
    patience_s = 0.0 if delay.startswith("-") else parse_time(delay, "max-depart-delay")

    def unreported(due_s: Floats) -> Ints:
        """SUMO reports every vehicle that was due, except those that it discarded."""
        return np.where(due_s + patience_s + 1 < end_s, Fate.DISCARDED, Fate.NEVER_INSERTED).astype(np.int8)

    fate = unreported(population.depart_s)
    finished, rerouted = np.zeros((2, len(index)), bool)
    distance_m, fuel_g, electricity_wh, co2_g, gone_s = np.full((5, len(index)), np.nan)
    background = dict(zip(world.unrouted_ids, unreported(np.array(world.unrouted_due_s)).tolist(), strict=True))
    removed_from_jams, speed_factor = 0, np.zeros(len(index))
    for trip in records(folder / TRIP_OUTPUT, "tripinfo", "emissions"):
        ending = _ending(trip, trip["id"] in teleported, removes)
        if (vehicle := index.get(trip["id"])) is None:
            background[trip["id"]] = ending
            continue
        fate[vehicle], distance_m[vehicle] = ending, float(trip["routeLength"])
        speed_factor[vehicle] = float(trip.get("speedFactor", 0))
        if not trip["arrival"].startswith("-"):
            finished[vehicle], gone_s[vehicle] = ending != Fate.REMOVED, float(trip["arrival"])
        if ending == Fate.ARRIVED and "fuel_abs" in trip:
            fuel_g[vehicle] = float(trip["fuel_abs"]) / MILLIGRAMS_PER_GRAM
            electricity_wh[vehicle], co2_g[vehicle] = (
                float(trip["electricity_abs"]),
                float(trip["CO2_abs"]) / MILLIGRAMS_PER_GRAM,
            )
        removed_from_jams += ending == Fate.REMOVED and trip["vaporized"] in ("teleport", "collision")
    jumped = np.array([name in teleported for name in index]) | (fate == Fate.TELEPORTED_TO_END)
    discarded = fate == Fate.DISCARDED
    gone_s[discarded] = population.depart_s[discarded] + patience_s

    timer, free_s = LinkTimer(world, link_ids), np.append(free_s, 0.0)
    time_s, wait_s = np.zeros(len(index)), np.where(discarded, patience_s, np.maximum(end_s - population.depart_s, 0))
    route = np.full(len(index), -1)
    routes: dict[bytes, int] = {}
    left_s = [np.zeros(0)] * len(index)

    def account(vehicle: int, edges: str, moments: Floats) -> None:
        """`moments` are when it entered, and when it left each edge so far."""
        mapped = timer.mapped(edges)
        dropped = not finished[vehicle] and np.isfinite(gone_s[vehicle])
        if dropped:
            moments = np.append(moments[moments < gone_s[vehicle]][: len(mapped.position) - 1], gone_s[vehicle])
        elif not finished[vehicle] and len(moments) < len(mapped.position):
            moments = np.append(moments, max(end_s, population.depart_s[vehicle]))
        spans = moments - np.concatenate([population.depart_s[vehicle : vehicle + 1], moments[:-1]])
        seconds = np.bincount(mapped.position[: len(spans)], spans, len(mapped.links)).astype(float)
        reached = len(mapped.links)
        if dropped:
            reached = int(mapped.position[len(spans) - 1])
        elif not finished[vehicle]:
            # The link that it is stuck on counts once it has been there longer than at free flow.
            here = int(mapped.position[len(spans) - 1])
            reached = here + int(seconds[here] > 2 * free_s[mapped.links[here]] + 30)
            seconds[here:] = np.maximum(seconds[here:], free_s[mapped.links[here:]])
        if jumped[vehicle]:
            reached = 0
        timer.add(mapped, seconds, reached, world.trips.first_share[vehicle], world.trips.last_share[vehicle])
        known = mapped.links < len(link_ids)
        left = np.where(np.arange(len(seconds)) < reached, population.depart_s[vehicle] + seconds.cumsum(), np.nan)
        left_s[vehicle] = left[known]
        time_s[vehicle] = seconds.sum()
        route[vehicle] = routes.setdefault(mapped.links[known].tobytes(), len(routes))

    for driven in records(folder / ROUTE_OUTPUT, "vehicle", "route"):
        vehicle = index.get(driven["id"])
        if vehicle is None or int(fate[vehicle]) == Fate.NEVER_INSERTED or "exitTimes" not in driven:
            continue
        edges, entered = driven["edges"], float(driven["depart"])
        exits = np.array(driven["exitTimes"].split(), float)
        if jumped[vehicle] or len(exits) != edges.count(" ") + 1:
            exits = (
                np.full(edges.count(" ") + 1, gone_s[vehicle]) if finished[vehicle] else exits[: edges.count(" ") + 1]
            )
        wait_s[vehicle] = entered - population.depart_s[vehicle]
        account(vehicle, edges, np.append(entered, exits[exits >= 0]))
        planned = assigned[driven["id"]]
        rerouted[vehicle] = edges != planned and [e for e in edges.split() if e[0] != ":"] != planned.split()
    for vehicle in np.flatnonzero(route < 0).tolist():
        account(vehicle, assigned[world.trips.ids[vehicle]], np.zeros(0))

    links = [np.frombuffer(key, int) for key in routes]
    sizes = [len(members) for members in links]
    observed, link_time_s = timer.result()
    return Measurement(
        vehicle_class=population.vehicle_class,
        depart_s=population.depart_s,
        fate=fate,
        finished=finished,
        time_s=time_s,
        wait_s=wait_s,
        distance_m=distance_m,
        fuel_g=fuel_g,
        electricity_wh=electricity_wh,
        co2_g=co2_g,
        greens=recorded_greens(folder, world.queues, end_s),
        cavs_differ=population.cavs_differ,
        rerouted=rerouted,
        route=route,
        route_first_link=np.cumsum([0, *sizes]),
        route_links=np.concatenate(links),
        wanted=np.bincount(np.concatenate(links), np.repeat(np.bincount(route), sizes), len(link_ids)).astype(float),
        observed=observed,
        link_time_s=link_time_s,
        background_fate=np.array(list(background.values()), np.int8),
        background_ids=list(background),
        class_names=list(population.class_names),
        collisions=sum(int(safety["collisions"]) for safety in records(folder / STATISTICS, "safety")),
        end_s=float(end_s),
        closed=closed,
        left_s=np.concatenate(left_s),
        removed_from_jams=removed_from_jams,
        speed_factor=speed_factor,
        changed_route=np.flatnonzero([vehicle in changed for vehicle in index]),
    )


def _ending(trip: Mapping[str, str], teleported: bool, removes: bool) -> Fate:
    """`removes` is whether SUMO takes a stuck vehicle off the road instead of teleporting it."""
    if trip["depart"].startswith("-"):
        return Fate.NEVER_INSERTED
    cause, running = trip.get("vaporized", ""), trip["arrival"].startswith("-")
    if cause and not running:
        return Fate.TELEPORTED_TO_END if cause == "teleport" and not removes else Fate.REMOVED
    return Fate.TELEPORTED if teleported else Fate.RUNNING if running else Fate.ARRIVED
