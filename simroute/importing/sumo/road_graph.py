"""A SUMO network as a static one, whose links are its edges, its turns, and the entries and exits of trips."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np

from simroute.formats.sumo_net import Connection, Edge, Lane, SumoNet
from simroute.importing.queue_layout import lane_capacity
from simroute.importing.sumo.first_guess import discharge, driving_time, guess_connection
from simroute.model.basics.units import HOUR
from simroute.model.curves import TimeCurves, queue_terms
from simroute.model.network import LinkKind, Network
from simroute.model.roads.graph import FreeFlowGraph
from simroute.model.sumo_scenario import turn_id

# Akçelik's delay parameter: how much a link queues below its capacity.
_RANDOMNESS = {LinkKind.MINOR_TURN: 0.6, LinkKind.SIGNAL_TURN: 0.3}
_USUAL_RANDOMNESS = 0.05
_NOT_BINDING = 4.0
_SHORTEST_TURN_M = 0.1

Waypoints = tuple[str, ...]
"""The edges that a vehicle must pass, first to last. The first and the last may be `SumoNet.zones` instead."""
Leg = tuple[int, int, int]
"""A mode, an origin node and a destination node."""


@dataclass(frozen=True, order=True)
class Mode:
    """A vehicle class, the lanes that are closed to it when it would reach them, and its `Speeds.group`.

    `undrivable` has the turns that SUMO will not let it drive when it comes from its origin. The first of the
    closed lanes open again at `reopens_s`.
    """

    vehicle_class: str
    closed: tuple[str, ...] = ()
    group: int = 0
    undrivable: tuple[str, ...] = ()
    reopens_s: float = math.inf

    @property
    def reopened(self) -> "Mode":
        """The mode of a vehicle that waits for the closures to end, if any ever does."""
        return replace(self, closed=(), reopens_s=math.inf) if self.reopens_s < math.inf else self

    def may_drive(self, lane: Lane) -> bool:
        """Tell whether the lane is open to this mode."""
        return lane.permission.admits(self.vehicle_class) and lane.id not in self.closed

    def may_take(self, connection: Connection) -> bool:
        """Tell whether the connection and all its lanes are open to this mode."""
        lanes = connection.from_lane, connection.to_lane, *connection.inside
        if self.undrivable and turn_id(connection.from_edge, connection.to_edge) in self.undrivable:
            return False
        return connection.admits(self.vehicle_class) and not any(lane.id in self.closed for lane in lanes)


@dataclass(frozen=True)
class _Link:
    id: str
    tail: int
    head: int
    kind: LinkKind
    free_s: float
    capacity: float
    allowed: tuple[bool, ...]
    length_m: float = 0.0
    grade_percent: float = 0.0


class RoadGraph:
    """The graph of a SUMO network's edges, turns and zones, from which the static network is built.

    Each edge has four nodes: before its entry, at its start, at its end, and after its exit.
    So has each zone, from whose first node connectors lead to its edges' entries, or to whose last from their exits.
    """

    ENTRY, START, END, EXIT = range(4)

    def __init__(self, net: SumoNet, modes: Sequence[Mode]) -> None:
        self._net, self._zones, self.modes = net, dict(net.zones), list(modes)
        self._classes = {mode.vehicle_class for mode in modes}
        self._position = {edge: index for index, edge in enumerate([*net.edges, *net.zones])}
        signals = {name: signal.until(net.busy_until_s) for name, signal in net.signals.items()}
        self._guesses = {connection: guess_connection(connection, signals) for connection in net.connections}
        leaving: dict[str, dict[str, list[Connection]]] = {edge: {} for edge in net.edges}
        for connection in net.connections:
            if any(map(connection.admits, self._classes)):
                leaving[connection.from_edge].setdefault(connection.to_edge, []).append(connection)
        # As in the measurement, the wait that all of a road's streams share belongs to the road.
        self._shared_wait_s = {
            edge: min((self._guesses[c].wait_s for turn in turns.values() for c in turn), default=0.0)
            for edge, turns in leaving.items()
        }
        self._roads = {edge.id: self._road(edge, leaving[edge.id].values()) for edge in net.edges.values()}
        self._turns = [self._turn(connections) for turns in leaving.values() for connections in turns.values()]

    def node(self, edge: str, where: int) -> int:
        """Return the number of an edge's `ENTRY`, `START`, `END` or `EXIT` node."""
        return 4 * self._position[edge] + where

    def legs(self, mode: Mode, waypoints: Waypoints) -> list[Leg]:
        """Split a trip into legs between its origin, its via points and its destination."""
        via = [self.node(edge, self.END) for edge in waypoints[1:-1]]
        nodes = [self.node(waypoints[0], self.ENTRY), *via, self.node(waypoints[-1], self.EXIT)]
        return [(self.modes.index(mode), origin, destination) for origin, destination in pairwise(nodes)]

    def drivable(self, trips: set[tuple[Mode, Waypoints]]) -> set[tuple[Mode, Waypoints]]:
        """Return those of the trips that have a route."""
        network = self.network(
            (waypoints[0] for _, waypoints in trips), (waypoints[-1] for _, waypoints in trips), HOUR
        )
        legs = np.array(sorted({leg for trip in trips for leg in self.legs(*trip)}), int).reshape(-1, 3)
        connected = set()
        for mode in range(len(self.modes)):
            of_mode = legs[legs[:, 0] == mode]
            has_route = FreeFlowGraph(network, mode).connected(of_mode[:, 1], of_mode[:, 2])
            connected |= set(map(tuple, of_mode[has_route].tolist()))
        return {trip for trip in trips if connected.issuperset(self.legs(*trip))}

    def _road(self, edge: Edge, turns: Iterable[list[Connection]]) -> _Link:
        allowed = tuple(any(map(mode.may_drive, edge.lanes)) for mode in self.modes)
        connections = [connection for turn in turns for connection in turn]
        # A queue forms before a bottleneck, not in it: a road's capacity is what its far end lets out.
        capacity = discharge(connections, self._guesses) if connections else _NOT_BINDING * self._inflow(edge)
        lane = min(edge.lanes, key=driving_time)
        grade = float(np.clip(100 * (edge.shape[-1, 2] - edge.shape[0, 2]) / max(lane.length, 10.0), -30, 30))
        ends = self.node(edge.id, self.START), self.node(edge.id, self.END)
        free_s = driving_time(lane) + self._shared_wait_s[edge.id]
        return _Link(edge.id, *ends, LinkKind.ROAD, free_s, capacity, allowed, lane.length, grade)

    def _inflow(self, edge: Edge) -> float:
        lanes = [lane for lane in edge.lanes if any(map(lane.permission.admits, self._classes))]
        return sum(lane_capacity(lane.speed) for lane in lanes or edge.lanes)

    def _turn(self, connections: list[Connection]) -> _Link:
        best = min(connections, key=lambda connection: self._guesses[connection].wait_s)
        capacity = discharge(connections, self._guesses)
        if capacity > 0.9 * self._roads[best.from_edge].capacity:
            capacity *= _NOT_BINDING  # the road has this queue already
        kind = LinkKind.SIGNAL_TURN if best.signal else LinkKind.TURN if best.state == "M" else LinkKind.MINOR_TURN
        return _Link(
            turn_id(best.from_edge, best.to_edge),
            self.node(best.from_edge, self.END),
            self.node(best.to_edge, self.START),
            kind,
            self._guesses[best].wait_s + self._guesses[best].crossing_s - self._shared_wait_s[best.from_edge],
            capacity,
            tuple(any(map(mode.may_take, connections)) for mode in self.modes),
            max(sum(lane.length for lane in best.inside), _SHORTEST_TURN_M),
        )

    def network(self, origins: Iterable[str], destinations: Iterable[str], period_s: float) -> Network:
        """Build the static network, with an entry at each of `origins` and an exit at each of `destinations`."""
        edges, zones, everyone = self._net.edges, self._zones, (True,) * len(self.modes)
        sources, sinks = (
            {point: zones.get(point, (point,)) for point in sorted(set(points), key=self._position.__getitem__)}
            for points in (origins, destinations)
        )
        links = [*self._roads.values(), *self._turns]
        for edge in sorted(set().union(*sources.values()), key=self._position.__getitem__):
            ends = self.node(edge, self.ENTRY), self.node(edge, self.START)
            links.append(_Link(turn_id("", edge), *ends, LinkKind.ENTRY, 0.5, self._inflow(edges[edge]), everyone))
        for edge in sorted(set().union(*sinks.values()), key=self._position.__getitem__):
            ends = self.node(edge, self.END), self.node(edge, self.EXIT)
            capacity = _NOT_BINDING * self._inflow(edges[edge])
            links.append(_Link(turn_id(edge, ""), *ends, LinkKind.EXIT, 0.0, capacity, everyone))
        joined = [(zone, edge, edge, self.ENTRY) for zone in sources if zone in zones for edge in zones[zone]]
        joined += [(edge, zone, edge, self.EXIT) for zone in sinks if zone in zones for edge in zones[zone]]
        for before, after, edge, where in joined:
            ends = self.node(before, where), self.node(after, where)
            capacity = _NOT_BINDING * self._inflow(edges[edge])
            links.append(_Link(turn_id(before, after), *ends, LinkKind.CONNECTOR, 0.0, capacity, everyone))
        node_ids = [node for edge in edges.values() for node in (edge.tail, edge.tail, edge.head, edge.head)]

        def column(name: str) -> np.ndarray:
            return np.array([getattr(link, name) for link in links])

        randomness = np.array([_RANDOMNESS.get(link.kind, _USUAL_RANDOMNESS) for link in links])
        queue_s, shape = queue_terms(column("capacity"), randomness, period_s)
        network = Network(
            link_ids=tuple(link.id for link in links),
            node_ids=(*node_ids, *(zone for zone in zones for _ in range(4))),
            tail=column("tail"),
            head=column("head"),
            curves=TimeCurves.from_terms(column("free_s"), column("capacity"), queue_s=queue_s, queue_shape=shape),
            length_m=column("length_m"),
            grade_percent=column("grade_percent"),
            kind=column("kind"),
            passable=np.ones(4 * len(self._position), bool),
            allowed=column("allowed").T,
            background=np.zeros(len(links)),
            surcharge_s=np.zeros(len(links)),
        )
        return self._with_geometry(network)

    def _with_geometry(self, network: Network) -> Network:
        shapes = [edge.shape[:, :2] for edge in self._net.edges.values()]
        degrees = self._net.to_degrees(np.concatenate(shapes))
        geographic = degrees is not None and bool(np.isfinite(degrees).all())
        if geographic and degrees is not None:
            shapes = np.split(degrees, np.cumsum([len(shape) for shape in shapes])[:-1])
        corners = [shape[[0, 0, -1, -1]] for shape in shapes]
        centres = ([corners[self._position[edge]] for edge in edges] or corners[:1] for edges in self._zones.values())
        points = np.concatenate(corners + [np.mean(members, axis=0) for members in centres])
        return replace(network, coordinates=points, shapes=tuple(shapes), geographic=geographic)


class FreeTimes:
    """The free-flow times between edges for the vehicles of one mode."""

    def __init__(self, net: SumoNet, mode: Mode) -> None:
        self._graph, self._zones = RoadGraph(net, [mode]), net.zones
        self._seconds_to = cache(FreeFlowGraph(self._graph.network([], [], HOUR)).costs_to)

    def seconds(self, origin: str, edge: str, where: int = RoadGraph.START) -> float:
        """Return the time from the start of an edge, or of a zone's nearest edge, to a node of another edge."""
        starts = [self._graph.node(first, RoadGraph.START) for first in self._zones.get(origin, [origin])]
        return float(self._seconds_to(self._graph.node(edge, where))[starts].min())
