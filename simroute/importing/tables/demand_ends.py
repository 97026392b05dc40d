"""What the ids in a demand table stand for: zones or nodes of the network, however their letters are cased."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simroute.errors import InputError, listing, suggest
from simroute.formats.demand_table import Cells
from simroute.formats.link_table import TableNetwork
from simroute.formats.numbers import loose_id
from simroute.notes import warn


@dataclass(frozen=True)
class Place:
    """A zone or a node, with the network's nodes that its trips may start and end at."""

    word: str
    name: str
    nodes: tuple[int, ...]

    def __str__(self) -> str:
        return f"{self.word} {self.name}"


def places_of(cells: Cells, read: TableNetwork, source: object) -> dict[str, Place]:
    """Map each id in the demand to its zone or node. An unknown id is an error only where it has flow."""
    nodes: dict[str, tuple[int, ...]] = dict.fromkeys(read.cut_off, ())
    nodes |= {name: (node,) for name, node in read.network.node_index.items()}
    used = dict.fromkeys([*cells.origins, *cells.destinations])
    word, known = ("zone", read.zones) if read.zones and not cells.between_nodes else ("node", nodes)
    spelled = _matched(used, known)
    if word == "zone" and not spelled and used.keys() <= nodes.keys():
        warn(f"{source}: none of the demand's ids is a zone_id, and all are node ids, so they are read as such.")
        word, known, spelled = "node", nodes, _matched(used, nodes)
    for cell in np.flatnonzero(cells.flow > 0).tolist() if len(spelled) < len(used) else ():
        for name in (cells.origins[cell], cells.destinations[cell]):
            if name not in spelled:
                hint = " If the ids are those of nodes, call the columns from_node and to_node." * (name in nodes)
                raise InputError(f"{cells.place(cell)}: the network has no zone '{name}'. {suggest(name, known)}{hint}")
    if recased := [f"'{name}' as '{spelling}'" for name, spelling in spelled.items() if name != spelling]:
        warn(f"{source}: some ids differ from the network's only in letter case or form. Read {listing(recased)}.")
    return {name: Place(word, spelling, tuple(known[spelling])) for name, spelling in spelled.items()}


def _by_loose_id(names: Iterable[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(loose_id(name), []).append(name)
    return groups


def _matched(used: Collection[str], known: Mapping[str, object]) -> dict[str, str]:
    """Map each used id to itself if it is known, or else to the only known id that differs just in case or form."""
    groups = {} if all(name in known for name in used) else _by_loose_id(known)
    alike = {name: [name] if name in known else groups.get(loose_id(name), []) for name in used}
    return {name: spellings[0] for name, spellings in alike.items() if len(spellings) == 1}


def check_spellings(read: TableNetwork, tables: Sequence[Cells], source: object) -> None:
    """Note node ids that differ only in form. One that no trip could use as it stands may be a slip, and is refused."""
    network = read.network
    for group in (group for group in _by_loose_id(network.node_ids).values() if len(group) > 1):
        alike = f"{source}: the nodes {' and '.join(map(repr, group))} differ only in letter case or form"
        for name in group:
            node = network.node_index[name]
            has_trips = any(name in cells.origins or name in cells.destinations for cells in tables)
            in_zone = any(node in nodes for nodes in read.zones.values())
            if not (has_trips or in_zone or (node in network.tail and node in network.head)):
                raise InputError(f"{alike}, and '{name}' is a dead end. Spell them alike, or rename one")
        warn(f"{alike}, and stay apart.")
