"""Drivable SUMO roads for a link table, which has no lanes or junctions of its own.

No stream crosses another at a node. Every link starts with a merging section that has a lane for each lane that feeds
it. These are interleaved, and join their own continuing lane by zipper, so that nobody has to change lanes.
A turn, or a way into or out of a zone, is that first section alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from simroute.errors import InputError
from simroute.formats.xml_file import document, tag
from simroute.importing.queue_layout import table_queues
from simroute.importing.sumo.first_guess import lane_capacity
from simroute.model.arrays import Flags, Floats, Ints, ratio, whole_counts
from simroute.model.demand import Demand
from simroute.model.graph import drawing_positions
from simroute.model.limits import check_limit
from simroute.model.network import LinkKind, Network
from simroute.model.scenario import Scenario
from simroute.model.speeds import Speeds
from simroute.model.sumo_scenario import NETWORK_FILE, SumoScenario, Trips
from simroute.model.units import HOUR, JAM_SPACING_M
from simroute.notes import warn
from simroute.sumo_programs import netconvert

MOST_LANES = 6
# Of a lane's theoretical capacity, what a zipper at speed sustains without breaking down.
MERGE_EFFICIENCY = 0.55
MERGE_LENGTH_M = 600.0
ZIPPER_SIGHT_M = 300.0
ENTRY_S = 1.0
SHORTEST_LINK_S = 3.0
ASSUMED_SPEED = 50 / 3.6
SPEED_RANGE = (3.0, 50.0)

# Drivers keep to the table's speed and to their lane.
VEHICLE_TYPE = {
    "id": "DEFAULT_VEHTYPE",
    "sigma": 0.1,
    "speedDev": 0,
    "lcKeepRight": 0,
}
# Choosing the freest lane favours the right one, which then overloads its zipper.
_INSERTION = {"departLane": "random", "departSpeed": "max"}


@dataclass(frozen=True)
class _Roads:
    length_m: Floats
    speed: Floats
    lanes: Ints
    sample: float
    implied: Flags


def drivable(scenario: Scenario) -> Scenario:
    """The scenario with its SUMO scenario, built from its link table if it has none."""
    if scenario.human_flows is not None:
        raise InputError(f"{scenario.name}: counted human flows have no routes, so SUMO cannot drive them")
    if scenario.demand.class_pce:
        raise InputError(f"{scenario.name}: a pce per class gives SUMO no vehicle types, so it cannot drive them")
    return scenario if scenario.world is not None else scenario.replace(world=build_roads(scenario))


def build_roads(scenario: Scenario) -> SumoScenario:
    """Build the roads, and an hour of the demand."""
    network = scenario.stated_network
    roads = _size_roads(network, scenario)
    trips = _trips(scenario.demand, roads.sample, scenario.name)
    main = [f"link{number}" for number in range(1, len(network) + 1)]
    sources, lanes, link_edges = _sources(network, scenario.demand, roads, main)
    options = ("--no-internal-links", "--precision", "4", "--offset.disable-normalization", "--no-warnings")
    files = {
        NETWORK_FILE: netconvert(sources, *options),
        "definitions.add.xml": document("additional", [tag("vType", VEHICLE_TYPE)]),
    }
    is_road = network.kind == LinkKind.ROAD
    return SumoScenario(
        files=files,
        additional=("definitions.add.xml",),
        hours=roads.sample,
        trips=trips,
        link_edges=link_edges,
        from_table=True,
        entry_edges=tuple(f"{edge}.entry" for edge in main),
        lanes=lanes,
        queues=table_queues(roads.length_m / roads.speed, roads.speed, roads.lanes),
        speeds=Speeds.of_cars(np.where(is_road, roads.speed, np.inf), roads.lanes * is_road),
    )


def _size_roads(network: Network, scenario: Scenario) -> _Roads:
    curves, name = network.curves, scenario.name
    rise = curves.time(curves.capacity) - curves.free_s
    if np.any(instant := (curves.free_s == 0) & (rise > 0)):
        raise InputError(
            f"{name}: link '{network.link_ids[instant.argmax()]}' takes no time when empty but slows with flow, "
            "which no road does, so this table cannot be driven. solve and sweep work on it; "
            "braess-roads shows the paradox in SUMO"
        )
    if network.length_m.any() and not scenario.fuel_known:
        raise InputError(f"{name}: its units look wrong, so it cannot be driven. Set --length-unit and --time-unit")
    stated_speed = np.where(network.length_m > 0, ratio(network.length_m, curves.free_s, ASSUMED_SPEED), ASSUMED_SPEED)
    speed = np.clip(stated_speed, *SPEED_RANGE)
    length_m = np.maximum(curves.free_s, SHORTEST_LINK_S) * speed
    implied = (network.kind != LinkKind.ROAD) & (network.length_m == 0) & (rise == 0)
    if changed := int(np.sum(~np.isclose(length_m, network.length_m) & ~implied)):
        warn(
            f"{name}: {changed} links got another length in SUMO, to take at least {SHORTEST_LINK_S:g} s "
            f"at {SPEED_RANGE[0]:g} to {SPEED_RANGE[1]:g} m/s (50 km/h where the table gives no speed)."
        )
    # Some tables put 1 for capacity and the scale into B. The flow that adds 15 % to the time is a capacity always.
    with np.errstate(all="ignore"):
        knee = np.where(curves.bpr_s > 0, (0.15 * curves.free_s / curves.bpr_s) ** (1 / curves.bpr_power), 1.0)
    capacity = curves.capacity * np.where(curves.capacity < 100, np.maximum(knee, 1.0), 1.0)
    per_lane = MERGE_EFFICIENCY * np.array([lane_capacity(v, headway_s=1.0) for v in speed])
    # A link whose time is constant, such as a connector, must carry whatever comes.
    needed = np.where(rise > 0, capacity, scenario.demand.total) / per_lane
    # Capacities far beyond all the demand mean "unlimited" too, and must not shrink the other roads.
    binding = (rise > 0) & (capacity < 2 * scenario.demand.total)
    sample = min(1.0, float(np.floor(100 * MOST_LANES / needed[binding].max(initial=1e-9)) / 100)) or 0.01
    if sample < 1:
        warn(
            f"{name}: its widest road would need more than {MOST_LANES} lanes, so SUMO drives {sample:.0%} of the "
            f"demand on {sample:.0%} of every capacity. Flows are scaled back in all results."
        )
    lanes = np.clip(np.ceil(needed * sample - 1e-9), 1, MOST_LANES).astype(int)
    return _like_their_roads(network, _Roads(length_m, speed, lanes, sample, implied), name)


def _like_their_roads(network: Network, roads: _Roads, name: str) -> _Roads:
    """An entry is as wide and fast as the roads after it, and a turn or an exit as those before it."""
    real, entry = ~roads.implied, network.kind == LinkKind.ENTRY

    def adjoining(values: np.ndarray, least: float) -> np.ndarray:
        leaving, arriving = np.full((2, len(network.node_ids)), least, values.dtype)
        np.maximum.at(leaving, network.tail[real], values[real])
        np.maximum.at(arriving, network.head[real], values[real])
        return np.where(real, values, np.where(entry, leaving[network.head], arriving[network.tail]))

    speed, penalty_s = adjoining(roads.speed, SPEED_RANGE[0]), network.curves.free_s
    if penalties := int(np.sum(roads.implied & (penalty_s > 0))):
        warn(f"{name}: {penalties:,} turn penalties are driven in SUMO as road that takes as long, and so burn fuel.")
    length_m = np.where(real, roads.length_m, np.maximum(penalty_s * speed, JAM_SPACING_M))
    return replace(roads, length_m=length_m, speed=speed, lanes=adjoining(roads.lanes, 1))


def _trips(demand: Demand, sample: float, name: str) -> Trips:
    check_limit("vehicles", demand.total * sample, name)
    pairs = np.repeat(np.arange(len(demand)), whole_counts(demand.flow * sample)).tolist()
    if not pairs:
        raise InputError(f"{name}: the demand comes to less than one vehicle in an hour. Raise it with --scale")
    count = len(pairs)
    legs = tuple((pair,) for pair in pairs)
    return Trips(
        tuple(map(str, range(count))),
        np.zeros(count),
        np.full(count, HOUR),
        legs,
        (_INSERTION,) * count,
        ("",) * count,
        ((),) * count,
    )


def _sources(
    network: Network, demand: Demand, roads: _Roads, main: list[str]
) -> tuple[dict[str, bytes], dict[str, dict[str, float]], tuple[tuple[str, ...], ...]]:
    """netconvert's input, each edge's lanes, and each link's edges."""
    points = drawing_positions(network)
    drawn = np.hypot(*(points[network.head] - points[network.tail]).T)
    points = (points - points.min(axis=0)) * ratio(
        roads.length_m[~roads.implied].sum(), drawn[~roads.implied].sum(), 1.0
    )
    nodes, edges, connections = [], [], []
    lanes: dict[str, dict[str, float]] = {}

    def add_node(name: str, point: Floats, kind: str = "unregulated") -> None:
        nodes.append(tag("node", {"id": name, "x": point[0], "y": point[1], "type": kind, "radius": 0}))

    def add_edge(name: str, ends: tuple[str, str], count: int, speed: float, length: float) -> None:
        size = {"numLanes": count, "speed": speed, "length": length}
        edges.append(tag("edge", {"id": name, "from": ends[0], "to": ends[1], **size}))
        lanes[name] = {f"{name}_{lane}": speed for lane in range(count)}

    def connect(edge: str, lane: int, to_edge: str, to_lane: int, **more: float) -> None:
        connections.append(
            tag("connection", {"from": edge, "to": to_edge, "fromLane": lane, "toLane": to_lane, **more})
        )

    for node, point in enumerate(points):
        add_node(f"node{node}", point)
    arriving: dict[int, list[int]] = {}
    for link, head in enumerate(network.head.tolist()):
        arriving.setdefault(head, []).append(link)
    origins, continued = set(demand.origin.tolist()), set()
    for link, edge in enumerate(main):
        tail, head, count = int(network.tail[link]), int(network.head[link]), int(roads.lanes[link])
        speed, length = float(roads.speed[link]), float(roads.length_m[link])
        along = points[head] - points[tail] if tail != head and drawn[link] > 0 else np.array([length, 0.0])
        forward = along / np.hypot(*along)
        # Routes have no loops, so nobody turns back.
        feeders = [
            (main[other], int(roads.lanes[other])) for other in arriving.get(tail, ()) if network.tail[other] != head
        ]
        feeders = feeders if network.passable[tail] else []
        continued |= {name for name, _ in feeders}
        if tail in origins:
            add_node(
                f"{edge}.source", points[tail] + 60 * np.array([forward[1] - forward[0], -forward[0] - forward[1]])
            )
            add_edge(f"{edge}.entry", (f"{edge}.source", f"node{tail}"), count, speed, speed * ENTRY_S + 5)
            feeders.insert(0, (f"{edge}.entry", count))
        # Narrower feeders lean left and right in turn, so that together they use every lane.
        feeding = sorted(
            (int((lane + (0.4, 0.6)[rank % 2]) * count / n), name, lane)
            for rank, (name, n) in enumerate(feeders)
            for lane in range(n)
        )
        if roads.implied[link]:
            add_edge(edge, (f"node{tail}", f"node{head}"), max(len(feeding), count), speed, length)
            for place, (_, name, lane) in enumerate(feeding):
                connect(name, lane, edge, place)
            continue
        merge_m = min(MERGE_LENGTH_M, 0.7 * length)
        add_node(f"{edge}.merged", points[tail] + along * merge_m / length, "zipper")
        add_edge(f"{edge}.merge", (f"node{tail}", f"{edge}.merged"), max(len(feeding), 1), speed, merge_m)
        add_edge(edge, (f"{edge}.merged", f"node{head}"), count, speed, length - merge_m)
        for place, (onward, name, lane) in enumerate(feeding):
            connect(name, lane, f"{edge}.merge", place)
            connect(f"{edge}.merge", place, edge, onward, visibility=min(ZIPPER_SIGHT_M, merge_m))
    connections += [tag("connection", {"from": edge}) for edge in main if edge not in continued]
    sources = {
        "table.nod.xml": document("nodes", nodes),
        "table.edg.xml": document("edges", edges),
        "table.con.xml": document("connections", connections),
    }
    return sources, lanes, tuple((f"{edge}.merge", edge)[int(roads.implied[link]) :] for link, edge in enumerate(main))
