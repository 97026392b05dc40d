"""The vehicles to route: as flows per pair for the planners, and as single trips for SUMO."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from simroute.formats.numbers import parse_number
from simroute.formats.sumo_demand import TIMING, Entry
from simroute.formats.sumo_state import Kind
from simroute.formats.xml_file import Element, element_text, tag
from simroute.importing.sumo.files import Cell, SumoFiles
from simroute.importing.sumo.requests import ENDS, MATRIX_ATTRIBUTES
from simroute.importing.sumo.road_graph import RoadGraph
from simroute.importing.sumo.vehicles import Pattern, Vehicle
from simroute.importing.sumo.waypoints import CHOSEN_WITHIN, has_timetable, route_of, via_of, zone_name, zones_of
from simroute.model.basics.units import HOUR
from simroute.model.demand import Demand
from simroute.model.vehicles.trips import TripElement, Trips
from simroute.model.vehicles.vehicle_types import DEFAULT_TYPE, in_cars

# A vehicle with a route may name its zones, but no other ends.
_ROUTING = (ENDS - {"fromTaz", "toTaz"}) | {"reroute"}
_REPLACED = {"id", "type", "route", *TIMING, *_ROUTING}
# These would be untrue of other edges, or belong to a distribution.
_OF_THE_EDGES = {"id", "edges", "cost", "costs", "savings", "probability", "exitTimes", "routeLength", "repeat"}


def demand_of(
    patterns: Counter[Pattern], graph: RoadGraph, points: list[str], period_s: float
) -> tuple[Demand, dict[Pattern, tuple[int, ...]]]:
    """Build the demand from each pattern's count, and list each pattern's pairs. `points` are edges and zones."""
    legs = {pattern: graph.legs(pattern.mode, pattern.waypoints) for pattern in patterns}
    distinct, pair = np.unique([leg for pattern in patterns for leg in legs[pattern]], axis=0, return_inverse=True)
    of_leg = [pattern for pattern in patterns for _ in legs[pattern]]
    counts = np.bincount(pair.ravel(), [patterns[pattern] for pattern in of_leg])
    cars = [patterns[pattern] * in_cars(pattern.type.space_m) for pattern in of_leg]
    pce = np.bincount(pair.ravel(), cars) / counts
    shares = [pattern.source.cav_share if isinstance(pattern.source, Cell) else None for pattern in of_leg]
    cavs = [patterns[pattern] * (share or 0.0) for pattern, share in zip(of_leg, shares, strict=True)]
    demand = Demand(
        mode=distinct[:, 0],
        origin=distinct[:, 1],
        destination=distinct[:, 2],
        flow=counts * HOUR / period_s,
        pce=pce if (pce != 1).any() else None,
        cav_share=None if set(shares) == {None} else np.bincount(pair.ravel(), cavs) / counts,
        starts_trip=distinct[:, 1] % 4 == RoadGraph.ENTRY,
        zone_names={node: zone_name(points[node // 4]) for node in np.unique(distinct[:, 1:]).tolist()},
    )
    in_turn = iter(pair.ravel().tolist())
    return demand, {pattern: tuple(next(in_turn) for _ in pattern_legs) for pattern, pattern_legs in legs.items()}


def trips_of(
    vehicles: list[Vehicle],
    pairs: dict[Pattern, tuple[int, ...]],
    kind_of: dict[Kind, int],
    files: SumoFiles,
    rank: Mapping[Element, int],
) -> Trips:
    """Build the `Trips`: each vehicle with its legs, and with all that its XML element says."""
    rows = {}
    for pattern, legs in pairs.items():
        source, kind = pattern.source, pattern.type
        if isinstance(source, Entry):
            attributes = {name: value for name, value in source.element.items() if name not in _REPLACED}
            children, element = _element(pattern, source, files, rank[source.element] + source.is_flow * len(rank))
            own_edges, shares = pattern.edges * source.has_route, _shares(source, pattern.edges, files)
        else:
            attributes, children, own_edges, shares = MATRIX_ATTRIBUTES, "", (), (1.0, 1.0)
            element = TripElement(2 * len(rank), cell=source.zones)
        is_typed = kind.id != DEFAULT_TYPE or (isinstance(source, Entry) and "type" in source.element.attrib)
        attributes = ({"type": kind.id} if is_typed else {}) | attributes
        rows[pattern] = legs, attributes, children, own_edges, *shares, kind.space_m, kind_of[pattern.kind], element
    ids, _, windows, patterns = zip(*vehicles, strict=True)
    *columns, elements = zip(*map(rows.__getitem__, patterns), strict=True)
    return Trips(ids, *np.array(windows).T, *columns[:4], *map(np.array, columns[4:]), elements=elements)  # type: ignore[misc]


def _element(pattern: Pattern, entry: Entry, files: SumoFiles, rank: int) -> tuple[str, TripElement]:
    """Return the XML children that a pattern's vehicles keep, and the rest of what their entry says."""
    route = route_of(entry, pattern.edges, files) if entry.has_route else None
    children = [child for child in entry.element if child.tag not in ("route", "routeDistribution")]
    in_route, stops = [] if route is None else list(route), ""
    # The times of a flow's stops and of a named route's count from each vehicle's departure. SUMO has worked them out.
    if (entry.is_flow or "route" in entry.element.attrib) and has_timetable(pattern.loaded):
        children, in_route = ([child for child in some if child.tag != "stop"] for some in (children, in_route))
        stops = pattern.loaded.stops
    zones = tuple(point if point in files.net.zones else "" for point in (pattern.waypoints[0], pattern.waypoints[-1]))
    marks = {
        f"{CHOSEN_WITHIN}{name}": zone for name, zone in zones_of(entry, files).items() if zones[name.startswith("to")]
    }
    in_route_text = "".join(element_text(child) for child in in_route if child.get("key") not in marks)
    return stops + "".join(map(element_text, children)), TripElement(
        rank=rank,
        routing={name: value for name, value in entry.element.items() if name in _ROUTING},
        route_attributes={} if route is None else {k: v for k, v in route.items() if k not in _OF_THE_EDGES},
        route_children=in_route_text + "".join(tag("param", {"key": k, "value": v}) for k, v in marks.items()),
        via=via_of(pattern.loaded, entry, files),
        zones=(zones[0], zones[1]),
        last_edges=files.net.zones.get(zones[1], ()),
        bernoulli_flow=entry.element.need("id") if entry.random and "probability" in entry.element.attrib else "",
    )


def _shares(entry: Entry, edges: tuple[str, ...], files: SumoFiles) -> tuple[float, float]:
    """Return the shares of its first and last edge that a trip drives."""

    def along(name: str, edge: str, usual: float) -> float:
        text = entry.element.get(name, "")
        if not text[-1:].isdigit() and not text.endswith("."):
            return 0.5 if text.startswith(("random", "center")) else usual
        share = parse_number(text.lstrip("+-"), entry.element.place) / max(files.net.edges[edge].lanes[0].length, 0.1)
        return min(max(1 - share if text.startswith("-") and share else share, 0.0), 1.0)

    start, stop = along("departPos", edges[0], 0.0), along("arrivalPos", edges[-1], 1.0)
    return (max(stop - start, 0.0),) * 2 if len(edges) == 1 else (1 - start, stop)
