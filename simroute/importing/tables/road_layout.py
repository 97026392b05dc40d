"""The nodes, edges and connections of the roads that are built for a link table.

No stream crosses another at a node. Every link starts with a merging section that has a lane for each lane that feeds
it. These are interleaved, and join their own continuing lane by zipper, so that nobody has to change lanes.
A turn, or a connector into or out of a zone, is that first section alone.
"""

import numpy as np

from simroute.formats.xml_file import document, tag
from simroute.importing.tables.road_sizes import RoadSizes
from simroute.model.basics.arrays import Floats, ratio
from simroute.model.demand import Demand
from simroute.model.network import Network
from simroute.model.roads.graph import drawing_positions

MERGE_LENGTH_M = 600.0
ZIPPER_SIGHT_M = 300.0
ENTRY_S = 1.0


def netconvert_input(
    network: Network, demand: Demand, roads: RoadSizes, main: list[str]
) -> tuple[dict[str, bytes], dict[str, dict[str, float]], tuple[tuple[str, ...], ...]]:
    """Return netconvert's input files, each edge's lanes, and each link's edges."""
    points = drawing_positions(network)
    drawn = np.hypot(*(points[network.head] - points[network.tail]).T)
    scale = ratio(roads.length_m[~roads.implied].sum(), drawn[~roads.implied].sum(), 1.0)
    points = (points - points.min(axis=0)) * scale
    nodes, edges, connections = [], [], []
    lanes: dict[str, dict[str, float]] = {}

    def add_node(name: str, point: Floats, kind: str = "unregulated") -> None:
        nodes.append(tag("node", {"id": name, "x": point[0], "y": point[1], "type": kind, "radius": 0}))

    def add_edge(name: str, ends: tuple[str, str], count: int, speed: float, length: float) -> None:
        size = {"numLanes": count, "speed": speed, "length": length}
        edges.append(tag("edge", {"id": name, "from": ends[0], "to": ends[1], **size}))
        lanes[name] = {f"{name}_{lane}": speed for lane in range(count)}

    def connect(edge: str, lane: int, to_edge: str, to_lane: int, **more: float) -> None:
        attributes = {"from": edge, "to": to_edge, "fromLane": lane, "toLane": to_lane, **more}
        connections.append(tag("connection", attributes))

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
            back_and_right = np.array([forward[1] - forward[0], -forward[0] - forward[1]])
            add_node(f"{edge}.source", points[tail] + 60 * back_and_right)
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
