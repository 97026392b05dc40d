"""SUMO networks (.net.xml): edges, lanes, connections and signal programs."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from simroute.errors import InputError
from simroute.formats.numbers import parse_numbers
from simroute.formats.xml_file import Element
from simroute.model.basics.arrays import Floats
from simroute.model.basics.limits import check_limit
from simroute.model.roads.signals import Signal

# SUMO's words for none, and for a simple one of its own.
_NO_PROJECTION = ("!", "-", ".", "")
_USUAL_NEMA_S = 200.0


@dataclass(frozen=True)
class Permission:
    """Which vehicle classes may use a lane or a connection."""

    allow: frozenset[str] = frozenset()
    disallow: frozenset[str] = frozenset()

    @classmethod
    def of(cls, element: Element) -> "Permission":
        """Read an element's own allow and disallow attributes."""
        return cls(frozenset(element.get("allow", "").split()), frozenset(element.get("disallow", "").split()))

    def admits(self, vehicle_class: str) -> bool:
        """Tell whether a vehicle of this class may pass."""
        if vehicle_class == "ignoring":
            return True
        names = {vehicle_class, "all"}
        return bool(self.allow & names) if self.allow else not self.disallow & names


@dataclass(frozen=True, eq=False)
class Lane:
    """One lane, of an edge or inside a junction."""

    id: str
    speed: float
    length: float
    permission: Permission
    has_solid_line: bool = False


@dataclass(frozen=True, eq=False)
class Edge:
    """One normal edge. Its shape has three columns: x, y and height."""

    id: str
    tail: str
    head: str
    lanes: list[Lane]
    shape: Floats
    type: str = ""
    name: str = ""


@dataclass(frozen=True, eq=False)
class Connection:
    """A connection from one lane to another. `inside` are the junction's internal lanes on it."""

    from_edge: str
    to_edge: str
    from_lane: Lane
    to_lane: Lane
    inside: list[Lane]
    permission: Permission
    state: str
    signal: str | None
    signal_index: int

    def admits(self, vehicle_class: str) -> bool:
        """Tell whether the connection and all its lanes let this class pass."""
        lanes = (self.from_lane, self.to_lane, *self.inside)
        return self.permission.admits(vehicle_class) and all(lane.permission.admits(vehicle_class) for lane in lanes)


@dataclass
class Programs:
    """What is needed to record a signal: the types of its programs, and the duration of the longest one."""

    types: set[str] = field(default_factory=set)
    longest_s: float = 0.0


@dataclass
class SumoNet:
    """What routing needs of a network.

    Attributes
    ----------
    inner_edges
        The lane ids of each edge inside a junction.
    signals
        What each signal showed when it was recorded.
    busy_until_s
        When the demand ends, after which a recording says nothing of the mean wait.
    gives_way
        For each connection, those that it must give way to, unless a signal protects it.
    restrictions
        For each type of edge, the speed limits that some vehicle classes have there instead of the lane's.
    zones
        The zones and junctions whose trips choose their first or last edge, each with the edges to choose from. Their
        names have a space, which no edge's has.
    """

    edges: dict[str, Edge] = field(default_factory=dict)
    inner_edges: dict[str, list[str]] = field(default_factory=dict)
    connections: list[Connection] = field(default_factory=list)
    programs: dict[str, Programs] = field(default_factory=dict)
    signals: dict[str, Signal] = field(default_factory=dict)
    busy_until_s: float = math.inf
    gives_way: dict[Connection, list[Connection]] = field(default_factory=dict)
    restrictions: dict[str, dict[str, float]] = field(default_factory=dict)
    zones: dict[str, tuple[str, ...]] = field(default_factory=dict)
    offset: tuple[float, float] = (0.0, 0.0)
    projection: str = "!"

    def add_type(self, edge_type: Element) -> None:
        """Add the speed restrictions of an edge type."""
        for restriction in edge_type.children("restriction"):
            limits = self.restrictions.setdefault(edge_type.need("id"), {})
            limits[restriction.need("vClass")] = max(restriction.number("speed"), 0.01)

    def add_program(self, program: Element) -> None:
        """Add the type and the duration of a tlLogic to its signal's `programs`."""
        if phases := program.children("phase"):
            kind, programs = program.get("type", "static"), self.programs.setdefault(program.need("id"), Programs())
            stated_s = sum(phase.time("duration", 0.0) for phase in phases)
            programs.types.add(kind)
            # The durations of a NEMA program mean nothing.
            programs.longest_s = max(programs.longest_s, min(stated_s, _USUAL_NEMA_S) if kind == "NEMA" else stated_s)

    def to_degrees(self, points: Floats) -> Floats | None:
        """Convert points to longitude and latitude. Return None unless PROJ knows the network's projection."""
        if self.projection in _NO_PROJECTION:
            return None
        import pyproj

        try:
            projection = pyproj.Proj(self.projection)
        except pyproj.exceptions.ProjError:
            return None
        x, y = (points - self.offset).T
        return np.column_stack(projection(x, y, inverse=True))


def read_sumo_net(elements: Iterable[Element]) -> SumoNet:
    """Read the children of a ``<net>``."""
    net = SumoNet()
    lanes: dict[str, list[Lane]] = {}
    connections, junctions = [], []
    for element in elements:
        if element.tag == "edge":
            lanes[element.need("id")] = [_lane(lane) for lane in element.children("lane")]
            if element.get("function", "normal") in ("normal", "connector"):
                net.edges[element.need("id")] = _edge(element, lanes[element.need("id")])
            else:
                net.inner_edges[element.need("id")] = [lane.id for lane in lanes[element.need("id")]]
        elif element.tag == "connection":
            connections.append(element)
        elif element.tag == "junction" and len(element):
            junctions.append(element)
        elif element.tag == "tlLogic":
            net.add_program(element)
        elif element.tag == "type":
            net.add_type(element)
        elif element.tag == "location":
            if "netOffset" in element.attrib:
                net.offset = tuple(read_points(element, "netOffset")[0, :2])
            net.projection = element.get("projParameter", "!")
        check_limit("links", len(net.edges) + len(connections) / 2, element.path)

    def lane_of(connection: Element, end: str) -> Lane:
        edge, index = connection.need(end), int(connection.number(f"{end}Lane"))
        if index >= len(lanes.get(edge, ())):
            raise InputError(f"{connection.place}: there is no lane {index} on an edge '{edge}'")
        return lanes[edge][index]

    lane_by_id = {lane.id: lane for members in lanes.values() for lane in members}
    next_inside = {lane_of(c, "from").id: c.get("via") for c in connections if c.get("from") not in net.edges}
    for element in connections:
        if element.get("from") in net.edges and element.get("to") in net.edges:
            inside: list[Lane] = []
            via = element.get("via")
            while via is not None and via in lane_by_id and lane_by_id[via] not in inside:
                inside.append(lane_by_id[via])
                via = next_inside.get(via)
            signalled = "tl" in element.attrib and not element.get("linkIndex", "-1").startswith("-")
            net.connections.append(
                Connection(
                    element.need("from"),
                    element.need("to"),
                    lane_of(element, "from"),
                    lane_of(element, "to"),
                    inside,
                    Permission.of(element),
                    element.get("state", "M"),
                    element.get("tl") if signalled else None,
                    int(element.number("linkIndex")) if signalled else -1,
                )
            )
    net.gives_way = _right_of_way(junctions, net.connections)
    return net


def _right_of_way(junctions: list[Element], connections: list[Connection]) -> dict[Connection, list[Connection]]:
    """Return the connections that each connection must give way to.

    A junction numbers its connections lane by lane, and each request has a bit per number, the last first.
    """
    leaving: dict[str, list[Connection]] = {}
    for connection in connections:
        leaving.setdefault(connection.from_lane.id, []).append(connection)
    gives_way = {}
    for junction in junctions:
        incoming = [connection for lane in junction.get("incLanes", "").split() for connection in leaving.get(lane, ())]
        for connection, request in zip(incoming, junction.children("request"), strict=False):
            bits = reversed(request.get("response", ""))
            gives_way[connection] = [foe for foe, bit in zip(incoming, bits, strict=False) if bit == "1"]
    return gives_way


def _lane(element: Element) -> Lane:
    speed, has_solid_line = max(element.number("speed"), 0.01), bool({"changeLeft", "changeRight"} & {*element.attrib})
    return Lane(element.need("id"), speed, element.number("length"), Permission.of(element), has_solid_line)


def _edge(element: Element, lanes: list[Lane]) -> Edge:
    if not lanes:
        raise InputError(f"{element.place}: the edge has no lane. Build the network with netconvert")
    if forbidden := re.search(r"""[|<>&"'\s]""", element.need("id")):
        raise InputError(f"{element.place}: SUMO allows no {forbidden[0]!r} in an edge id")
    shape = read_points(element.children("lane")[len(lanes) // 2], "shape")
    ends, (kind, name) = (element.need("from"), element.need("to")), (element.get(key, "") for key in ("type", "name"))
    return Edge(element.need("id"), *ends, lanes, shape, kind, name.strip())


def read_points(element: Element, name: str) -> Floats:
    """Read an attribute's points, each as x, y and height."""
    values = [value for point in element.need(name).split() for value in [*point.split(","), "0", "0"][:3]]
    return parse_numbers(values, lambda _: f"{element.place}, {name}", signed=True).reshape(-1, 3)
