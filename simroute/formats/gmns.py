"""General Modeling Network Specification: link.csv, and the files beside it that say how cars may drive."""

from dataclasses import replace
from pathlib import Path

from simroute.errors import InputError, listing
from simroute.formats.gmns_folder import GmnsFolder, without_markers
from simroute.formats.gmns_movements import read_turns
from simroute.formats.gmns_times import in_force
from simroute.formats.link_rows import CARS, UseGroups, drop_links, with_link_ids
from simroute.formats.link_table import LINK_COLUMNS, TableNetwork, driven_links, network_from_table
from simroute.formats.nodes import NODE_COLUMNS, with_coordinates
from simroute.formats.sections import LinkOptions
from simroute.formats.table import Table, header_key
from simroute.formats.zones import only_on_connectors, with_zones
from simroute.model.basics.units import unit_size
from simroute.notes import warn

# What link_tod.csv may change, and the column of link.csv that would otherwise overrule it.
_LINK_CHANGES = {"capacity": "link_capacity", "lanes": "link_capacity", "speed": "time"}
_LINK_CHANGES |= {"toll": "vdf_toll", "allowed_uses": ""}
# Files of finer detail than a link, with the columns in which they would overrule link.csv.
_DETAILS = dict.fromkeys(("lane", "segment_lane", "signal_timing_plan", "signal_timing_phase"), "") | {
    "segment": "capacity speed",
    "segment_tod": "capacity speed lanes allowed_uses",
    "lane_tod": "allowed_uses",
    "segment_lane_tod": "allowed_uses",
    "link_type": "b power",
    "link_types": "b power",
}


def read_gmns(links: Table, folder: GmnsFolder, options: LinkOptions, nodes: Table | None) -> TableNetwork:
    """Read the links that cars may use, with their zones and turns. `nodes` stands in for a missing node.csv."""
    listed, groups = with_link_ids(without_markers(links)), _use_groups(folder)
    links = in_force(listed, "link", folder, "link_tod", _LINK_CHANGES, options.time_of_day)
    links = drop_links(links, (links.numbers("lanes", default=1.0) == 0).tolist(), "with no lanes")
    if not links.filled("directed"):
        links.refuse("dir_flag", "may mean a two-way link. Say so in a column directed", r"\D?1([.,]0*)?")
    _check_details(folder, links)
    links = driven_links(links, groups)
    read = network_from_table(links, options, _units(folder, links, options), "GMNS")
    nodes = folder.table("node", NODE_COLUMNS, ["node"]) or nodes
    if nodes is not None:
        if "x" in nodes and "y" in nodes:
            read = replace(read, network=with_coordinates(read.network, nodes))
        read = with_zones(read, without_markers(nodes), options, only_on_connectors(links))
    return replace(read, turns=read_turns(folder, read.network, listed, groups, options.time_of_day))


def open_gmns(path: Path) -> tuple[Path, GmnsFolder]:
    """Return the link file at a path, and its GMNS folder. Only a file named link.csv is taken to belong to one."""
    if not path.is_dir():
        belongs = path.name.lower().removesuffix(".gz") == "link.csv"
        return path, GmnsFolder.at(path.parent) if belongs else GmnsFolder(path.parent, {})
    folder = GmnsFolder.at(path)
    if (links := folder.file("link")) is None:
        raise InputError(f"{path / 'link.csv'}: no such file")
    return links, folder


def _check_details(folder: GmnsFolder, links: Table) -> None:
    """Name the files that are not read, and refuse those that would change a link."""
    aliases = LINK_COLUMNS | {"id": "segment_id lane_id segment_lane_id link_type link_type_id"}
    for name, columns in _DETAILS.items():
        applies = columns and ("link_type" not in name or ("link_type" in links and "b" not in links))
        if applies and (table := folder.table(name, aliases, ["id"])):
            cause = "cannot be applied. Put it into link.csv or link_tod.csv, and move this file out of the folder"
            table.refuse(columns, cause, harmless=r"0[.,]150*|4([.,]0*)?" if "link_type" in name else "")
    if unread := [path.name for name in _DETAILS if (path := folder.file(name))]:
        warn(f"{folder.path}: a link's time and capacity are link.csv's. Not read: {listing(unread, most=12)}.")


def _units(folder: GmnsFolder, links: Table, options: LinkOptions) -> dict[str, str]:
    units = {"time": "min"}  # of the VDF_fftt columns
    config = folder.table("config", {"length": "long_length", "any": "long_length speed dataset_name"}, ["any"])
    if config is not None:
        for name in filter(config.filled, ("length", "speed")):
            units[name] = config.cells(name)[0]
            if links.filled(name) and not (getattr(options, f"{name}_unit") or links.unit(name)):
                unit_size(name, units[name], config.place(0, name))  # here an error can still name config.csv
        config.used.update(config.unused)  # the rest only describes the data set
    return units


def _use_groups(folder: GmnsFolder) -> UseGroups:
    groups: dict[str, str] = {}
    if (table := folder.table("use_group", {}, ["use_group", "uses"])) is not None:
        for group, uses in zip(map(header_key, table.ids("use_group")), table.cells("uses"), strict=True):
            groups[group] = f"{groups.get(group, '')},{uses}"
    if table := folder.table("use_definition", {}, ["use"]):
        cars = table.take(header_key(use) in CARS for use in table.cells("use"))
        cars.refuse("pce", "cannot be applied. Set it to 1, and give a class's pce under [demand]", r"1([.,]0*)?")
    return groups
