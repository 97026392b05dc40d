"""Node coordinates: a table of id, x and y, or GeoJSON points."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from simroute.errors import InputError
from simroute.formats.csv_input import read_table
from simroute.formats.numbers import loose_id
from simroute.formats.table import Table
from simroute.formats.text import read_text, suffix_of
from simroute.model.basics.units import DEGREE_M
from simroute.model.network import Network
from simroute.notes import warn

NODE_COLUMNS = {
    "node": "node node_id id n",
    "x": "x x_coord lon lng longitude",
    "y": "y y_coord lat latitude",
    "zone": "zone_id",
}
# Small planar coordinates look like degrees too. Real ones put a link's ends about its length apart.
DEGREE_TOLERANCE = 10.0


def read_nodes(path: Path) -> Table:
    """Read a file of node positions."""
    if suffix_of(path) not in (".geojson", ".json"):
        return read_table(path, NODE_COLUMNS, ["node", "x", "y"])
    try:
        records = [
            dict(zip("xy", feature["geometry"]["coordinates"], strict=False), node=feature["properties"]["id"])
            for feature in json.loads(read_text(path))["features"]
        ]
    except (json.JSONDecodeError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: expected GeoJSON points, each with an 'id' property ({error})") from None
    return Table.from_records(path, records, NODE_COLUMNS)


def with_coordinates(network: Network, nodes: Table, geographic: bool | None = None) -> Network:
    """Place the network's nodes. Unless told, judge from the link lengths whether they are in degrees."""
    rows = enumerate(zip(nodes.ids("node"), nodes.cells("x"), nodes.cells("y"), strict=True))
    row_of = {node: row for row, (node, x, y) in rows if x and y}
    alike = {loose_id(node): row for node, row in row_of.items()}
    row_of = {node: alike[key] for node in network.node_ids if (key := loose_id(node)) in alike} | row_of
    if missing := [node for node in network.node_ids if node not in row_of]:
        warn(f"{nodes.source}: node '{missing[0]}' has no position, so a computed layout is drawn instead.")
        return network
    points = np.column_stack([nodes.numbers(axis, default=0.0, signed=True) for axis in "xy"])
    points = points[[row_of[node] for node in network.node_ids]]
    if geographic is None:
        drawn = np.hypot(*(points[network.head] - points[network.tail]).T).sum() * DEGREE_M
        fits = 1 / DEGREE_TOLERANCE < drawn / max(network.length_m.sum(), 1e-9) < DEGREE_TOLERANCE
        geographic = bool(fits and np.all(np.abs(points) <= [180, 90]))
    return replace(network, coordinates=points, geographic=geographic)
