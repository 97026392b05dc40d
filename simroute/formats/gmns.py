"""General Modeling Network Specification folders: link.csv, node.csv and config.csv."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from simroute.formats.link_table import LINK_COLUMNS, LinkOptions, TableNetwork, network_from_table
from simroute.formats.nodes import read_nodes, with_coordinates
from simroute.formats.numbers import plain_id
from simroute.formats.table import Table, read_table
from simroute.notes import warn

_CAR_USES = {"all", "auto", "car", "sov", "hov", "hov2", "hov3+", "truck"}


def read_gmns(folder: Path, options: LinkOptions) -> TableNetwork:
    """Read the links that cars may use. Capacity is per lane, and an undirected link runs both ways."""
    links = _car_links(read_table(folder / "link.csv", LINK_COLUMNS, ["from", "to"], rows_are="links"))
    units = {"time": "min"}  # of the VDF_fftt columns
    if (folder / "config.csv").exists():
        config = read_table(folder / "config.csv", {"length": "long_length"}, ["length"])
        units |= {name: config.cells(name)[0] for name in ("length", "speed") if config.filled(name)}
    if links.filled("vdf_cap1"):
        capacity = links.numbers("vdf_cap1")
    else:
        capacity = links.numbers("capacity") * np.maximum(links.numbers("lanes", default=1.0), 1)
    read = network_from_table(links, options, units, capacity)
    if not (folder / "node.csv").exists():
        return read
    nodes = read_nodes(folder / "node.csv")
    zones: dict[str, list[int]] = {}
    if "zone" in nodes:
        for node, zone in zip(nodes.ids("node"), nodes.cells("zone"), strict=True):
            if zone and node in read.network.node_index:
                zones.setdefault(plain_id(zone), []).append(read.network.node_index[node])
    network = with_coordinates(read.network, nodes)
    return replace(read, network=network, zones={zone: members[0] for zone, members in zones.items()})


def _car_links(table: Table) -> Table:
    uses = table.cells("allowed_uses") if "allowed_uses" in table else [""] * len(table)
    directed = table.cells("directed") if "directed" in table else [""] * len(table)
    tail, head = table.column("from"), table.column("to")
    rows, lines, closed = [], [], 0
    for row, line, use, one_way in zip(table.rows, table.lines, uses, directed, strict=True):
        if use and not _CAR_USES & set(use.lower().replace(",", " ").replace(";", " ").split()):
            closed += 1
            continue
        rows.append(row)
        lines.append(line)
        if plain_id(one_way.lower()) in ("0", "false", "no"):
            back = list(row)
            back[tail], back[head] = row[head], row[tail]
            if "link" in table:
                back[table.column("link")] += ":reverse"
            if table.filled("grade") and (grade := row[table.column("grade")]):
                back[table.column("grade")] = grade[1:] if grade.startswith("-") else "-" + grade.lstrip("+")
            rows.append(back)
            lines.append(line)
    if closed:
        warn(f"{table.source}: left out {closed} links whose allowed_uses exclude cars.")
    return replace(table, rows=rows, lines=lines)
