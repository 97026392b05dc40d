"""From the cells of demand files to the demand on a link table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from simroute.errors import InputError, listing, suggest
from simroute.formats.demand_table import Cells
from simroute.formats.link_table import TableNetwork
from simroute.importing.tables.demand_ends import places_of
from simroute.importing.tables.junctions import with_junctions
from simroute.model.basics.arrays import Floats, Ints, ratio
from simroute.model.demand import Demand, report_unreachable
from simroute.model.network import Network
from simroute.model.roads.graph import FreeFlowGraph
from simroute.notes import warn


def assemble_demand(
    read: TableNetwork,
    tables: Sequence[Cells],
    fleet_tables: Sequence[Sequence[Cells]],
    *,
    scale: float,
    skip_unreachable: bool,
    source: object,
    network_source: object,
) -> tuple[Network, Demand]:
    """Return the network with its turns and zones, and the demand, which is the cells summed by pair.

    With `fleet_tables`, one list per fleet, `tables` are the humans'.
    """
    everything = [*tables, *(cells for of_fleet in fleet_tables for cells in of_fleet)]
    places = {cells: places_of(cells, read, source) for cells in everything}
    used = sorted({place for by_name in places.values() for place in by_name.values()}, key=lambda p: (p.nodes, str(p)))
    if spread := [place.name for place in used if len(place.nodes) > 1]:
        warn(f"{network_source}: zone {listing(spread)} has several nodes. Each trip uses those that suit it best.")
    network, ends = with_junctions(read.network, read.turns, {str(p): p.nodes for p in used}, network_source)
    nodes = len(network.node_ids)
    keyed = {
        cells: _keyed(cells, {name: ends[str(place)] for name, place in by_name.items()}, nodes, source)
        for cells, by_name in places.items()
    }
    pairs = _distinct(np.concatenate([keys for keys, _ in keyed.values()]))

    def summed(parts: Sequence[Cells], *, cavs: bool = False) -> Floats:
        total = np.zeros(len(pairs))
        for cells in parts:
            keys, kept = keyed[cells]
            share = (0.0 if cells.penetration is None else cells.penetration) if cavs else 1.0
            total += np.bincount(np.searchsorted(pairs, keys), (cells.flow * share)[kept], len(pairs))
        return total

    flow = summed(everything)
    names = {ends[str(place)]: place.name for place in used}
    demand = Demand.between_nodes(pairs // nodes, pairs % nodes, flow * scale, names)
    if fleet_tables:
        fleets = np.array([summed(of_fleet) for of_fleet in fleet_tables])
        split = ratio(fleets, fleets.sum(axis=0), 1 / len(fleets))
        demand = replace(demand, cav_share=np.minimum(fleets.sum(axis=0) / flow, 1), fleet_split=split)
    elif any(cells.penetration is not None for cells in tables):
        demand = replace(demand, cav_share=summed(tables, cavs=True) / flow)
    connected = FreeFlowGraph(network).connected(demand.origin, demand.destination)
    if not connected.all() and not read.network.passable.all():
        warn(f"{network_source}: no route passes through a centroid. To allow that, set --through-centroids.")
    stranded = {demand.pair_name(pair): float(demand.flow[pair]) for pair in np.flatnonzero(~connected).tolist()}
    report_unreachable(stranded, "veh/h", skip_unreachable, source)
    if not connected.any():
        raise InputError(f"{source}: there is no demand between different zones that a route connects")
    return network, demand.take(np.flatnonzero(connected))


def _distinct(keys: Ints) -> Ints:
    # `np.unique` hashes, which on a million pairs is many times slower than sorting.
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]


def _keyed(cells: Cells, zones: Mapping[str, int], nodes: int, source: object) -> tuple[np.ndarray, np.ndarray]:
    """Return a number for the pair of each cell that is kept, and flags for which cells those are."""
    ends = cells.origins, cells.destinations
    origin, destination = (np.fromiter(map(zones.get, names, repeat(-1)), np.int64, len(names)) for names in ends)
    inside = (origin == destination) & (cells.flow > 0)
    if inside.any():
        warn(f"{source}: {cells.flow[inside].sum():,.6g} veh/h stay within their zone, use no link, and are left out.")
    kept = (cells.flow > 0) & ~inside
    keys = (origin * nodes + destination)[kept]
    if repeats := len(keys) - len(_distinct(keys)):
        warn(f"{source}: {repeats:,} cells repeat a pair. Their flows are added.")
    return keys, kept


def with_penetration(demand: Demand, shares: Cells) -> Demand:
    """Give each pair the CAV share that a table lists. Pairs that it does not list have no CAVs."""
    assert shares.penetration is not None
    names, known = demand.zone_names, set(demand.zone_names.values())
    listed: dict[tuple[str, str], float] = {}
    for row, pair in enumerate(zip(shares.origins, shares.destinations, strict=True)):
        for name in set(pair) - known:
            raise InputError(f"{shares.place(row)}: the network has no zone '{name}'. {suggest(name, known)}")
        if listed.setdefault(pair, shares.penetration[row]) != shares.penetration[row]:
            raise InputError(f"{shares.place(row)}: the pair is listed before, with another penetration")
    pairs = [(names[o], names[d]) for o, d in zip(demand.origin.tolist(), demand.destination.tolist(), strict=True)]
    if missing := len(set(pairs) - listed.keys()):
        warn(f"{missing:,} pairs are not in the penetration table, and have no CAVs.")
    return replace(demand, cav_share=np.array([listed.get(pair, 0.0) for pair in pairs]))
