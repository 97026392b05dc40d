"""General Modeling Network Specification: link.csv, and the files beside it that say how cars may drive."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from simroute.errors import InputError, listing
from simroute.formats.gmns_folder import GmnsFolder, without_markers
from simroute.formats.gmns_movements import read_turns
from simroute.formats.gmns_times import in_force
from simroute.formats.link_rows import UseGroups, admits_cars, numbered, one_way_rows, open_to_cars, without
from simroute.formats.link_table import (
    NOMINAL_CAPACITY,
    TableNetwork,
    network_from_table,
    note_unread_columns,
)
from simroute.formats.nodes import NODE_COLUMNS, with_coordinates
from simroute.formats.numbers import plain_id
from simroute.formats.sections import LinkOptions
from simroute.formats.table import Table, header_key
from simroute.formats.zones import with_zones
from simroute.model.basics.arrays import Floats
from simroute.notes import warn

# What link_tod.csv may change, and the column of link.csv that would otherwise overrule it.
_LINK_CHANGES = {"capacity": "vdf_cap1", "lanes": "vdf_cap1", "speed": "time", "toll": None, "allowed_uses": None}
# Files that bear on a link's time, its capacity or who may use it.
_UNREAD = (
    *("lane", "lane_tod", "segment", "segment_tod", "segment_lane", "segment_lane_tod"),
    *("signal_timing_plan", "signal_timing_phase", "link_type", "link_types"),
)


def is_gmns(links: Table) -> bool:
    """Whether a table of links has the specification's columns."""
    return "from_node_id" in links and "to_node_id" in links


def read_gmns(links: Table, folder: GmnsFolder, options: LinkOptions, nodes: Table | None = None) -> TableNetwork:
    """Read the links that cars may use, with their zones and turns. `nodes` stands in for a missing node.csv."""
    listed, groups = numbered(without_markers(links)), _use_groups(folder)
    links = in_force(listed, "link", folder, "link_tod", _LINK_CHANGES, options.time_of_day)
    note_unread_columns(links, options)
    links = open_to_cars(links, groups)
    links = without(links, (links.numbers("lanes", default=1.0) == 0).tolist(), "with no lanes")
    if not links.filled("directed") and "dir_flag" in links and "0" in map(plain_id, links.cells("dir_flag")):
        warn(f"{links.source}: a dir_flag of 0 does not make a link two-way. For that, set directed to false.")
    links = one_way_rows(links)
    read = network_from_table(links, options, _units(folder), _capacity(links, options), zero_capacity_closes=True)
    read = read.knowing_nodes_of(listed)
    if (node_table := folder.table("node", NODE_COLUMNS, ["node"])) is not None:
        nodes = node_table
        if "x" in node_table and "y" in node_table:
            read = replace(read, network=with_coordinates(read.network, node_table))
    if nodes is not None:
        read = with_zones(read, without_markers(nodes), links)
    if unread := [path.name for name in _UNREAD if (path := folder.file(name))]:
        warn(f"{folder.path}: not read, though they may change times or capacities: {listing(unread, most=12)}.")
    return replace(read, turns=read_turns(folder, read.network, listed, groups, options.time_of_day))


def open_gmns(path: Path) -> tuple[Path, GmnsFolder]:
    """The table of links at a path, and its folder. Only a table called link.csv belongs with the files beside it."""
    if not path.is_dir():
        belongs = path.name.lower().removesuffix(".gz") == "link.csv"
        return path, GmnsFolder.at(path.parent) if belongs else GmnsFolder(path.parent, {})
    folder = GmnsFolder.at(path)
    if (links := folder.file("link")) is None:
        raise InputError(f"{path / 'link.csv'}: no such file")
    return links, folder


def note_lone_table(links: Table, path: Path, nodes: Table | None) -> None:
    """Say what follows from taking a table by another name than link.csv for GMNS."""
    if np.any(without_markers(links).numbers("lanes", default=1.0) > 1):
        warn(f"{path}: it has the columns of a GMNS link.csv, so its capacity is per lane.")
    folder = GmnsFolder.at(path.parent)
    names = ["config", "movement", "link_tod", "use_group"] + ["node"] * (nodes is None)
    if beside := [file.name for name in names if (file := folder.file(name))]:
        warn(f"{path}: only a table called link.csv is read with the files beside it. Not read: {listing(beside)}.")


def _units(folder: GmnsFolder) -> dict[str, str]:
    units = {"time": "min"}  # of the VDF_fftt columns
    config = folder.table("config", {"length": "long_length", "any": "long_length speed dataset_name"}, ["any"])
    if config is not None:
        units |= {name: config.cells(name)[0] for name in ("length", "speed") if config.filled(name)}
    return units


def _use_groups(folder: GmnsFolder) -> UseGroups:
    groups: dict[str, str] = {}
    if (table := folder.table("use_group", {}, ["use_group", "uses"])) is not None:
        for group, uses in zip(map(header_key, table.ids("use_group")), table.cells("uses"), strict=True):
            groups[group] = f"{groups.get(group, '')},{uses}"
    if (table := folder.table("use_definition", {}, ["use"])) is not None:
        for use, pce in zip(table.ids("use"), table.numbers("pce", default=1.0), strict=True):
            if pce != 1 and admits_cars(use, {}):
                warn(f"{table.source}: the pce of '{use}' is not read. Every vehicle of the demand counts as one car.")
    return groups


def _capacity(links: Table, options: LinkOptions) -> Floats:
    """VDF_cap1 is a whole link's, and capacity one lane's."""
    whole, lane = links.numbers("vdf_cap1", default=np.nan), links.numbers("capacity", default=np.nan)
    if (missing := int(np.sum(np.isnan(whole) & np.isnan(lane)))) and options.lane_capacity is None:
        warn(
            f"{links.source}: {missing:,} links have no capacity, and get {NOMINAL_CAPACITY:,.0f} veh/h per lane. "
            "Set another with --lane-capacity."
        )
    lane = np.where(np.isnan(lane), options.lane_capacity or NOMINAL_CAPACITY, lane)
    return np.where(np.isnan(whole), lane * links.numbers("lanes", default=1.0), whole)
