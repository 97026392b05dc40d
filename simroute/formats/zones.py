"""Zones and centroids, from a table of nodes. A centroid starts and ends trips, and carries none through."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from simroute.formats.link_table import TableNetwork
from simroute.formats.numbers import plain_id
from simroute.formats.table import Table, header_key
from simroute.model.network import Network
from simroute.notes import warn

_CONNECTORS = {"connector", "centroid_connector", "zone_connector", "centroid"}
# Of the nodes that are numbered apart, the share that must be zones. Models keep a few more for the roads out of town.
_LEAST_ZONE_SHARE = 0.75


def with_zones(read: TableNetwork, nodes: Table, links: Table) -> TableNetwork:
    """Give each zone its centroids, or all its nodes if it has none."""
    network, ids = read.network, nodes.ids("node")
    cells = nodes.cells("zone") if "zone" in nodes else [""] * len(ids)
    zone_of = {node: plain_id(zone) for node, zone in zip(ids, cells, strict=True) if zone}
    centroids = _marked(nodes) | (_only_on_connectors(links) & zone_of.keys())
    if not centroids and (block := _numbered_apart(network, zone_of)):
        warn(
            f"{nodes.source}: nodes {block[0]} to {block[-1]} are numbered apart, as their zones are, so they are "
            "taken for centroids: each is the zone of its own number."
        )
        centroids = set(block)
        zone_of |= {node: node for node in block}
    elif not centroids and _may_be_cut_through(network, zone_of):
        warn(f"{nodes.source}: no node_type is 'centroid', so traffic may pass through the zones' nodes.")
    if named := set(zone_of.values()):
        zone_of |= {node: node for node in ids if node in centroids and node not in zone_of and node not in named}
    members: dict[str, list[str]] = {}
    for node, zone in zone_of.items():
        members.setdefault(zone, []).append(node)
    index = network.node_index
    zones = {
        zone: tuple(
            index[node] for node in [n for n in nodes_in_zone if n in centroids] or nodes_in_zone if node in index
        )
        for zone, nodes_in_zone in members.items()
    }
    if "ctrl_type" in nodes and {"signal", "stop", "4_stop", "yield"} & set(map(header_key, nodes.cells("ctrl_type"))):
        nodes.note_unread(["ctrl_type"], "a junction costs only the penalties in movement.csv")
    return replace(read, network=_closed_at(network, centroids), zones=zones)


def with_centroids(read: TableNetwork, nodes: Table) -> TableNetwork:
    """Close the nodes that are marked as centroids, in a network whose zones are its nodes."""
    if "zone" in nodes and any(
        zone and plain_id(zone) != node for node, zone in zip(nodes.ids("node"), nodes.cells("zone"), strict=True)
    ):
        nodes.note_unread(["zone"], "outside GMNS the demand's ids are node ids")
    return replace(read, network=_closed_at(read.network, _marked(nodes)))


def _closed_at(network: Network, centroids: set[str]) -> Network:
    passable = np.array([node not in centroids for node in network.node_ids])
    # Where every node is a centroid, as in Sioux Falls, they are the junctions too.
    return replace(network, passable=network.passable & passable) if passable.any() else network


def _marked(nodes: Table) -> set[str]:
    kinds = nodes.cells("node_type") if "node_type" in nodes else [""] * len(nodes)
    rows = zip(nodes.ids("node"), kinds, nodes.flags("is_centroid", default=False), strict=True)
    return {node for node, kind, flagged in rows if flagged or _is_centroid(kind)}


def _is_centroid(node_type: str) -> bool:
    words = header_key(node_type).split("_")
    return words[-1] == "centroid" and words[0] not in ("non", "not")


def _only_on_connectors(links: Table) -> set[str]:
    connector = np.zeros(len(links), bool)
    for column in ("facility_type", "link_type", "link_type_name"):
        if column in links:
            kinds = links.cells(column)
            connector |= np.isin(kinds, [kind for kind in set(kinds) if header_key(kind) in _CONNECTORS])
    ends = np.array([links.ids("from"), links.ids("to")], object)
    return set(ends[:, connector].ravel()) - set(ends[:, ~connector].ravel())


def _numbered_apart(network: Network, zone_of: Mapping[str, str]) -> list[str]:
    """Centroids by the custom of planning models: the lowest numbers, before a gap, with no link between two."""
    if not all(node.isdecimal() and len(node) < 19 for node in network.node_ids):
        return []
    order = sorted(network.node_ids, key=int)
    zone_ranks = [rank for rank, node in enumerate(order) if zone_of.get(node) == node]
    if len(zone_ranks) < 2:
        return []
    sizes = range(zone_ranks[-1] + 1, min(int(len(zone_ranks) / _LEAST_ZONE_SHARE), len(order) - 1) + 1)
    gap, size = max(((int(order[size]) - int(order[size - 1]), size) for size in sizes), default=(0, 0))
    inside = np.isin(network.node_ids, order[:size])
    return order[:size] if gap > 1 and not np.any(inside[network.tail] & inside[network.head]) else []


def _may_be_cut_through(network: Network, zone_of: Mapping[str, str]) -> bool:
    """Whether the zones' nodes stand apart as centroids do, and one of them joins two others."""
    zoned = np.array([node in zone_of for node in network.node_ids])
    if np.any(zoned[network.tail] & zoned[network.head]):
        return False
    before: dict[int, set[int]] = {}
    links = list(zip(network.tail.tolist(), network.head.tolist(), strict=True))
    for tail, head in links:
        if zoned[head]:
            before.setdefault(head, set()).add(tail)
    return any(before.get(tail, set()) - {head} for tail, head in links)
