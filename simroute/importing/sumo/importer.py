"""From a user's SUMO files to a static network, its demand, and the world to simulate it in."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from simroute.errors import InputError, listing
from simroute.formats.numbers import parse_number
from simroute.formats.sumo_demand import TIMING, Entry, rerouting_device
from simroute.formats.sumo_signals import recording_events
from simroute.formats.sumo_signs import read_signs
from simroute.formats.sumo_state import Kind
from simroute.formats.xml_file import element_text, parse_time
from simroute.importing.queue_layout import sumo_queues
from simroute.importing.sumo.background import background_elements, expected_load, note_unplanned, why_unplanned
from simroute.importing.sumo.closures import avoiding, read_closures
from simroute.importing.sumo.files import SumoFiles
from simroute.importing.sumo.requests import ENDS, MATRIX_ATTRIBUTES, Request, resolve
from simroute.importing.sumo.road_graph import Mode, RoadGraph, Way
from simroute.importing.sumo.signal_recording import last_departure_s, record_signals
from simroute.importing.sumo.speed_kinds import on_links, sorted_by_speed, with_mean_speeds
from simroute.importing.sumo.vehicles import Pattern, Vehicle, expand, part_of, period, way_of
from simroute.model.demand import Demand, report_unreachable
from simroute.model.limits import check_limit
from simroute.model.network import Network
from simroute.model.queue_network import TELEPORT_S
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import SumoScenario, Trips
from simroute.model.units import HOUR
from simroute.model.vehicle_types import in_cars

_REPLACED = {"id", "type", "route", "color", "reroute", "via", *TIMING, *ENDS}


def import_scenario(
    files: SumoFiles, *, scale: float, skip_unreachable: bool, cav_class: str | None = None
) -> tuple[Network, Demand, SumoScenario]:
    """Split the vehicles into those to route and the background, and build the static problem of the former.

    `cav_class` is the vClass that a vehicle has while it is a CAV, if not its own.
    """
    configuration, staging, edges = files.configuration, files.staging, files.net.edges
    _check_unique(files.entries)
    requests, lost = resolve(files)
    files.net.signals = record_signals(files, requests)
    files.net.busy_until_s = last_departure_s(requests, configuration.begin_s)
    routable, unrouted, graph = _sort_out(requests, lost, files, skip_unreachable)
    note_unplanned(unrouted, files)
    total = sum(request.count for request in routable) * scale + sum(request.count for request in unrouted)
    check_limit("vehicles", total, configuration.net)
    taken = {member.id for request in requests for member in request.members}
    taken |= {entry.element.need("id") for entry in files.entries}
    vehicles, others = expand(routable, scale, configuration, taken), expand(unrouted, 1, configuration, taken)
    if not vehicles:
        raise InputError(
            f"{configuration.net}: there are no cars to route. Give trips, flows, routes or a matrix with --demand, "
            "and check the scale, and the begin and end times"
        )
    if closures := list(read_closures(files)):
        vehicles = sorted(avoiding(closures, vehicles, files), key=lambda vehicle: vehicle.window[0])
        # SUMO would stop at a vehicle that is held up until its route has closed.
        staging.options["ignore-route-errors"] = "true"
    signs = read_signs(files.definitions, files.net, staging.files)
    vehicles, speeds, kind_of = sorted_by_speed(vehicles, files.net, signs, cav_class)
    patterns = Counter(vehicle.pattern for vehicle in vehicles)
    own_modes = sorted({pattern.mode for pattern in patterns})
    if (
        modes := own_modes + [replace(mode, vehicle_class=cav_class) for mode in own_modes if cav_class]
    ) != graph.modes:
        graph = RoadGraph(files.net, modes)
    window = period(vehicles)
    period_s = window[1] - window[0]
    network = graph.network((p.way[0] for p in patterns), (p.way[-1] for p in patterns), period_s)
    if cav_class:
        network = _with_cav_roads(network, graph, patterns, len(own_modes), configuration.net)
    queues = sumo_queues(files.net, signs, network, sorted({mode.vehicle_class for mode in own_modes}), cav_class)
    queues, speeds = replace(queues, teleport_s=_teleport_s(files)), on_links(speeds, files.net, network)
    of_kind = np.bincount([kind_of[pattern.kind] for pattern in patterns], [*patterns.values()], len(speeds.factor))
    network = with_mean_speeds(network, speeds, of_kind, queues, window)
    counts, expected = expected_load(others, network, window)
    network = replace(network, background=counts * HOUR / period_s)
    demand, pairs = _demand(patterns, graph, list(edges), period_s)
    texts, alone, due_s = background_elements(requests, unrouted, others, files)
    for kind in files.types.values():
        kind.attrib.pop("scale", None)  # it has been applied
    definitions = list(map(element_text, files.definitions))
    may_reroute = any("rerouting" in text for text in (*staging.options, *definitions))
    additional = staging.add_definitions("definitions.add.xml", definitions)
    additional += staging.add_definitions("background.add.xml", texts + files.travellers)
    additional += staging.add_definitions(
        "signals.add.xml", recording_events(sorted({name for _, name, _ in queues.responsive}))
    )
    world = SumoScenario(
        files=staging.files,
        additional=additional,
        options=staging.options,
        mesoscopic=staging.options.get("mesosim") == "true",
        begin_s=configuration.begin_s,
        end_s=configuration.end_s,
        hours=period_s / HOUR,
        trips=_trips(vehicles, pairs, kind_of, files, may_reroute),
        unrouted_ids=tuple(due_s),
        unrouted_due_s=tuple(due_s.values()),
        unrouted_elements=tuple(alone),
        link_edges=tuple((link,) if link in edges else () for link in network.link_ids),
        lanes={edge.id: {lane.id: lane.speed for lane in edge.lanes} for edge in edges.values()},
        queues=queues,
        speeds=speeds,
        background=expected,
    )
    return network, demand, world


def _teleport_s(files: SumoFiles) -> float:
    """Where SUMO teleports nobody, the model does so after an hour, since it must end. So does a run."""
    stated = files.staging.options.get("time-to-teleport", str(TELEPORT_S))
    seconds = 0.0 if stated.startswith("-") else parse_time(stated, f"{files.configuration.source}, time-to-teleport")
    return min(seconds or HOUR, HOUR)


def _with_cav_roads(
    network: Network, graph: RoadGraph, patterns: Counter[Pattern], first: int, source: object
) -> Network:
    """The graph's modes from `first` on are the CAVs'. Any vehicle may be one, so each trip needs a route as one."""
    as_cavs = Counter[tuple[Mode, Way]]()
    for pattern, count in patterns.items():
        as_cavs[graph.modes[first + graph.modes.index(pattern.mode)], pattern.way] += count
    if barred := as_cavs.keys() - graph.drivable(set(as_cavs)):
        trips = listing(" → ".join(way) for _, way in sorted(barred))
        raise InputError(
            f"{source}: {sum(as_cavs[trip] for trip in barred):,} vehicles have no route as CAVs of vClass "
            f"{graph.modes[first].vehicle_class}: {trips}. Allow that class on their roads, or change [cav_type]"
        )
    differ = not np.array_equal(network.allowed[:first], network.allowed[first:])
    return replace(network, first_cav_mode=first) if differ else replace(network, allowed=network.allowed[:first])


def with_meso_setting(scenario: Scenario) -> Scenario:
    """The scenario with its configuration's mesosim as the `meso` setting, which later settings can then override."""
    if scenario.world is None or "mesosim" not in scenario.world.options:
        return scenario
    world = replace(scenario.world, options={k: v for k, v in scenario.world.options.items() if k != "mesosim"})
    return scenario.replace(world=world).with_settings(meso=world.mesoscopic)


def _check_unique(entries: list[Entry]) -> None:
    first: dict[tuple[bool, str], Entry] = {}
    for entry in entries:
        if (other := first.setdefault((entry.is_flow, entry.element.need("id")), entry)) is not entry:
            raise InputError(f"{entry.element.place}: this id is taken by {other.element.place}")


def _sort_out(
    requests: list[Request], lost: set[str], files: SumoFiles, skip: bool
) -> tuple[list[Request], list[Request], RoadGraph]:
    """The requests to route, those of the background, and the roads. Vehicles with no route are reported."""
    plannable = [[not why_unplanned(member, request, files) for member in request.members] for request in requests]
    trips = [
        [
            (Mode(member.type.vehicle_class), way_of(member, request))
            if member.id not in lost and (can or request.weights)
            else None
            for member, can in zip(request.members, flags, strict=True)
        ]
        for request, flags in zip(requests, plannable, strict=True)
    ]
    distinct = {trip for own in trips for trip in own if trip}
    graph = RoadGraph(files.net, sorted({mode for mode, _ in distinct}) or [Mode("passenger")])
    drivable, tolerated = graph.drivable(distinct), files.staging.options.get("ignore-route-errors") == "true"
    routable, unrouted, unreachable = [], [], defaultdict[str, float](float)
    for request, flags, own in zip(requests, plannable, trips, strict=True):
        source, members = request.source, request.members
        fine = [trip in drivable if trip else m.id not in lost for m, trip in zip(members, own, strict=True)]
        if not isinstance(source, Entry):
            fine = [ok and weight > 0 for ok, weight in zip(fine, source.ways.values(), strict=True)]
            if not any(fine):
                unreachable[" → ".join(source.zones)] += request.count
        elif not tolerated:
            for member in (member for member, ok in zip(members, fine, strict=True) if not ok):
                unreachable[" → ".join(way_of(member, request))] += request.count / len(members)
        routed = [ok and can for ok, can in zip(fine, flags, strict=True)]
        # Where the configuration ignores route errors, SUMO does with such vehicles what it would have done.
        kept = [(ok or (tolerated and not request.weights)) and not r for ok, r in zip(fine, routed, strict=True)]
        routable += [part_of(request, routed)] if any(routed) else []
        unrouted += [part_of(request, kept)] if any(kept) else []
    # SUMO removes a trip between zones at once if it finds no route.
    entries = {request.name: request.source for request in requests if isinstance(request.source, Entry)}
    for name in sorted(lost - {member.id for request in requests for member in request.members}):
        while name not in entries and "." in name:
            name = name.rpartition(".")[0]
        given = entries[name].element.attrib if name in entries else {}
        ends = [given[key] for key in sorted(ENDS & given.keys())]
        unreachable[" → ".join(ends) or name] += 1
    report_unreachable(unreachable, "vehicles", skip or tolerated, files.configuration.net)
    return routable, unrouted, graph


def _demand(
    patterns: Counter[Pattern], graph: RoadGraph, edges: list[str], period_s: float
) -> tuple[Demand, dict[Pattern, tuple[int, ...]]]:
    """The demand of so many vehicles of each pattern, and each pattern's pairs."""
    legs = {pattern: graph.legs(pattern.mode, pattern.way) for pattern in patterns}
    distinct, pair = np.unique([leg for own in legs.values() for leg in own], axis=0, return_inverse=True)
    counts = np.bincount(pair.ravel(), [patterns[pattern] for pattern, own in legs.items() for _ in own])
    cars = [patterns[pattern] * in_cars(pattern.type.space_m) for pattern, own in legs.items() for _ in own]
    pce = np.bincount(pair.ravel(), cars) / counts
    demand = Demand(
        mode=distinct[:, 0],
        origin=distinct[:, 1],
        destination=distinct[:, 2],
        flow=counts * HOUR / period_s,
        pce=pce if (pce != 1).any() else None,
        starts_trip=distinct[:, 1] % 4 == RoadGraph.ENTRY,
        zone_names={node: edges[node // 4] for node in np.unique(distinct[:, 1:]).tolist()},
    )
    in_turn = iter(pair.ravel().tolist())
    return demand, {pattern: tuple(next(in_turn) for _ in own) for pattern, own in legs.items()}


def _trips(
    vehicles: list[Vehicle],
    pairs: dict[Pattern, tuple[int, ...]],
    kind_of: dict[Kind, int],
    files: SumoFiles,
    may_reroute: bool,
) -> Trips:
    keep_route = rerouting_device(False) if may_reroute else ""
    rows = {}
    for pattern, legs in pairs.items():
        source, kind = pattern.source, pattern.type
        attributes, children, own, shares = MATRIX_ATTRIBUTES, "", False, (1.0, 1.0)
        if isinstance(source, Entry):
            attributes = {name: value for name, value in source.element.items() if name not in _REPLACED}
            kept = [each for each in source.element.children("param") if "rerouting" not in each.get("key", "")]
            children, own = "".join(map(element_text, kept)), source.has_route
            shares = _shares(source, pattern.way, files)
        attributes = attributes | ({} if kind.id == "DEFAULT_VEHTYPE" else {"type": kind.id})
        own_edges = pattern.edges if own else ()
        rows[pattern] = legs, attributes, children + keep_route, own_edges, *shares, kind.space_m, kind_of[pattern.kind]
    ids, _, windows, patterns = zip(*vehicles, strict=True)
    columns = list(zip(*map(rows.__getitem__, patterns), strict=True))
    return Trips(ids, *np.array(windows).T, *columns[:4], *map(np.array, columns[4:]))


def _shares(entry: Entry, way: tuple[str, ...], files: SumoFiles) -> tuple[float, float]:
    """How much of its first and last edge a trip drives."""

    def along(name: str, edge: str, usual: float) -> float:
        text = entry.element.get(name, "")
        if not text[-1:].isdigit() and not text.endswith("."):
            return 0.5 if text.startswith(("random", "center")) else usual
        share = parse_number(text.lstrip("+-"), entry.element.place) / max(files.net.edges[edge].lanes[0].length, 0.1)
        return min(max(1 - share if text.startswith("-") and share else share, 0.0), 1.0)

    start, stop = along("departPos", way[0], 0.0), along("arrivalPos", way[-1], 1.0)
    return (max(stop - start, 0.0),) * 2 if len(way) == 2 and way[0] == way[1] else (1 - start, stop)
