"""The points that a trip must join: its ends, which may be zones, and the edges of its via points and stops."""

from xml.etree import ElementTree

from simroute.formats.sumo_demand import DAY_S, Entry, read_zone
from simroute.formats.sumo_state import Loaded
from simroute.formats.xml_file import Element, is_true
from simroute.importing.sumo.files import Cell, SumoFiles
from simroute.importing.sumo.road_graph import Waypoints

# A written route says by such parameters that its first or last edge was chosen within a zone or at a junction.
CHOSEN_WITHIN = "simroute."
ZONE_ATTRIBUTES = ("fromTaz", "fromJunction", "toTaz", "toJunction")
_ENDS = ("from", "to")
# Such a stop waits for others, or leaves the road.
_FIXES_ROUTE = frozenset({"jump", "triggered", "expected", "split", "join"})


def waypoints_of(member: Loaded, source: Entry | Cell, files: SumoFiles) -> Waypoints:
    """Return the points that a vehicle must pass, from its origin to its destination.

    A trip back to its own edge passes the edge before that, or it would not move.
    """
    edges = member.edges
    if not isinstance(source, Entry):
        return edges
    via = via_of(member, source, files)
    first, last = (_zone(source, end, files) for end in _ENDS)
    if not first or (via and via[0] in files.net.zones[first]):
        first = edges[0]
    last = last or edges[-1]
    if member.stops:  # those on its first and last edge leave it the same choices
        via = tuple(edge for edge in via if edge not in (first, last))
    return first, *(via or (edges[-2:-1] if first == last else ())), last


def via_of(member: Loaded, entry: Entry, files: SumoFiles) -> tuple[str, ...]:
    """Return the edges of a vehicle's via points and stops, in the order that it passes them."""
    via = [edge for edge in entry.element.get("via", "").split() if edge in member.edges or not entry.has_route]
    if not member.stops:
        return tuple(via)
    needed = {*via, *(_edge_of(stop, files) for stop in _stops(member))}
    return *(edge for edge in dict.fromkeys(member.edges) if edge in needed), *sorted(needed - {*member.edges})


def why_stops_fix_route(member: Loaded, entry: Entry, files: SumoFiles) -> str:
    """Say what about a vehicle's stops binds it to its route, or return "" if nothing does."""
    stops = _stops(member)
    if any(_FIXES_ROUTE & {*stop.attrib} for stop in stops):
        return "with a stop that waits for others or jumps"
    if any(
        float(stop.get("duration", 0)) > DAY_S or float(stop.get("until", 0)) > member.depart_s + DAY_S
        for stop in stops
    ):
        return "with a stop of over a day"
    if any("parkingArea" in stop.attrib for stop in stops) and files.has_parking_search:
        return "that may search for parking"
    if entry.random and has_timetable(member):
        return "with a timetable and random departures"
    is_passed_twice = any(member.edges.count(_edge_of(stop, files)) > 1 for stop in stops)
    return "with a stop on an edge that they pass twice" * is_passed_twice


def is_round_trip(member: Loaded, entry: Entry) -> bool:
    """Tell whether a vehicle's own route returns to its first edge, with no via point, stop or position as cause."""
    given, (first, *onward) = entry.element.attrib, member.edges
    if not entry.has_route or first not in onward:
        return False
    has_reason = "via" in given or member.stops or {"departPos", "arrivalPos"} <= given.keys()
    return not has_reason or onward.count(first) > 1


def has_timetable(member: Loaded) -> bool:
    """Tell whether any of a vehicle's stops states a time of day."""
    return bool(member.stops) and any({"until", "arrival"} & {*stop.attrib} for stop in _stops(member))


def zones_of(entry: Entry, files: SumoFiles) -> dict[str, str]:
    """Return those of an entry's `ZONE_ATTRIBUTES` that leave it a choice of edge.

    As in SUMO, a stated edge or route leaves none, unless that route was itself chosen for a trip between zones.
    """
    given, with_taz = entry.element.attrib, is_true(files.staging.options.get("device.rerouting.with-taz", ""))
    if entry.has_route:
        params = entry.element.iterfind("route/param")
        chosen = {param.get("key", "").removeprefix(CHOSEN_WITHIN): param.get("value", "") for param in params}
        name = entry.element.need("id")
        if (replaced := files.replaced.get(name) or files.replaced.get(name.rpartition(".")[0])) is not None:
            chosen = {**replaced, **chosen}
        given = chosen | {key: given[key] for key in ZONE_ATTRIBUTES if key in given and (with_taz or "Taz" not in key)}
    return {
        name: given[name]
        for name in ZONE_ATTRIBUTES
        if name in given and (with_taz or "Junction" in name or name.removesuffix("Taz") not in given)
    }


def keeps_its_ends(entry: Entry, files: SumoFiles) -> bool:
    """Tell whether an entry names a zone with several edges, and yet has no choice among them."""
    zones = {side: files.defined.get(("taz", entry.element.get(f"{end}Taz", ""))) for side, end in enumerate(_ENDS)}
    named = [side for side, taz in zones.items() if taz is not None and len(read_zone(taz)[side]) > 1]
    return any(f"{_ENDS[side]}Taz" not in zones_of(entry, files) for side in named)


def _zone(entry: Entry, end: str, files: SumoFiles) -> str:
    """Add the zone at one end of a trip to `SumoNet.zones`, and return its name there, or "" for a single edge."""
    stated = zones_of(entry, files)
    if not (name := stated.get(f"{end}Taz") or stated.get(f"{end}Junction")):
        return ""
    lane = entry.element.get("departLane" if end == "from" else "arrivalLane", "")
    lanes = int(lane) + 1 if lane.isdigit() else 1
    zone = f"{name} ({'source' if end == 'from' else 'sink'}{f', lane {lane}' * (lanes > 1)})"
    if zone not in files.net.zones:
        edges, taz = files.net.edges, files.defined.get(("taz", name))
        if taz is None:
            members = [edge.id for edge in edges.values() if (edge.tail if end == "from" else edge.head) == name]
        else:
            members = [edge for edge, _ in read_zone(taz)[end == "to"] if edge in edges]
        files.net.zones[zone] = tuple(edge for edge in dict.fromkeys(members) if len(edges[edge].lanes) >= lanes)
    return zone if len(files.net.zones[zone]) > 1 else ""


def zone_name(point: str) -> str:
    """Return the user's name for an edge or a zone."""
    return point.rpartition(" (")[0] or point


def draws_route(element: Element, files: SumoFiles) -> bool:
    """Tell whether SUMO draws the routes of an element's vehicles from a distribution."""
    return element.find("routeDistribution") is not None or ("routeDistribution", element.get("route")) in files.defined


def route_of(entry: Entry, edges: Waypoints, files: SumoFiles) -> Element | None:
    """Find the route element that gave a vehicle these edges: in its entry or named by it, or in a distribution."""

    def named(name: str) -> list[Element]:
        return [files.defined[key] for key in (("route", name), ("routeDistribution", name)) if key in files.defined]

    waiting = entry.element.children("route", "routeDistribution") + named(entry.element.get("route", ""))
    for element in waiting[:1] if waiting and waiting[0].tag == "routeDistribution" else ():
        waiting = [route for name in element.get("routes", "").split() for route in named(name)]
        waiting += [route for part in element.children("route") for route in named(part.get("refId", "")) or [part]]
    return next((route for route in waiting if tuple(route.get("edges", "").split()) == edges), None)


def _stops(member: Loaded) -> list[ElementTree.Element]:
    return list(ElementTree.fromstring(f"<stops>{member.stops}</stops>"))


def _edge_of(stop: ElementTree.Element, files: SumoFiles) -> str:
    places = (
        files.defined.get((tag, name)) for key, name in stop.items() for tag in (key, key.replace("bus", "train"))
    )
    lane = next((place for place in places if place is not None), stop).get("lane", "")
    return stop.get("edge") or lane.rpartition("_")[0]
