"""SUMO's demand elements, read as requests for vehicles: trips, vehicles, flows, zones and matrices."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from simroute.errors import InputError, suggest
from simroute.formats.numbers import parse_number
from simroute.formats.sumo_matrix import Matrix
from simroute.formats.sumo_net import SumoNet
from simroute.formats.xml_file import Element, element_text
from simroute.notes import warn

VEHICLE_TAGS = ("trip", "vehicle", "flow")
ROUTED_CLASSES = frozenset(
    {"passenger", "private", "hov", "taxi", "vip", "evehicle", "motorcycle", "delivery", "truck", "trailer"}
    | {"ignoring", "authority", "army", "custom1", "custom2"}
)
DAY_S = 86400.0

_BUILT_IN_TYPES = {
    "DEFAULT_VEHTYPE": "passenger",
    "DEFAULT_BIKETYPE": "bicycle",
    "DEFAULT_PEDTYPE": "pedestrian",
    "DEFAULT_RAILTYPE": "rail",
    "DEFAULT_TAXITYPE": "dispatched taxi",
}
_RATES = ("period", "vehsPerHour", "perHour", "probability")
_REPLACED = {"id", "depart", "begin", "end", "number", "route", "color", "reroute", "via", *_RATES} | {
    end + kind for end in ("from", "to") for kind in ("", "Taz", "Junction")
}
_TIED_TO_ITS_ROUTE = {"line", "departEdge", "arrivalEdge", "viaJunctions"} | {
    point + kind for point in ("from", "to", "via") for kind in ("XY", "LonLat")
}
_MATRIX_ATTRIBUTES = {"departLane": "best", "departSpeed": "max"}

Weighted = list[tuple[str, float]]
Waypoints = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Request:
    """Vehicles that are alike but for their departure.

    Attributes
    ----------
    count
        How many, which may be a fraction.
    spacing_s
        The time between them, or None where they leave at random between `begin_s` and `end_s`.
    ways
        Weighted alternatives for the edges that they must pass, first to last.
    routes
        Their own whole routes, one per way, if they came with any.
    classes
        The vehicle classes that their type may turn out to be.
    routable
        False for those that must run as they are.
    """

    name: str
    place: str
    begin_s: float
    end_s: float
    count: float
    spacing_s: float | None
    ways: list[tuple[Waypoints, float]]
    classes: frozenset[str]
    attributes: dict[str, str]
    children: str = ""
    routes: list[Waypoints] | None = None
    routable: bool = True
    element: Element | None = None
    zones: str | None = None

    @property
    def is_single(self) -> bool:
        """Whether this is one trip or vehicle, whose id is `name`."""
        return self.element is not None and self.element.tag != "flow"


@dataclass
class DemandReader:
    """Collects definitions, then turns demand elements into requests."""

    net: SumoNet
    begin_s: float = 0.0
    end_s: float | None = None
    types: dict[str, frozenset[str]] = field(
        default_factory=lambda: {name: frozenset([kind]) for name, kind in _BUILT_IN_TYPES.items()}
    )
    routes: dict[str, list[tuple[Element, float]]] = field(default_factory=dict)
    zones: dict[str, tuple[Weighted, Weighted]] = field(default_factory=dict)
    _zone_ways: dict[tuple[str, str], list[tuple[Waypoints, float]]] = field(default_factory=dict)

    def define(self, element: Element) -> None:
        """Note a type, route, zone or signal program. Other elements are of no concern."""
        if element.tag == "vType":
            name = element.need("id")
            is_taxi = any(p.get("key") == "has.taxi.device" and p.get("value") == "true" for p in element)
            vehicle_class = element.get("vClass", _BUILT_IN_TYPES.get(name, "passenger"))
            self.types[name] = frozenset(["dispatched taxi" if is_taxi else vehicle_class])
        elif element.tag == "vTypeDistribution":
            for member in element.children("vType"):
                if "id" in member.attrib:
                    self.define(member)
            members = element.get("vTypes", "").split() + [
                m.get("id", m.get("refId", "")) for m in element.children("vType")
            ]
            self.types[element.need("id")] = frozenset().union(*(self._classes(name, element) for name in members))
        elif element.tag in ("route", "routeDistribution"):
            for route in element.children("route"):
                if "id" in route.attrib:
                    self.define(route)
            self.routes[element.need("id")] = self._alternatives(element)
        elif element.tag == "taz":
            both = [(edge, 1.0) for edge in element.get("edges", "").split()]
            sources, sinks = (
                both + [(child.need("id"), child.number("weight", 1.0)) for child in element.children(tag)]
                for tag in ("tazSource", "tazSink")
            )
            self._check_edges([edge for edge, _ in sources + sinks], element)
            self.zones[element.need("id")] = (sources, sinks)
        elif element.tag == "tlLogic":
            self.net.add_signal(element)

    def requests(self, element: Element) -> Iterator[Request]:
        """The requests of a trip, vehicle, flow or interval."""
        if element.tag != "interval":
            yield self._request(element)
            return
        begin, end = element.time("begin"), element.time("end")
        for flow in element.children("flow"):
            flow.attrib = {"begin": str(begin), "end": str(end)} | flow.attrib
            yield self._request(flow)
        for relation in element.children("tazRelation"):
            if count := relation.number("count"):
                ends = relation.need("from"), relation.need("to")
                yield self._between_zones(ends, count, (begin, end), element.get("id"), relation.place)

    def matrix_requests(self, matrix: Matrix) -> Iterator[Request]:
        """The requests of a matrix between zones, or between edges."""
        cells, window = matrix.cells, (matrix.begin_s, matrix.end_s)
        for cell in cells.flow.nonzero()[0].tolist():
            ends = cells.origins[cell], cells.destinations[cell]
            yield self._between_zones(ends, float(cells.flow[cell]), window, matrix.vehicle_type, cells.place(cell))

    def _between_zones(
        self, ends: tuple[str, str], count: float, window: tuple[float, float], kind: str | None, place: str
    ) -> Request:
        if window[1] <= window[0]:
            raise InputError(f"{place}: the interval must end after it begins")
        if ends not in self._zone_ways:
            self._zone_ways[ends] = _ways(self._zone(ends[0], 0, place), (), self._zone(ends[1], 1, place))
        kind = kind if kind in self.types else "DEFAULT_VEHTYPE"
        attributes = _MATRIX_ATTRIBUTES | ({} if kind == "DEFAULT_VEHTYPE" else {"type": kind})
        name = re.sub(r"[^\w.#-]", "_", f"{ends[0]}-{ends[1]}-{window[0]:.0f}")
        ways, classes = self._zone_ways[ends], self.types[kind]
        return Request(name, place, *window, count, None, ways, classes, attributes, zones=" → ".join(ends))

    def _zone(self, name: str, side: int, place: str) -> Weighted:
        if name not in self.zones and name in self.net.edges:
            return [(name, 1.0)]
        if name not in self.zones:
            hint = suggest(name, self.zones) if self.zones else "Give the file of TAZ along with the demand."
            raise InputError(f"{place}: there is no zone '{name}'. {hint}")
        return self.zones[name][side]

    def _classes(self, name: str, user: Element) -> frozenset[str]:
        if name not in self.types:
            raise InputError(f"{user.place}: there is no vehicle type '{name}'. {suggest(name, self.types)}")
        return self.types[name]

    def _check_edges(self, edges: list[str], user: Element) -> Waypoints:
        for edge in edges:
            if edge not in self.net.edges:
                raise InputError(f"{user.place}: the network has no edge '{edge}'. {suggest(edge, self.net.edges)}")
        return tuple(edges)

    def _named_route(self, name: str, user: Element) -> list[tuple[Element, float]]:
        if name not in self.routes:
            raise InputError(f"{user.place}: there is no route '{name}'. {suggest(name, self.routes)}")
        return self.routes[name]

    def _alternatives(self, element: Element) -> list[tuple[Element, float]]:
        if element.tag == "route":
            return [
                (self._named_route(element.need("refId"), element)[0][0] if "refId" in element.attrib else element, 1.0)
            ]
        weights = [parse_number(word, element.place) for word in element.get("probabilities", "").split()]
        named = [self._named_route(name, element)[0][0] for name in element.get("routes", "").split()]
        routes = [(route, weights[i] if i < len(weights) else 1.0) for i, route in enumerate(named)]
        routes += [(self._alternatives(r)[0][0], r.number("probability", 1.0)) for r in element.children("route")]
        if not any(weight for _, weight in routes):
            raise InputError(f"{element.place}: no route has a probability above zero")
        return routes

    def _end(self, element: Element, end: str) -> Weighted:
        side = int(end == "to")
        if end not in element.attrib and f"{end}Taz" in element.attrib:
            return self._zone(element.need(f"{end}Taz"), side, element.place)
        if end not in element.attrib and f"{end}Junction" in element.attrib:
            junction = element.need(f"{end}Junction")
            return [(edge.id, 1.0) for edge in self.net.edges.values() if (edge.tail, edge.head)[side] == junction]
        return [(self._check_edges([element.need(end)], element)[0], 1.0)]

    def _request(self, element: Element) -> Request:
        classes = self._classes(element.get("type", "DEFAULT_VEHTYPE").strip(), element)
        timed = element.get("depart", element.get("begin", "")).strip() not in (
            "triggered",
            "containerTriggered",
            "split",
        )
        free = timed and element.find("stop") is None and not _TIED_TO_ITS_ROUTE & element.attrib.keys()
        via = self._check_edges(element.get("via", "").split(), element)
        embedded = element.children("route", "routeDistribution")
        routes = None
        if embedded or "route" in element.attrib:
            own = self._alternatives(embedded[0]) if embedded else self._named_route(element.need("route"), element)
            routes = [self._check_edges(route.need("edges").split(), route) for route, _ in own]
            ways = [((edges[0], *via, edges[-1]), weight) for edges, (_, weight) in zip(routes, own, strict=True)]
            free &= not any(route.find("stop") is not None or "repeat" in route.attrib for route, _ in own)
            free &= not any(len(edges) > 1 and edges[0] == edges[-1] for edges in routes)  # a round trip
        elif free or {"from", "to"} <= element.attrib.keys():
            ways = _ways(self._end(element, "from"), via, self._end(element, "to"))
        else:
            ways = []
        kept = [p for p in element.children("param") if "rerouting" not in p.get("key", "")]
        return Request(
            element.need("id"),
            element.place,
            *(self._timing(element) if timed else (self.begin_s, self.begin_s, 1.0, 0.0)),
            ways,
            classes,
            {name: value.strip() for name, value in element.attrib.items() if name not in _REPLACED},
            "".join(map(element_text, kept)),
            routes,
            free and classes <= ROUTED_CLASSES,
            element,
        )

    def _timing(self, element: Element) -> tuple[float, float, float, float | None]:
        """Begin, end, count and spacing."""
        key = "begin" if element.tag == "flow" else "depart"
        at_start = element.get(key, "begin" if key == "begin" else "").strip() in ("begin", "now")
        begin = self.begin_s if at_start else element.time(key)
        if element.tag != "flow":
            return begin, begin, 1.0, 0.0
        end = element.time("end", begin + DAY_S if self.end_s is None else max(self.end_s, begin))
        if end < begin:
            raise InputError(f"{element.place}: the flow ends before it begins")
        rate = next((name for name in _RATES if name in element.attrib), None)
        if rate is None:
            count = element.number("number")
            return begin, end, count, math.floor((end - begin) * 1000 / max(count, 1)) / 1000
        poisson = re.fullmatch(r"exp\((.*)\)", element.need(rate))
        if poisson or rate == "probability":
            per_second = parse_number(poisson[1], element.place) if poisson else element.number(rate)
        else:
            per_second = 1 / max(element.time(rate), 1e-12) if rate == "period" else element.number(rate) / 3600
        if per_second < 1e-12:
            return begin, end, 0.0, None
        random = bool(poisson) or rate == "probability"
        spacing = 1 / per_second if random else max(round(1 / per_second, 3), 1e-3)  # SUMO counts milliseconds
        count = (end - begin) / spacing if random else math.ceil((end - begin) / spacing - 1e-9)
        if "number" in element.attrib:
            count = min(count, element.number("number")) if "end" in element.attrib else element.number("number")
            end = begin + count * spacing
        elif "end" not in element.attrib and self.end_s is None:
            warn(f"{element.place}: the flow has no end, so it runs for 24 hours, as in SUMO.")
        return begin, end, count, None if random else spacing


def _ways(sources: Weighted, via: Waypoints, sinks: Weighted) -> list[tuple[Waypoints, float]]:
    return [((first, *via, last), one * other) for first, one in sources for last, other in sinks]
