"""Closures that a scenario's rerouters announce, as modes of the vehicles that would meet them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from simroute.errors import InputError, suggest
from simroute.formats.sumo_net import Permission, SumoNet
from simroute.formats.sumo_state import is_true
from simroute.formats.xml_file import Element
from simroute.importing.sumo.files import SumoFiles
from simroute.importing.sumo.road_graph import Mode, RoadGraph
from simroute.importing.sumo.vehicles import Vehicle
from simroute.model.basics.arrays import Floats
from simroute.model.basics.units import HOUR
from simroute.notes import warn


@dataclass(frozen=True)
class Closure:
    """Lanes of one edge, or of a turn after it, that only `permission` may pass for a while.

    Attributes
    ----------
    types
        Where there are any, it binds only those.
    signs
        Where there are any, it is only advice: the road stays open, and SUMO diverts those who pass one of these edges.
    """

    edge: str
    is_turn: bool
    lanes: tuple[str, ...]
    begin_s: float
    end_s: float
    permission: Permission
    types: frozenset[str] = frozenset()
    signs: tuple[str, ...] = ()


def read_closures(files: SumoFiles) -> Iterator[Closure]:
    """The closures that are sure to apply. Whatever else a rerouter does is left to SUMO, with a note."""
    for rerouter in (definition for definition in files.definitions if definition.tag == "rerouter"):
        certain = rerouter.number("probability", 1.0) >= 1 and not is_true(rerouter.get("off", ""))
        named = [files.types[name] for name in rerouter.get("vTypes", "").split() if name in files.types]
        types = [f"{part.get('id', '')} {part.get('vTypes', '')}" for kind in named for part in kind.iter()]
        types = " ".join([rerouter.get("vTypes", ""), *types]).split()
        signs = tuple(edge for edge in rerouter.get("edges", "").replace(";", " ").split() if edge in files.net.edges)
        for interval in rerouter.children("interval"):
            span = interval.time("begin", 0.0), interval.time("end", math.inf)
            for action in interval.children():
                permission = Permission.of(action)
                is_advice = action.tag == "closingReroute" and permission == Permission()
                if not action.tag.startswith("closing") or (is_advice and not (certain and signs)):
                    warn(f"{action.path}: its {action.tag} may override planned routes. Runs count such vehicles.")
                elif is_advice:
                    nobody = Permission(disallow=frozenset(["all"]))
                    for place in _closed_by(action, files.net):
                        yield Closure(*place, *span, nobody, frozenset(types), signs)
                else:
                    usual = Permission(frozenset(["authority"]))
                    for place in _closed_by(action, files.net):
                        yield Closure(*place, *span, usual if permission == Permission() else permission)


def _closed_by(action: Element, net: SumoNet) -> list[tuple[str, bool, tuple[str, ...]]]:
    """The first three fields of its closure. A junction's inner edge that no turn has, such as a crossing, has none."""
    name = action.get("id", "")
    edge = name if action.tag == "closingReroute" else name.rpartition("_")[0]
    if edge in net.edges:
        return [(edge, False, tuple(lane.id for lane in net.edges[edge].lanes if name in (edge, lane.id)))]
    if edge not in net.inner_edges:
        raise InputError(f"{action.place}: the network has no edge '{edge}'. {suggest(edge, net.edges)}")
    lanes = tuple(lane for lane in net.inner_edges[edge] if name in (edge, lane))
    before = {
        connection.from_edge for connection in net.connections if any(lane.id in lanes for lane in connection.inside)
    }
    # SUMO looks for a closed edge in a vehicle's route, which has no inner ones. So mere advice diverts nobody.
    is_advice = action.tag == "closingReroute" and Permission.of(action) == Permission()
    return [] if is_advice else [(approach, True, lanes) for approach in sorted(before)]


class _Ways:
    """Free-flow times between the edges of a network, for the vehicles of one mode."""

    def __init__(self, net: SumoNet, mode: Mode) -> None:
        from scipy.sparse import csr_array

        self._graph = RoadGraph(net, [mode])
        network = self._graph.network([], [], HOUR)
        usable, size = network.allowed[0], (len(network.node_ids),) * 2
        arcs = network.head[usable].astype(np.int32), network.tail[usable].astype(np.int32)
        self._backwards = csr_array((network.curves.free_s[usable] + 1e-9, arcs), shape=size)
        self._to: dict[int, Floats] = {}

    def seconds(self, origin: str, edge: str, where: int = RoadGraph.START) -> float:
        """From the start of one edge to a node of another."""
        from scipy.sparse.csgraph import dijkstra

        if (node := self._graph.node(edge, where)) not in self._to:
            self._to[node] = dijkstra(self._backwards, indices=node)
        return float(self._to[node][self._graph.node(origin, RoadGraph.START)])


def avoiding(closures: Sequence[Closure], vehicles: list[Vehicle], files: SumoFiles) -> list[Vehicle]:
    """The vehicles, each barred from the closures that are in force between its departure and its reaching them.

    It reaches them at free flow. One with no way round keeps its mode, and SUMO deals with it.
    """
    ways = cache(partial(_Ways, files.net))

    @cache
    def reach_s(number: int, vehicle_class: str, origin: str) -> float:
        """Until the closure, or until its sign on the quickest way there. Infinite for one that it does not bind."""
        closure, open_ways = closures[number], ways(Mode(vehicle_class))
        direct_s = open_ways.seconds(origin, closure.edge, RoadGraph.END if closure.is_turn else RoadGraph.START)
        if not closure.signs or math.isinf(direct_s):
            return direct_s
        # A sign on the closed road itself comes too late.
        passing = [
            (open_ways.seconds(origin, s), open_ways.seconds(s, closure.edge))
            for s in closure.signs
            if s != closure.edge
        ]
        on_the_way = [to_s for to_s, on_s in passing if to_s + on_s <= direct_s + 1e-3]
        if not on_the_way and any(math.isfinite(to_s + on_s) for to_s, on_s in passing):
            warn(
                f"The closure of '{closure.edge}' is only advice, and is planned for those whose quickest way there "
                "passes its sign. Others who pass the sign are diverted by SUMO, and runs count them."
            )
        return min(on_the_way, default=math.inf)

    barred, changed = [], cache(lambda pattern, mode: replace(pattern, mode=mode))
    for vehicle in vehicles:
        kind, closed = vehicle.pattern.type, set[str]()
        (earliest_s, latest_s), typical_s = vehicle.window, vehicle.depart_s
        for number, closure in enumerate(closures):
            if closure.permission.admits(kind.vehicle_class) or kind.id not in (closure.types or [kind.id]):
                continue
            if math.isfinite(from_s := closure.begin_s - reach_s(number, kind.vehicle_class, vehicle.pattern.way[0])):
                closed.update(closure.lanes if from_s <= typical_s < closure.end_s else ())
                # A random departure stays on its side of the closure.
                for cut in (round(from_s, 2), closure.end_s) if earliest_s < latest_s else ():
                    earliest_s, latest_s = (
                        (max(earliest_s, cut), latest_s) if cut <= typical_s else (earliest_s, min(latest_s, cut))
                    )
        mode = Mode(kind.vehicle_class, tuple(sorted(closed)))
        barred.append(vehicle._replace(window=(earliest_s, latest_s), pattern=changed(vehicle.pattern, mode)))
    trips = [(vehicle.pattern.mode, vehicle.pattern.way) for vehicle in barred]
    drivable = RoadGraph(files.net, sorted({mode for mode, _ in trips})).drivable(set(trips))
    if trapped := sum(trip not in drivable for trip in trips):
        warn(f"{trapped:,} vehicles have no way round a closure. They are planned as if the roads were open.")
    return [new if trip in drivable else old for old, new, trip in zip(vehicles, barred, trips, strict=True)]
