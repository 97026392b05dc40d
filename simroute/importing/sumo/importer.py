"""From a user's SUMO files to a static network, its demand, and the SUMO scenario to simulate."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from simroute.errors import InputError, listing
from simroute.formats.places import locate
from simroute.formats.scenario_file import ScenarioFile
from simroute.formats.sections import LinkOptions
from simroute.formats.sumo_demand import Entry
from simroute.formats.sumo_signs import read_signs
from simroute.formats.xml_file import element_text, parse_time
from simroute.importing.sumo.background import check_travellers, divide_background, expected_load, note_unplanned
from simroute.importing.sumo.closures import avoiding_closures, read_closures, sure_diversions
from simroute.importing.sumo.files import SumoFiles, read_sumo_files
from simroute.importing.sumo.movements import sumo_queues
from simroute.importing.sumo.passing_through import export_parts, own_files, reading_order, unrouted_parts
from simroute.importing.sumo.requests import resolve_demand
from simroute.importing.sumo.road_graph import Mode, RoadGraph, Waypoints
from simroute.importing.sumo.routable import split_by_routability
from simroute.importing.sumo.routed_demand import demand_of, trips_of
from simroute.importing.sumo.signal_recording import last_departure_s, record_signals
from simroute.importing.sumo.speed_kinds import speeds_on_links, with_mean_speeds, with_speed_groups
from simroute.importing.sumo.undrivable import solid_lines, without_undrivable_turns
from simroute.importing.sumo.vehicles import Pattern, demand_period, expand_requests
from simroute.importing.sumo.waypoints import keeps_its_ends, zone_name
from simroute.model.basics.limits import check_limit
from simroute.model.basics.units import HOUR
from simroute.model.demand import Demand
from simroute.model.network import Network
from simroute.model.roads.queue_network import TELEPORT_S
from simroute.model.scenario import Scenario
from simroute.model.sumo_scenario import SumoScenario
from simroute.notes import warn

_GIVES_REROUTING_DEVICE = re.compile(r"has\.rerouting\.device|device\.rerouting\.(probability|deterministic|explicit)")


def from_sumo(spec: ScenarioFile, path: Path, source: Path) -> Scenario:
    """Import a scenario whose [network] is the SUMO network or configuration at `path`."""
    for_tables = {key for key in LinkOptions.model_fields if getattr(spec.network, key)}
    for_tables |= {key for key in ("pairs", "classes", "pce") if getattr(spec.demand, key)}
    if for_tables:
        raise InputError(f"{source}: {', '.join(sorted(for_tables))} applies to link tables, not to a SUMO network")
    additional, demand = ([locate(name) for name in names] for names in (spec.network.additional, spec.demand.file))
    files = read_sumo_files(path, additional, demand, matrix=spec.demand.matrix, lookup=spec.demand.lookup)
    network, pairs, world = _import(
        files,
        scale=spec.demand.scale,
        skip_unreachable=spec.demand.skip_unreachable,
        cav_class=str(spec.cav_type.get("vClass", "")) or None,
    )
    # These two options of a configuration become settings, which later settings can override.
    seed = files.configuration.seed if "seed" in world.export_parts.options else None
    return Scenario(network, pairs, world=world).with_settings(meso=world.mesoscopic, seed=seed)


def _import(
    files: SumoFiles, *, scale: float, skip_unreachable: bool, cav_class: str | None
) -> tuple[Network, Demand, SumoScenario]:
    """Split the vehicles into those to route and the background, and build the static problem of the former.

    `cav_class` is the vClass that a vehicle has while it is a CAV, if not its own.
    """
    configuration, staging, edges = files.configuration, files.staging, files.net.edges
    _check_unique(files.entries)
    check_travellers(files)
    resolved = resolve_demand(files)
    requests, lost = resolved.requests, resolved.lost
    files.net.signals = record_signals(files, requests)
    files.net.busy_until_s = last_departure_s(requests, configuration.begin_s)
    routable, unrouted, graph, stranded = split_by_routability(requests, lost, files, skip_unreachable)
    note_unplanned(unrouted, files)
    total = sum(request.count for request in routable) * scale + sum(request.count for request in unrouted)
    check_limit("vehicles", total, configuration.net)
    taken = {member.id for request in requests for member in request.members}
    taken |= {entry.element.need("id") for entry in files.entries}
    vehicles, others = expand_requests(routable, scale, files, taken), expand_requests(unrouted, 1, files, taken)
    if not vehicles:
        raise InputError(
            f"{configuration.net}: there are no cars to route. Give trips, flows, routes or a matrix with --demand, "
            "and check the scale, and the begin and end times"
        )
    if closures := list(read_closures(files)):
        vehicles = sorted(avoiding_closures(closures, vehicles, files), key=lambda vehicle: vehicle.window[0])
    if any(not closure.signs for closure in closures):
        # SUMO would stop at a vehicle that is held up until its route has closed.
        staging.options["ignore-route-errors"] = "true"
    vehicles = without_undrivable_turns(vehicles, files)
    signs = read_signs(files.definitions, files.net, staging.files)
    vehicles, speeds, kind_of = with_speed_groups(vehicles, files.net, signs, cav_class)
    patterns = Counter(vehicle.pattern for vehicle in vehicles)
    own_modes = sorted({pattern.mode for pattern in patterns})
    own_modes = list(dict.fromkeys([*own_modes, *(mode.reopened for mode in own_modes)]))
    modes = own_modes + [replace(mode, vehicle_class=cav_class) for mode in own_modes if cav_class]
    if modes != graph.modes:
        graph = RoadGraph(files.net, modes)
    _note_kept_ends(patterns, files)
    window = demand_period(vehicles)
    period_s = window[1] - window[0]
    network = graph.network((p.waypoints[0] for p in patterns), (p.waypoints[-1] for p in patterns), period_s)
    if cav_class:
        network = _with_cav_roads(network, graph, patterns, len(own_modes), configuration.net)
    queues = sumo_queues(files.net, signs, network, sorted({mode.vehicle_class for mode in own_modes}), cav_class)
    queues, speeds = replace(queues, teleport_s=_teleport_s(files)), speeds_on_links(speeds, files.net, network)
    of_kind = np.bincount([kind_of[pattern.kind] for pattern in patterns], [*patterns.values()], len(speeds.factor))
    network = with_mean_speeds(network, speeds, of_kind, queues, window)
    counts, expected = expected_load(others, network, window)
    network = replace(network, background=counts * HOUR / period_s)
    demand, pairs = demand_of(patterns, graph, [*edges, *files.net.zones], period_s)
    written, alone, due_s = divide_background(requests, unrouted, others, files)
    parts = unrouted_parts(files, written, alone)
    left_out = sum(len(request.members) for request in requests) - sum(len(r.members) for r in routable + unrouted)
    is_whole = scale == 1 and not (lost or left_out)
    options_and_types = [*staging.options, *map(element_text, files.types.values())]
    world = SumoScenario(
        files=staging.files | parts.additional,
        additional=tuple(parts.additional),
        route_definitions=parts.route_definitions,
        own_files=own_files(files, resolved, vehicles, parts.additional) if is_whole else None,
        export_parts=export_parts(files),
        may_reroute=any(map(_GIVES_REROUTING_DEVICE.search, options_and_types)),
        sign_steps=signs,
        diversions=tuple(sure_diversions(files)),
        reopenings={n: (own_modes.index(m.reopened), m.reopens_s) for n, m in enumerate(own_modes) if m.reopened != m},
        solid_lines=solid_lines(files.net),
        undrivable_turns=frozenset(turn for mode in own_modes for turn in mode.undrivable),
        options={name: value for name, value in staging.options.items() if name != "mesosim"},
        mesoscopic=staging.options.get("mesosim") == "true",
        begin_s=configuration.begin_s,
        end_s=configuration.end_s,
        hours=period_s / HOUR,
        trips=trips_of(vehicles, pairs, kind_of, files, reading_order(files)),
        unrouted_ids=tuple(due_s),
        unrouted_due_s=tuple(due_s.values()),
        unrouted_elements=parts.elements,
        link_edges=tuple((link,) if link in edges else () for link in network.link_ids),
        lanes={edge.id: {lane.id: lane.speed for lane in edge.lanes} for edge in edges.values()},
        car_lanes={
            edge.id: frozenset(lane.id for lane in edge.lanes if lane.permission.admits("passenger"))
            for edge in edges.values()
        },
        street_names={edge.id: edge.name for edge in edges.values() if edge.name},
        stranded=frozenset({*stranded, *files.removed_roads.stranded}),
        queues=queues,
        speeds=speeds,
        background=expected,
    )
    return network, replace(demand, is_known=not files.only_lists_pairs), world


def _note_kept_ends(patterns: Counter[Pattern], files: SumoFiles) -> None:
    if kept := sum(n for p, n in patterns.items() if isinstance(p.source, Entry) and keeps_its_ends(p.source, files)):
        warn(
            f"{kept:,} vehicles name zones of several edges, but keep the first and last edge that their file gives "
            "them, as in SUMO. With the option device.rerouting.with-taz they choose among their zones' edges."
        )


def _teleport_s(files: SumoFiles) -> float:
    """Return the time to teleport, at most an hour: the model and a run must end even if SUMO teleports nobody."""
    stated = files.staging.options.get("time-to-teleport", str(TELEPORT_S))
    seconds = 0.0 if stated.startswith("-") else parse_time(stated, f"{files.configuration.source}, time-to-teleport")
    return min(seconds or HOUR, HOUR)


def _with_cav_roads(
    network: Network, graph: RoadGraph, patterns: Counter[Pattern], first: int, source: object
) -> Network:
    """Mark the modes from `first` on as the CAVs'. Any vehicle may be a CAV, so each trip needs a route as one."""
    as_cavs = Counter[tuple[Mode, Waypoints]]()
    for pattern, count in patterns.items():
        as_cavs[graph.modes[first + graph.modes.index(pattern.mode)], pattern.waypoints] += count
    if barred := as_cavs.keys() - graph.drivable(set(as_cavs)):
        trips = listing(" → ".join(map(zone_name, waypoints)) for _, waypoints in sorted(barred))
        raise InputError(
            f"{source}: {sum(as_cavs[trip] for trip in barred):,} vehicles have no route as CAVs of vClass "
            f"{graph.modes[first].vehicle_class}: {trips}. Allow that class on their roads, or change [cav_type]"
        )
    differ = not np.array_equal(network.allowed[:first], network.allowed[first:])
    return replace(network, first_cav_mode=first) if differ else replace(network, allowed=network.allowed[:first])


def _check_unique(entries: list[Entry]) -> None:
    first: dict[tuple[bool, str], Entry] = {}
    for entry in entries:
        if (other := first.setdefault((entry.is_flow, entry.element.need("id")), entry)) is not entry:
            raise InputError(f"{entry.element.place}: this id is taken by {other.element.place}")
