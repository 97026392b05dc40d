"""What each trip of a SUMO scenario asks for, and all the routes that serve it. It imports nothing from simroute."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import sumolib

Route = tuple[str, ...]
Element = ElementTree.Element

STOPPING_PLACES = ("busStop", "parkingArea", "containerStop", "chargingStation")


@dataclass(frozen=True, order=True)
class Trip:
    """The edges on which it may start and end, and those that it must pass and stop on, in order."""

    sources: Route
    sinks: Route
    via: Route
    stops: Route

    def is_served_by(self, route: Route) -> bool:
        ends = route[0] in self.sources and route[-1] in self.sinks
        return ends and _passes(route, self.via) and _passes(route, self.stops)


class Trips:
    """The trips of a configuration's own demand."""

    def __init__(self, configuration: Path) -> None:
        self.configuration = configuration
        self.net = sumolib.net.readNet(str(_files(configuration, "net-file")[0]))
        files = _files(configuration, "additional-files") + _files(configuration, "route-files")
        roots = [ElementTree.parse(file).getroot() for file in files]
        self.elements = {(element.tag, element.get("id")): element for root in roots for element in root}

    def of(self, vehicle: str) -> Trip:
        """The trip of this vehicle, or of the flow that it is numbered after."""
        for key in (("trip", vehicle), ("vehicle", vehicle), ("flow", vehicle.rpartition(".")[0])):
            if key in self.elements:
                return self._read(self.elements[key])
        raise ValueError(f"{self.configuration} has no trip, vehicle or flow for '{vehicle}'.")

    def routes(self, trip: Trip, vehicle_class: str) -> list[Route]:
        """Every loop-free route for this class. Closures are left to SUMO, since they come and go."""
        starts = [(edge,) for edge in trip.sources if self.net.getEdge(edge).allows(vehicle_class)]
        return sorted(way for start in starts for way in self._paths(start, vehicle_class) if trip.is_served_by(way))

    def _paths(self, start: Route, vehicle_class: str) -> Iterator[Route]:
        yield start
        for edge in self.net.getEdge(start[-1]).getAllowedOutgoing(vehicle_class):
            if edge.getID() not in start:
                yield from self._paths((*start, edge.getID()), vehicle_class)

    def _read(self, element: Element) -> Trip:
        given = element.attrib
        route = self.elements["route", given["route"]] if "route" in given else element.find("route")
        stops = [stop for owner in (route, element) if owner is not None for stop in owner.findall("stop")]
        edges = [] if route is None else route.attrib["edges"].split()
        return Trip(
            self._end(given, "from", edges[:1]),
            self._end(given, "to", edges[-1:]),
            tuple(given.get("via", "").split()),
            tuple(map(self._stop_edge, stops)),
        )

    def _end(self, given: Mapping[str, str], side: str, of_route: Sequence[str]) -> Route:
        """As in SUMO, a named edge goes before a zone."""
        if side in given:
            return (given[side],)
        name = given.get(f"{side}Taz") or given.get(f"{side}Junction")
        if name is None:
            return tuple(of_route)
        if (zone := self.elements.get(("taz", name))) is not None:
            listed = zone.findall("tazSource" if side == "from" else "tazSink")
            return (*zone.get("edges", "").split(), *(edge.attrib["id"] for edge in listed))
        junction = self.net.getNode(name)
        return tuple(edge.getID() for edge in (junction.getOutgoing() if side == "from" else junction.getIncoming()))

    def _stop_edge(self, stop: Element) -> str:
        place = next((self.elements[tag, stop.get(tag)] for tag in STOPPING_PLACES if tag in stop.attrib), stop)
        return place.get("edge") or place.attrib["lane"].rpartition("_")[0]


def _files(configuration: Path, option: str) -> list[Path]:
    named = (element.attrib["value"] for element in ElementTree.parse(configuration).iter(option))
    return [configuration.parent / name.strip() for names in named for name in names.split(",")]


def _passes(route: Route, edges: Route) -> bool:
    for edge in edges:
        if edge not in route:
            return False
        route = route[route.index(edge) :]
    return True
