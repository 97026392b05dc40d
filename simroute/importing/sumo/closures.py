"""Closures that a scenario's rerouters announce, as modes of the vehicles that would meet them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from simroute.errors import InputError, suggest
from simroute.formats.sumo_net import Permission, SumoNet
from simroute.formats.xml_file import Element, is_true
from simroute.importing.sumo.files import SumoFiles
from simroute.importing.sumo.road_graph import FreeTimes, Mode, RoadGraph
from simroute.importing.sumo.vehicles import Vehicle, where_drivable
from simroute.model.sumo_scenario import Diversion
from simroute.notes import warn


@dataclass(frozen=True)
class Closure:
    """A temporary closure of lanes of one edge, or of a turn after it, to all that `permission` does not admit.

    Attributes
    ----------
    types
        The vehicle types that it binds. It binds all if there are none.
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
    """Yield the closures that are sure to apply. Whatever else a rerouter does is left to SUMO, with a warning."""
    for rerouter in (definition for definition in files.definitions if definition.tag == "rerouter"):
        named = [files.types[name] for name in rerouter.get("vTypes", "").split() if name in files.types]
        types = [f"{part.get('id', '')} {part.get('vTypes', '')}" for kind in named for part in kind.iter()]
        types = " ".join([rerouter.get("vTypes", ""), *types]).split()
        signs = _signs(rerouter, files)
        for interval in rerouter.children("interval"):
            span = interval.time("begin", 0.0), interval.time("end", math.inf)
            for action in interval.children():
                permission = Permission.of(action)
                is_advice = action.tag == "closingReroute" and permission == Permission()
                if not action.tag.startswith("closing") or (is_advice and not (_is_certain(rerouter) and signs)):
                    warn(f"{action.path}: its {action.tag} may override planned routes. Runs count such vehicles.")
                elif is_advice:
                    nobody = Permission(disallow=frozenset(["all"]))
                    for place in _closed_by(action, files.net):
                        yield Closure(*place, *span, nobody, frozenset(types), signs)
                else:
                    usual = Permission(frozenset(["authority"]))
                    for place in _closed_by(action, files.net):
                        yield Closure(*place, *span, usual if permission == Permission() else permission)


def _signs(rerouter: Element, files: SumoFiles) -> tuple[str, ...]:
    return tuple(edge for edge in rerouter.get("edges", "").replace(";", " ").split() if edge in files.net.edges)


def _is_certain(rerouter: Element) -> bool:
    return rerouter.number("probability", 1.0) >= 1 and not is_true(rerouter.get("off", ""))


def _closed_by(action: Element, net: SumoNet) -> list[tuple[str, bool, tuple[str, ...]]]:
    """Return `edge`, `is_turn` and `lanes` of each `Closure`. An inner edge on no turn, as a crossing, has none."""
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


def sure_diversions(files: SumoFiles) -> Iterator[Diversion]:
    """Yield the closures at whose signs every vehicle bound for the closed edge gets a new route."""
    for rerouter in (definition for definition in files.definitions if definition.tag == "rerouter"):
        for interval in rerouter.children("interval") if _is_certain(rerouter) and not rerouter.get("vTypes") else ():
            span = interval.time("begin", 0.0), interval.time("end", math.inf)
            yield from (
                Diversion(action.get("id", ""), _signs(rerouter, files), *span)
                for action in interval.children("closingReroute")
            )


def avoiding_closures(closures: Sequence[Closure], vehicles: list[Vehicle], files: SumoFiles) -> list[Vehicle]:
    """Bar each vehicle from the closures that are in force when it would reach them at free flow.

    One with no route round them keeps its mode, and SUMO deals with it.
    """
    times, net = cache(partial(FreeTimes, files.net)), files.net

    @cache
    def reach_s(closure: Closure, vehicle_class: str, origin: str, last_edge: str) -> float:
        """Return the seconds to the closure, or to its sign if it is advice. Infinity if the trip may drive there."""
        open_roads = times(Mode(vehicle_class))
        where = RoadGraph.END if closure.is_turn else RoadGraph.START
        direct_s = open_roads.seconds(origin, closure.edge, where)
        if not closure.signs or math.isinf(direct_s):
            return direct_s
        # A sign on the closed road itself comes too late.
        to_signs_s = {sign: open_roads.seconds(origin, sign) for sign in closure.signs if sign != closure.edge}
        signs = [s for s, to_s in to_signs_s.items() if math.isfinite(to_s + open_roads.seconds(s, closure.edge))]
        unsigned = times(Mode(vehicle_class, tuple(lane.id for sign in signs for lane in net.edges[sign].lanes)))
        round_it = times(Mode(vehicle_class, closure.lanes))
        if signs and math.isinf(unsigned.seconds(origin, closure.edge)):
            if all(math.isfinite(round_it.seconds(sign, last_edge, RoadGraph.END)) for sign in signs):
                return min(to_signs_s[sign] for sign in signs)
        elif signs:
            warn(
                f"The closure of '{closure.edge}' is only advice, and some trips can get there without passing its "
                "sign, so their plans may use it. SUMO diverts those who do pass the sign, and runs count them."
            )
        return math.inf

    barred, changed = [], cache(lambda pattern, mode: replace(pattern, mode=mode))
    for vehicle in vehicles:
        pattern, kind, closed = vehicle.pattern, vehicle.pattern.type, list[Closure]()
        (earliest_s, latest_s), typical_s = vehicle.window, vehicle.depart_s
        for closure in closures:
            if closure.permission.admits(kind.vehicle_class) or kind.id not in (closure.types or [kind.id]):
                continue
            if math.isfinite(lag_s := reach_s(closure, kind.vehicle_class, pattern.waypoints[0], pattern.edges[-1])):
                from_s, until_s = round(closure.begin_s - lag_s, 2), round(closure.end_s - lag_s, 2)
                closed += [closure] * (from_s <= typical_s < until_s)
                # A random departure stays on its side of the closure.
                for cut in (from_s, until_s) if earliest_s < latest_s else ():
                    if cut <= typical_s:
                        earliest_s = max(earliest_s, cut)
                    else:
                        latest_s = min(latest_s, cut)
        lanes = tuple(sorted({lane for closure in closed for lane in closure.lanes}))
        mode = Mode(kind.vehicle_class, lanes, reopens_s=min((closure.end_s for closure in closed), default=math.inf))
        barred.append(vehicle._replace(window=(earliest_s, latest_s), pattern=changed(pattern, mode)))
    avoided = where_drivable(barred, vehicles, net)
    if trapped := sum(new is not kept for new, kept in zip(barred, avoided, strict=True)):
        warn(f"{trapped:,} vehicles have no way round a closure. They are planned as if the roads were open.")
    return avoided
