"""Turns that the network has, but that SUMO will not let some vehicles drive.

A solid line may keep a vehicle out of the lane that it needs, and one that departs at a given speed may be unable to
brake for what lies ahead. Wherever that could be so, one probe vehicle tries it on empty roads.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import islice, pairwise
from typing import NamedTuple

from simroute.formats.sumo_demand import Entry
from simroute.formats.sumo_net import Connection, SumoNet
from simroute.formats.sumo_output import Mishaps
from simroute.formats.xml_file import document, element_text, tag
from simroute.importing.sumo.asking_sumo import run_sumo
from simroute.importing.sumo.files import SumoFiles
from simroute.importing.sumo.first_guess import driving_time
from simroute.importing.sumo.requests import SHAPES_DEMAND
from simroute.importing.sumo.road_graph import FreeTimes, Mode, Waypoints
from simroute.importing.sumo.vehicles import Pattern, Vehicle, where_drivable
from simroute.model.roads.speeds import DECELERATION
from simroute.model.sumo_scenario import turn_id

# Per sort of probe vehicle, so that loading stays quick. Whatever else cannot be driven is learned in the runs.
MOST_PROBES = 2000
# A probe that stands this long at the end of its lane has failed.
PATIENCE_S = 10
_PROBE = "simroute.probe"
_DEPARTURE = ("departSpeed", "departPos", "departLane", "insertionChecks", "speedFactor")

Connections = Mapping[str, Mapping[str, list[Connection]]]
"""The connections that a class may take, by the edge that they leave and the edge that they enter."""
AttributeItems = tuple[tuple[str, str], ...]


class Probe(NamedTuple):
    """A probe vehicle with these attributes on a short route."""

    attributes: AttributeItems
    edges: Waypoints


def without_undrivable_turns(vehicles: list[Vehicle], files: SumoFiles) -> list[Vehicle]:
    """Bar each vehicle from the turns at which a probe vehicle like it failed, unless that leaves it no route."""
    net, patterns = files.net, Counter(vehicle.pattern for vehicle in vehicles)
    turns, times = cache(partial(_turns, net)), cache(partial(FreeTimes, net))
    classes = sorted({pattern.mode.vehicle_class for pattern in patterns})
    over_lines = {name: [*islice(_over_solid_lines(net, turns(name), name), MOST_PROBES)] for name in classes}
    departing = {
        (attributes, edge): pattern.mode.vehicle_class
        for pattern, _ in patterns.most_common()
        if (attributes := _departure(pattern, files))
        for edge in net.zones.get(pattern.waypoints[0], pattern.waypoints[:1])
    }
    braking = (probe for start, name in departing.items() for probe in _within_braking(net, turns(name), *start))
    probes = [*(probe for some in over_lines.values() for probe in some), *islice(braking, MOST_PROBES)]
    if not probes or not (failed := _failing(probes, files)):
        return vehicles
    too_fast = defaultdict[tuple[AttributeItems, str], list[Probe]](list)
    for probe in (probe for probe in failed if probe._replace(edges=probe.edges[:-1]) not in failed):
        too_fast[probe.attributes, probe.edges[0]].append(probe)

    @cache
    def on_the_way(name: str, origin: str) -> list[Probe]:
        """Return the failed probes over solid lines that reach their last turn on a quickest route from `origin`."""
        seconds = times(Mode(name)).seconds
        return [
            probe
            for probe in over_lines[name]
            if probe in failed
            and math.isfinite(direct_s := seconds(origin, probe.edges[-2]))
            and sum(seconds(*leg) for leg in pairwise([origin, *probe.edges[:-1]])) <= direct_s + 1e-3
        ]

    def barred(pattern: Pattern) -> Pattern:
        origin, attributes = pattern.waypoints[0], _departure(pattern, files)
        like_it = [probe for edge in net.zones.get(origin, [origin]) for probe in too_fast[attributes, edge]]
        ids = {turn_id(*probe.edges[-2:]) for probe in like_it + on_the_way(pattern.mode.vehicle_class, origin)}
        return replace(pattern, mode=replace(pattern.mode, undrivable=tuple(sorted(ids))))

    changed = {pattern: barred(pattern) for pattern in patterns}
    return where_drivable([vehicle._replace(pattern=changed[vehicle.pattern]) for vehicle in vehicles], vehicles, net)


def solid_lines(net: SumoNet) -> frozenset[str]:
    """Return the edges on which some change of lane is forbidden."""
    return frozenset(e.id for e in net.edges.values() if len(e.lanes) > 1 and any(n.has_solid_line for n in e.lanes))


def _turns(net: SumoNet, vehicle_class: str) -> Connections:
    turns = defaultdict[str, dict[str, list[Connection]]](dict)
    for connection in (connection for connection in net.connections if connection.admits(vehicle_class)):
        turns[connection.from_edge].setdefault(connection.to_edge, []).append(connection)
    return turns


def _over_solid_lines(net: SumoNet, turns: Connections, vehicle_class: str) -> Iterator[Probe]:
    """Yield a probe vehicle for each shortest route that needs a change of lane on edges with solid lines."""
    solid, attributes = solid_lines(net), (("type", f"{_PROBE}.{vehicle_class}"), ("departLane", "best"))
    waiting: list[tuple[Waypoints, list[Connection]]] = [
        ((before, edge), taken) for before, onward in turns.items() for edge, taken in onward.items() if edge in solid
    ]
    for edges, taken in waiting:
        for edge, connections in turns[edges[-1]].items():
            straight = [onward for onward in connections if any(onward.from_lane is last.to_lane for last in taken)]
            if not straight:
                yield Probe(attributes, (*edges, edge))
            elif edge in solid and edge not in edges and len(waiting) < MOST_PROBES:
                waiting.append(((*edges, edge), straight))


def _departure(pattern: Pattern, files: SumoFiles) -> AttributeItems:
    """Return the departure attributes if speed and place are fixed. SUMO lowers any other speed to what is safe."""
    given = pattern.source.element.attrib if isinstance(pattern.source, Entry) else {"departSpeed": "max"}
    stated = {"departSpeed": files.staging.options.get("default.departspeed", "")}
    stated |= {name: given[name] for name in _DEPARTURE if name in given}
    if not _number(stated["departSpeed"]) or stated.get("departPos", "").startswith("random"):
        return ()
    return ("type", pattern.type.id), *stated.items()


def _number(text: str) -> float:
    return float(text) if text.lstrip("-").replace(".", "", 1).isdigit() else 0.0


def _within_braking(net: SumoNet, turns: Connections, attributes: AttributeItems, first: str) -> Iterator[Probe]:
    """Yield a probe for each route from `first` whose last turn is so near that it may not brake in time."""
    speed, position_m = (_number(dict(attributes).get(name, "")) for name in ("departSpeed", "departPos"))
    length_m = net.edges[first].lanes[0].length
    waiting: list[tuple[Waypoints, float]] = [((first,), -position_m if position_m < 0 else length_m - position_m)]
    for edges, ahead_m in waiting:
        for edge in turns[edges[-1]] if ahead_m < speed**2 / DECELERATION + 2 * speed else ():
            if edge not in edges:
                yield Probe(attributes, (*edges, edge))
                waiting.append(((*edges, edge), ahead_m + net.edges[edge].lanes[0].length))


def _failing(probes: list[Probe], files: SumoFiles) -> set[Probe]:
    """Drive the probe vehicles one after another with the signals off, and return those that fail."""
    types = {kind for probe in probes if (kind := dict(probe.attributes)["type"]).startswith(_PROBE)}
    elements = [*map(element_text, files.named_by_demand)]
    elements += [tag("vType", {"id": kind, "vClass": kind.rpartition(".")[2]}) for kind in sorted(types)]
    now_s = 0
    for number, (attributes, edges) in enumerate(probes):
        given = {"id": number, "depart": now_s, "arrivalPos": 0, **dict(attributes)}
        elements.append(tag("vehicle", given, tag("route", {"edges": " ".join(edges)})))
        now_s += math.ceil(2 * sum(driving_time(files.net.edges[e].lanes[0]) for e in edges[:-1])) + 4 * PATIENCE_S
    options = {name: value for name, value in files.staging.options.items() if SHAPES_DEMAND.fullmatch(name)}
    options |= {name: files.staging.options.get(name, "false") for name in ("ignore-route-errors", "mesosim")}
    options |= {"additional-files": "probes.xml", "end": str(now_s), "time-to-teleport": str(PATIENCE_S)}
    options |= {"tls.all-off": "true", "aggregate-warnings": "-1", "error-log": "log.txt"}
    [log] = run_sumo(files, options, {"probes.xml": document("additional", elements)}, "log.txt")
    mishaps = Mishaps.in_log(log.decode(errors="replace"))
    return {probes[int(name)] for name in {*mishaps.wrong_lane, *mishaps.not_let_in}}
