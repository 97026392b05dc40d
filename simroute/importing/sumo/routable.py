"""Which vehicles simroute routes, which run as they are, and which have no route at all."""

from collections import defaultdict

from simroute.formats.sumo_demand import Entry
from simroute.importing.sumo.background import why_unplanned
from simroute.importing.sumo.files import SumoFiles
from simroute.importing.sumo.requests import ENDS, Request
from simroute.importing.sumo.road_graph import Mode, RoadGraph, Waypoints
from simroute.importing.sumo.vehicles import with_members
from simroute.importing.sumo.waypoints import waypoints_of, zone_name
from simroute.model.demand import report_unreachable


def split_by_routability(
    requests: list[Request], lost: set[str], files: SumoFiles, skip: bool
) -> tuple[list[Request], list[Request], RoadGraph, set[tuple[str, str]]]:
    """Return the requests to route, those of the background, the road graph, and the pairs with no route.

    Vehicles of such pairs are refused unless they may be skipped.
    """
    plannable = [[not why_unplanned(member, request, files) for member in request.members] for request in requests]
    trips = [
        [
            (Mode(member.type.vehicle_class), waypoints_of(member, request.source, files))
            if member.id not in lost and (can or request.weights)
            else None
            for member, can in zip(request.members, flags, strict=True)
        ]
        for request, flags in zip(requests, plannable, strict=True)
    ]
    distinct = {trip for member_trips in trips for trip in member_trips if trip}
    graph = RoadGraph(files.net, sorted({mode for mode, _ in distinct}) or [Mode("passenger")])
    drivable, tolerated = graph.drivable(distinct), files.staging.options.get("ignore-route-errors") == "true"
    routable, unrouted, unreachable = [], [], defaultdict[Waypoints, float](float)
    left_to_sumo = set[Waypoints]()
    for request, flags, member_trips in zip(requests, plannable, trips, strict=True):
        source, members = request.source, request.members
        fine = [trip in drivable if trip else m.id not in lost for m, trip in zip(members, member_trips, strict=True)]
        if not isinstance(source, Entry):
            fine = [ok and weight > 0 for ok, weight in zip(fine, source.ends.values(), strict=True)]
            if not any(fine):
                unreachable[source.zones] += request.count
        else:
            for member in (member for member, ok in zip(members, fine, strict=True) if not ok):
                waypoints = tuple(map(zone_name, waypoints_of(member, source, files)))
                unreachable[waypoints] += request.count / len(members)
                left_to_sumo |= {waypoints} if tolerated else set()
        routed = [ok and can for ok, can in zip(fine, flags, strict=True)]
        # Where the configuration ignores route errors, SUMO does with such vehicles what it would have done.
        kept = [(ok or (tolerated and not request.weights)) and not r for ok, r in zip(fine, routed, strict=True)]
        routable += [with_members(request, routed)] if any(routed) else []
        unrouted += [with_members(request, kept)] if any(kept) else []
    # SUMO removes a trip between zones at once if it finds no route.
    entries = {request.name: request.source for request in requests if isinstance(request.source, Entry)}
    for name in sorted(lost - {member.id for request in requests for member in request.members}):
        while name not in entries and "." in name:
            name = name.rpartition(".")[0]
        given = entries[name].element.attrib if name in entries else {}
        ends = [given[key] for key in sorted(ENDS & given.keys())]
        unreachable[tuple(ends) or (name,)] += 1
    named = {" → ".join(waypoints): count for waypoints, count in unreachable.items() if waypoints not in left_to_sumo}
    report_unreachable(named, "vehicles", skip or tolerated, files.configuration.net)
    return routable, unrouted, graph, {(points[0], points[-1]) for points in unreachable}
