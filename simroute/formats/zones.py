"""Zones and centroids, from a table of nodes. A centroid starts and ends trips, and carries none through."""

import re
from collections.abc import Mapping, Set
from dataclasses import replace

import numpy as np

from simroute.errors import InputError
from simroute.formats.link_table import TableNetwork
from simroute.formats.numbers import plain_id
from simroute.formats.sections import LinkOptions
from simroute.formats.table import Table, header_key
from simroute.model.network import Network
from simroute.notes import warn

_CENTROID = re.compile(r"(?!no[nt]_)(\w+_)?centroid")
_CONNECTORS = {"connector", "centroid_connector", "zone_connector", "centroid"}
# Of the nodes that are numbered apart, the share that must be zones. Models keep a few more for the roads out of town.
_LEAST_ZONE_SHARE = 0.75


def with_zones(read: TableNetwork, nodes: Table, options: LinkOptions, on_connectors: Set[str]) -> TableNetwork:
    """Give each zone its centroids, or all its nodes if it has none."""
    network, ids = read.network, nodes.ids("node")
    zone_of = {node: plain_id(zone) for node, zone in zip(ids, nodes.cells("zone"), strict=True) if zone}
    centroids = _marked_centroids(nodes) | (zone_of.keys() & on_connectors)
    if not centroids and (block := _centroids_by_number(network, zone_of)):
        warn(
            f"{nodes.source}: nodes {block[0]} to {block[-1]} are numbered first, as their zones are, so they are "
            "taken for centroids: each is the zone of its own number."
        )
        centroids = set(block)
        zone_of |= {node: node for node in block}
    stated = centroids or options.through_centroids or nodes.filled("node_type") or not network.passable.all()
    if not (stated or nodes.filled("is_centroid")) and _may_be_cut_through(network, zone_of):
        raise InputError(
            f"{nodes.source}: the zones' nodes may be centroids, which carry no through traffic, or junctions. "
            "Give them the node_type centroid, or else set --through-centroids"
        )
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
    passable = np.array([node not in centroids for node in network.node_ids])
    if passable.any():  # where every node is a centroid, as in Sioux Falls, they are the junctions too
        network = replace(network, passable=network.passable & passable)
    return replace(read, network=network, zones=zones)


def _marked_centroids(nodes: Table) -> set[str]:
    rows = zip(nodes.ids("node"), nodes.cells("node_type"), nodes.flags("is_centroid", default=False), strict=True)
    return {node for node, kind, flagged in rows if flagged or _CENTROID.fullmatch(header_key(kind))}


def only_on_connectors(links: Table) -> set[str]:
    """Return the nodes whose links are all centroid connectors."""
    connector = np.zeros(len(links), bool)
    for kinds in map(links.cells, ("facility_type", "link_type", "link_type_name")):
        connector |= np.isin(kinds, [kind for kind in set(kinds) if header_key(kind) in _CONNECTORS])
    ends = np.array([links.ids("from"), links.ids("to")], object)
    return set(ends[:, connector].ravel()) - set(ends[:, ~connector].ravel())


def _centroids_by_number(network: Network, zone_of: Mapping[str, str]) -> list[str]:
    """Find centroids by the custom of planning models and GMNS Plus: the lowest numbers, none linked to another."""
    if not all(node.isdecimal() and len(node) < 19 for node in network.node_ids):
        return []
    order = sorted(network.node_ids, key=int)
    zone_ranks = [rank for rank, node in enumerate(order) if zone_of.get(node) == node]
    if len(zone_ranks) < 2:
        return []
    sizes = range(zone_ranks[-1] + 1, min(int(len(zone_ranks) / _LEAST_ZONE_SHARE), len(order) - 1) + 1)
    gap, size = max(((int(order[size]) - int(order[size - 1]), size) for size in sizes), default=(0, 0))
    # They end at a gap in the numbers, or else where the zones end.
    for end in [size] * (gap > 1) + [len(zone_ranks)] * (zone_ranks[-1] < len(zone_ranks)):
        inside = np.isin(network.node_ids, order[:end])
        if not np.any(inside[network.tail] & inside[network.head]):
            return order[:end]
    return []


def _may_be_cut_through(network: Network, zone_of: Mapping[str, str]) -> bool:
    """Tell whether the zones' nodes stand apart as centroids do, and a trip could pass through one of them."""
    zoned = np.array([node in zone_of for node in network.node_ids])
    if len(set(zone_of.values())) < 3 or np.any(zoned[network.tail] & zoned[network.head]):
        return False
    through = zoned & np.isin(np.arange(len(zoned)), np.intersect1d(network.tail, network.head))
    links = list(zip(network.tail.tolist(), network.head.tolist(), strict=True))
    neighbours = {ends for link in links for ends in (link, link[::-1]) if through[ends[0]]}
    return bool(len(neighbours) > through.sum())
