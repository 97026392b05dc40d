"""The links that a table implies without listing them: turns, and the connectors into and out of zones.

The table's own links keep their ids, their rows and the ids of their nodes. The others follow them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from simroute.formats.link_table import Turns
from simroute.model.curves import TimeCurves
from simroute.model.network import LinkKind, Network
from simroute.model.sumo_scenario import turn_id
from simroute.notes import warn

# In veh/h. These links take the same time at any flow, so it only labels their load.
UNLIMITED = 1e6


def with_junctions(
    network: Network, turns: Turns, places: Mapping[str, Sequence[int]], source: object
) -> tuple[Network, dict[str, int]]:
    """Return the network that obeys `turns`, and the one node at which the trips of each place start and end.

    A place is any number of the network's nodes. Its trips use whichever of them suits them best.
    """
    if not turns and all(len(nodes) == 1 for nodes in places.values()):
        return network, {name: nodes[0] for name, nodes in places.items()}
    graph = _Graph(network)
    members = {node for nodes in places.values() for node in nodes}
    # A connector cannot lead on through a centroid, so it goes straight to the centroid's links.
    closed = {node for nodes in places.values() if len(nodes) > 1 for node in nodes if not network.passable[node]}
    for node in sorted(graph.restricted(turns, source) | closed):
        graph.split(node, turns, has_trips=node in members)
    ends = {name: graph.connect(name, nodes) for name, nodes in places.items()}
    return graph.network(source), {name: node + len(graph.added_nodes) for name, node in ends.items()}


class _Graph:
    """A network being extended with turns and connectors.

    Added nodes count down from -1. They end up first, so that a node's id still finds the table's own.
    """

    def __init__(self, network: Network) -> None:
        self._given = network
        self._tail, self._head, self._ids = network.tail.tolist(), network.head.tolist(), network.link_ids
        self._arriving: list[list[int]] = [[] for _ in network.node_ids]
        self._leaving: list[list[int]] = [[] for _ in network.node_ids]
        for link, (tail, head) in enumerate(zip(self._tail, self._head, strict=True)):
            self._leaving[tail].append(link)
            self._arriving[head].append(link)
        self._split: set[int] = set()
        self._links: list[tuple[str, int, int, LinkKind, float]] = []
        self.added_nodes: list[tuple[str, Sequence[int], bool]] = []

    def restricted(self, turns: Turns, source: object) -> set[int]:
        """Return the nodes at which some turn is banned or costs time, and warn of the bans."""
        lesser = [
            (before, after, penalties.get(after))
            for before, penalties in turns.items()
            if self._given.passable[self._head[before]]
            for after in self._leaving[self._head[before]]
            if penalties.get(after) != 0
        ]
        # Nobody turns back except to get round another restriction.
        if all(self._head[after] == self._tail[before] for before, after, _ in lesser):
            return set()
        if banned := [turn_id(self._ids[a], self._ids[b]) for a, b, penalty in lesser if penalty is None]:
            warn(f"{source}: {len(banned):,} turns, such as '{banned[0]}', have no movement for cars, and are banned.")
        return {self._head[before] for before, _, _ in lesser}

    def split(self, node: int, turns: Turns, *, has_trips: bool) -> None:
        """Give each of a node's links an end of its own, and join those by the turns."""
        self._split.add(node)
        name = self._given.node_ids[node]
        for before in self._arriving[node]:
            self._head[before] = self._add_node(name, [node], passable=True)
        for after in self._leaving[node]:
            feeders = {
                before: turns[before][after] if before in turns else 0.0
                for before in self._arriving[node]
                if self._given.passable[node] and (before not in turns or after in turns[before])
            }
            if list(feeders.values()) == [0] and not has_trips:
                self._tail[after] = self._head[next(iter(feeders))]  # its only approach, and free: no turn needed
                continue
            self._tail[after] = self._add_node(name, [node], passable=True)
            for before, penalty in feeders.items():
                turn = turn_id(self._ids[before], self._ids[after])
                self._links.append((turn, self._head[before], self._tail[after], LinkKind.TURN, penalty))

    def connect(self, name: str, nodes: Sequence[int]) -> int:
        """Return a place's own node, after joining it to the network where that is needed."""
        if len(nodes) == 1 and nodes[0] not in self._split:
            return nodes[0]
        zone_node = nodes[0] if len(nodes) == 1 else self._add_node(name, nodes, passable=False)
        for node in nodes:
            if node in self._split:
                starts = [(self._ids[link], self._tail[link]) for link in self._leaving[node]]
                ends = [(self._ids[link], self._head[link]) for link in self._arriving[node]]
            else:
                whole = [(f"node {self._given.node_ids[node]}", node)]
                starts, ends = whole * bool(self._leaving[node]), whole * bool(self._arriving[node])
            self._links += [(turn_id(name, onto), zone_node, start, LinkKind.ENTRY, 0.0) for onto, start in starts]
            self._links += [(turn_id(off, name), end, zone_node, LinkKind.EXIT, 0.0) for off, end in ends]
        return zone_node

    def _add_node(self, name: str, drawn_amid: Sequence[int], *, passable: bool) -> int:
        self.added_nodes.append((name, drawn_amid, passable))
        return -len(self.added_nodes)

    def network(self, source: object) -> Network:
        """Build the given network with all added nodes and links."""
        given, nodes, count = self._given, self.added_nodes[::-1], len(self._links)
        ids, tails, heads, kinds, seconds = ([link[part] for link in self._links] for part in range(5))
        added = np.arange(len(given), len(given) + count)
        curves = given.curves.take(np.arange(len(given) + count) % len(given))
        passable = given.passable & ~np.isin(np.arange(len(given.node_ids)), list(self._split))
        points = given.coordinates
        if points is not None:
            points = np.vstack([*(points[list(amid) or [0]].mean(axis=0) for _, amid, _ in nodes), points])
        network = replace(
            given,
            link_ids=(*given.link_ids, *(str(name).replace("|", "/") for name in ids)),
            node_ids=(*(name for name, _, _ in nodes), *given.node_ids),
            tail=np.array(self._tail + tails) + len(nodes),
            head=np.array(self._head + heads) + len(nodes),
            curves=curves.replacing(added, TimeCurves.from_terms(np.array(seconds), UNLIMITED)),
            length_m=np.pad(given.length_m, (0, count)),
            grade_percent=np.pad(given.grade_percent, (0, count)),
            kind=np.append(given.kind, np.array(kinds, np.int8)),
            passable=np.append(np.array([through for _, _, through in nodes], bool), passable),
            allowed=np.pad(given.allowed, ((0, 0), (0, count)), constant_values=True),
            background=np.pad(given.background, (0, count)),
            surcharge_s=np.pad(given.surcharge_s, (0, count)),
            coordinates=points,
        )
        network.check(source)
        return network
