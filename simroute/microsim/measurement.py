"""What happened in a SUMO run, to every vehicle and on every link."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from pathlib import Path

import numpy as np

from simroute.formats.sumo_output import records, teleported_vehicles
from simroute.microsim.link_times import LinkTimer
from simroute.microsim.plan import Draw
from simroute.model.arrays import Flags, Floats, Ints
from simroute.model.routes import RouteSet
from simroute.model.world import World

LOG_FILE = "sumo.log"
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


class Fate(IntEnum):
    """How a vehicle's trip ended. Each vehicle has exactly one."""

    ARRIVED = 0
    TELEPORTED = 1
    RUNNING = 2
    NEVER_INSERTED = 3


@dataclass(frozen=True, eq=False)
class Measurement:
    """Arrays per routed vehicle are in the order of `World.trips`.

    Attributes
    ----------
    time_s
        From the intended departure. An unfinished trip has its time so far, plus the rest of its route at free flow.
    fuel_g
        Of the metered vehicles that arrived, and NaN for the others.
    finished
        Whether it reached its destination, teleported or not.
    route
        Its place in `routes`, which holds each route that was driven.
    wanted
        The vehicles whose route has each link, whether or not they got there.
    observed, link_time_s
        The vehicles timed on each link, and their mean.
    closed
        Whether the user closed the window before the end.
    """

    vehicle_class: Ints
    depart_s: Floats
    fate: Ints
    finished: Flags
    time_s: Floats
    wait_s: Floats
    distance_m: Floats
    fuel_g: Floats
    rerouted: Flags
    route: Ints
    route_first_link: Ints
    route_links: Ints
    wanted: Floats
    observed: Floats
    link_time_s: Floats
    background_fate: Ints
    background_ids: list[str]
    class_names: list[str]
    collisions: int
    end_s: float
    closed: bool

    @property
    def routes(self) -> RouteSet:
        """The routes driven, each as a pair of its own."""
        count = len(self.route_first_link) - 1
        return RouteSet(np.arange(count + 1), self.route_first_link, self.route_links, np.ones(count))

    def mean_fuel_g(self, members: Flags) -> float:
        """The mean fuel of those members that arrived.

        This is the regression estimator of survey sampling: every trip's fuel as its time and distance suggest, plus
        the metered members' mean residual. With all vehicles metered it is their plain mean.
        """
        members, metered = members & (self.fate == Fate.ARRIVED), np.isfinite(self.fuel_g)
        if not (members.any() and metered.any()):
            return np.nan
        trips = np.column_stack([np.ones(len(members)), self.time_s - self.wait_s, self.distance_m])
        suggested = trips @ np.linalg.lstsq(trips[metered], self.fuel_g[metered], rcond=None)[0]
        residuals = (self.fuel_g - suggested)[members & metered]
        return float(suggested[members].mean() + residuals.sum() / max(len(residuals), 1))

    def to_bytes(self) -> bytes:
        """An .npz file without pickles."""
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        rest = json.dumps({name: value for name, value in vars(self).items() if name not in arrays})
        buffer = io.BytesIO()
        np.savez_compressed(buffer, allow_pickle=False, rest=np.frombuffer(rest.encode(), np.uint8), **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Measurement":
        """The inverse of `to_bytes`."""
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            values = {**stored, **json.loads(stored["rest"].tobytes())}
        return cls(**{field.name: values[field.name] for field in fields(cls)})


def measure(
    folder: Path,
    world: World,
    draw: Draw,
    assigned: Mapping[str, str],
    *,
    link_ids: Sequence[str],
    free_s: Floats,
    end_s: float,
    closed: bool = False,
) -> Measurement:
    """Read a finished run's outputs. `assigned` has the edges that each routed vehicle was given."""
    index = {vehicle: number for number, vehicle in enumerate(world.trips.ids)}
    teleported = teleported_vehicles(folder / LOG_FILE)
    fate = np.full(len(index), Fate.NEVER_INSERTED, np.int8)
    finished, rerouted = np.zeros((2, len(index)), bool)
    distance_m, fuel_g = np.full((2, len(index)), np.nan)
    background = dict.fromkeys(world.unrouted_ids, Fate.NEVER_INSERTED)
    for trip in records(folder / TRIP_OUTPUT, "tripinfo", "emissions"):
        arrived = not trip["arrival"].startswith("-") and not trip.get("vaporized")
        ending = Fate.ARRIVED if arrived else Fate.NEVER_INSERTED if trip["depart"].startswith("-") else Fate.RUNNING
        ending = Fate.TELEPORTED if trip["id"] in teleported else ending
        if (vehicle := index.get(trip["id"])) is None:
            background[trip["id"]] = ending
        else:
            fate[vehicle], finished[vehicle], distance_m[vehicle] = ending, arrived, float(trip["routeLength"])
            if ending == Fate.ARRIVED and "fuel_abs" in trip:
                fuel_g[vehicle] = float(trip["fuel_abs"]) / MILLIGRAMS_PER_GRAM

    timer, free_s = LinkTimer(world, link_ids), np.append(free_s, 0.0)
    time_s, wait_s = np.zeros(len(index)), np.maximum(end_s - draw.depart_s, 0)
    route = np.full(len(index), -1)
    routes: dict[bytes, int] = {}

    def account(vehicle: int, edges: str, moments: Floats) -> None:
        """`moments` are when it entered, and when it left each edge so far."""
        course = timer.course(edges)
        if not finished[vehicle] and len(moments) < len(course.position):
            moments = np.append(moments, max(end_s, draw.depart_s[vehicle]))
        spans = moments - np.concatenate([draw.depart_s[vehicle : vehicle + 1], moments[:-1]])
        seconds = np.bincount(course.position[: len(spans)], spans, len(course.links)).astype(float)
        reached = len(course.links)
        if not finished[vehicle]:
            # The link that it is stuck on counts once it has been there longer than at free flow.
            here = int(course.position[len(spans) - 1])
            reached = here + int(seconds[here] > 2 * free_s[course.links[here]] + 30)
            seconds[here:] = np.maximum(seconds[here:], free_s[course.links[here:]])
        if int(fate[vehicle]) != Fate.TELEPORTED:
            timer.add(course, seconds, reached)
        time_s[vehicle] = seconds.sum()
        route[vehicle] = routes.setdefault(course.links[course.links < len(link_ids)].tobytes(), len(routes))

    for driven in records(folder / ROUTE_OUTPUT, "vehicle", "route"):
        vehicle = index.get(driven["id"])
        if vehicle is None or int(fate[vehicle]) == Fate.NEVER_INSERTED or "exitTimes" not in driven:
            continue
        edges, entered = driven["edges"], float(driven["depart"])
        exits = np.array(driven["exitTimes"].split(), float)
        if int(fate[vehicle]) == Fate.TELEPORTED or len(exits) != edges.count(" ") + 1:
            exits = (
                np.full(edges.count(" ") + 1, float(driven["arrival"]))
                if finished[vehicle]
                else exits[: edges.count(" ") + 1]
            )
        wait_s[vehicle] = entered - draw.depart_s[vehicle]
        account(vehicle, edges, np.append(entered, exits[exits >= 0]))
        planned = assigned[driven["id"]]
        rerouted[vehicle] = edges != planned and [e for e in edges.split() if e[0] != ":"] != planned.split()
    for vehicle in np.flatnonzero(route < 0).tolist():
        account(vehicle, assigned[world.trips.ids[vehicle]], np.zeros(0))

    links = [np.frombuffer(key, int) for key in routes]
    sizes = [len(members) for members in links]
    observed, link_time_s = timer.result()
    return Measurement(
        vehicle_class=draw.vehicle_class,
        depart_s=draw.depart_s,
        fate=fate,
        finished=finished,
        time_s=time_s,
        wait_s=wait_s,
        distance_m=distance_m,
        fuel_g=fuel_g,
        rerouted=rerouted,
        route=route,
        route_first_link=np.cumsum([0, *sizes]),
        route_links=np.concatenate(links),
        wanted=np.bincount(np.concatenate(links), np.repeat(np.bincount(route), sizes), len(link_ids)).astype(float),
        observed=observed,
        link_time_s=link_time_s,
        background_fate=np.array(list(background.values()), np.int8),
        background_ids=list(background),
        class_names=list(draw.class_names),
        collisions=sum(int(safety["collisions"]) for safety in records(folder / STATISTICS, "safety")),
        end_s=float(end_s),
        closed=closed,
    )
