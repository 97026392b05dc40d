"""The vehicles that simroute does not route: which they are, their load on the roads, and their XML."""

import math
from collections import defaultdict

import numpy as np

from simroute.errors import InputError
from simroute.formats.sumo_demand import ROUTED_CLASSES, TIMING, Entry, Span
from simroute.formats.sumo_state import Loaded
from simroute.formats.xml_file import element_text, tag
from simroute.importing.sumo.files import SumoFiles
from simroute.importing.sumo.requests import MATRIX_ATTRIBUTES, Request, why_route_is_fixed
from simroute.importing.sumo.vehicles import Vehicle
from simroute.importing.sumo.waypoints import draws_route, is_round_trip, via_of, why_stops_fix_route
from simroute.model.basics.arrays import Floats
from simroute.model.network import Network
from simroute.model.routing.routes import RouteSet
from simroute.model.sumo_scenario import Background, link_names
from simroute.model.vehicles.vehicle_types import in_cars
from simroute.notes import warn


def why_unplanned(member: Loaded, request: Request, files: SumoFiles) -> str:
    """Return the reason that a vehicle must run as it is written, or "" if it can be routed."""
    if member.type.vehicle_class not in ROUTED_CLASSES:
        return f"of class {member.type.vehicle_class}"
    if member.is_taxi:
        return "with a taxi device"
    if not isinstance(source := request.source, Entry):
        return ""
    if is_round_trip(member, source):
        return "on a round trip"
    points = member.edges[0], *via_of(member, source, files), member.edges[-1]
    on_roads = all(edge in files.net.edges for edge in points)
    cause = why_route_is_fixed(source, files) or (member.stops and why_stops_fix_route(member, source, files))
    return cause or ("" if on_roads else "via a zone or from within a junction")


def note_unplanned(unrouted: list[Request], files: SumoFiles) -> None:
    """Warn of the demand that is driven but not planned, and of that which is not driven."""
    reasons = defaultdict[str, float](float)
    for request in unrouted:
        for member in request.members:
            reasons[why_unplanned(member, request, files) or "with no route"] += request.count / len(request.members)
    if waiting := sum(math.isinf(entry.begin_s) for entry in files.entries):
        reasons["with a triggered departure"] = waiting
    if reasons:
        parts = ", ".join(f"{count:,.0f} {reason}" for reason, count in reasons.items())
        warn(f"{sum(reasons.values()):,.0f} vehicles run as they are, and count as background load: {parts}.")
    if files.travellers:
        warn(f"Persons and containers run as they are: {len(files.travellers):,} entries.")
    begin_s, end_s = files.configuration.run
    spans = [(entry.begin_s, entry.end_s) for entry in files.entries] + [cell.window for cell in files.cells]
    if outside := sum(first < begin_s or end_s <= first < math.inf or end_s < last < math.inf for first, last in spans):
        warn(
            f"{outside:,} trips, flows or cells reach beyond the configuration's begin or end. "
            "Vehicles due then are not simulated."
        )


def is_scaled_or_delayed(files: SumoFiles) -> bool:
    """Tell whether SUMO scales the files' demand, or delays its departures at random."""
    scales = {files.configuration.scale, *(kind.number("scale", 1.0) for kind in files.types.values())}
    return scales != {1} or files.configuration.offset_s > 0


def check_travellers(files: SumoFiles) -> None:
    """Refuse what would part persons and containers from the vehicles that they ride, once those are written out."""
    configuration = files.configuration
    ridden = [e for e in files.entries if math.isinf(e.begin_s) or e.element.get("id") in files.awaited]
    if configuration.offset_s and (first := next(iter(files.travellers + ridden), None)):
        raise InputError(
            f"{first.element.place}: simroute cannot apply random-depart-offset to this. Remove that option"
        )
    for entry in ridden:
        kind = files.types.get(entry.type_id)
        if configuration.scale * (1 if kind is None else kind.number("scale", 1.0)) != 1:
            raise InputError(
                f"{entry.element.place}: a ride names this vehicle, so simroute cannot scale it. Remove scale from "
                "the configuration or its type. simroute's own --scale changes the routed cars alone"
            )


def expected_load(others: list[Vehicle], network: Network, window: Span) -> tuple[Floats, Background]:
    """Return the unrouted vehicles on each link during the window, in cars, and all of them one by one."""
    counts, routes = np.zeros(len(network)), []
    pce = in_cars(np.array([vehicle.pattern.type.space_m for vehicle in others]))
    for vehicle, cars in zip(others, pce, strict=True):
        names = link_names(vehicle.pattern.edges)[1:-1]
        links = [network.link_index[name] for name in names if name in network.link_index]
        np.add.at(counts, np.array(links, int), cars * (window[0] <= vehicle.depart_s <= window[1]))
        routes.append([links])
    return counts, Background(np.array([vehicle.depart_s for vehicle in others]), RouteSet.from_lists(routes), pce)


def divide_background(
    requests: list[Request], unrouted: list[Request], others: list[Vehicle], files: SumoFiles
) -> tuple[set[Entry], list[Vehicle], dict[str, float]]:
    """Return the entries that stay as written, the other unrouted vehicles, and the departure of each known id."""
    changed, end_s = is_scaled_or_delayed(files), files.configuration.run[1]
    # An entry stays as it is written where that gives the same vehicles again, or where a person depends on it.
    whole, written, due_s = set() if changed else set(unrouted), set(files.travellers), {}
    for request, entry in zip(requests, files.entries, strict=False):
        kind = files.types.get(entry.type_id)
        draws_type = kind is not None and kind.tag == "vTypeDistribution"
        drawn = (draws_type or draws_route(entry.element, files)) and not entry.random
        if math.isinf(entry.begin_s) or request.name in files.awaited or (request in whole and not drawn):
            written.add(entry)
        if not entry.is_flow and (entry.begin_s >= end_s or math.isinf(entry.begin_s)):
            due_s[request.name] = math.inf
    kept = {entry.element for entry in written}
    alone = [v for v in others if not (isinstance(v.pattern.source, Entry) and v.pattern.source.element in kept)]
    named = alone + [vehicle for vehicle in others if vehicle.window[0] == vehicle.window[1] and not changed]
    due_s |= {vehicle.id: vehicle.depart_s for vehicle in named}
    return written, alone, due_s


def as_element(vehicle: Vehicle) -> str:
    """Format one background vehicle of a flow, a scaled entry or a matrix as an XML element of its own."""
    source, edges = vehicle.pattern.source, vehicle.pattern.edges
    identity = {"id": vehicle.id, "depart": f"{vehicle.depart_s:.3f}", "type": vehicle.pattern.type.id}
    if not isinstance(source, Entry):
        return tag("trip", MATRIX_ATTRIBUTES | identity | {"from": edges[0], "to": edges[-1]})
    route = tag("route", {"edges": " ".join(edges)}) if source.has_route else ""
    content = route + vehicle.pattern.loaded.stops + "".join(map(element_text, source.element.children("param")))
    given = {name: value for name, value in source.element.items() if name not in (*TIMING, "route")}
    return tag("vehicle" if route else "trip", given | identity, content)
