"""Demand as a list of cells, and the CSV forms of it: one row per pair, or a square matrix."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from pathlib import Path

import numpy as np

from simroute.errors import InputError, suggest
from simroute.formats.csv_input import find_table, read_table
from simroute.formats.numbers import plain_id
from simroute.formats.table import Table, header_key, is_margin
from simroute.formats.text import EmptyFileError, read_text
from simroute.model.basics.arrays import Floats, Ints
from simroute.model.basics.limits import check_limit
from simroute.model.settings import parse_rate

DEMAND_COLUMNS = {
    "origin": "origin o orig from o_zone_id orig_taz origin_id origin_zone from_zone from_taz from_node source"
    " from_node_id o_node_id origin_node",
    "destination": "destination d dest to d_zone_id dest_taz destination_id destination_zone to_zone to_taz"
    " to_node target to_node_id d_node_id destination_node",
    "flow": "flow demand volume trips total count ton vehicles value",
    "penetration": "penetration cav_share gamma",
}
# Columns that divide the demand into parts, which are not meant to be driven in the same hour or by the same vehicles.
_PARTS = (
    "period time_period demand_period time_of_day hour time begin start_time departure_time mode agent_type"
    " vehicle_type class use"
)

_NEITHER_FORM = (
    "found neither a header with origin, destination and flow, "
    "nor a matrix with the same zone ids along its top and down its side"
)


@dataclass(frozen=True, eq=False)
class Cells:
    """Flows between named zones, as a file lists them. `place` says where a cell stands.

    With `between_nodes`, the file says that its ids are those of nodes.
    """

    origins: Sequence[str]
    destinations: Sequence[str]
    flow: Floats
    place: Callable[[int], str]
    penetration: Floats | None = None
    between_nodes: bool = False

    def located(self, zones: Mapping[str, int]) -> tuple[Ints, Ints]:
        """Each cell's origin and destination in `zones`. An unknown zone is an error only where it has flow."""
        ends = []
        for names in (self.origins, self.destinations):
            nodes = np.fromiter(map(zones.get, names, repeat(-1)), np.int64, len(names))
            if np.any(unknown := (nodes < 0) & (self.flow > 0)):
                cell = int(unknown.argmax())
                hint = suggest(names[cell], zones)
                raise InputError(f"{self.place(cell)}: the network has no zone '{names[cell]}'. {hint}")
            ends.append(nodes)
        return ends[0], ends[1]


def read_demand_table(path: Path) -> Cells:
    """Read a CSV with a row per pair, or a matrix with origins down its side."""
    text = read_text(path)
    check_limit("pairs", text.count("\n") - 1, path)
    table = find_table(path, text, DEMAND_COLUMNS, lambda row: "origin" in row and "destination" in row)
    if table is not None:
        return cells_from_table(table)
    with suppress(EmptyFileError):  # the last row of numbers may look like a header
        table = find_table(path, text, {}, partial(_heads_matrix, text=_folded(text)))
    if table is None:
        raise InputError(f"{path}: {_NEITHER_FORM}")
    return _cells_from_matrix(table)


def cells_from_table(table: Table) -> Cells:
    """Cells from a table with a row per pair."""
    shares = _shares(table) if table.filled("penetration") else None
    parts = [name for name in _PARTS.split() if name in table and len(set(table.cells(name))) > 1]
    table.note_unread(parts, "all rows are taken for cars in the same hour")
    between_nodes = "node" in header_key(table.header[table.column("origin")])
    ends = table.ids("origin"), table.ids("destination")
    return Cells(*ends, table.numbers("flow"), table.place, shares, between_nodes)


def read_penetration_table(path: Path) -> Cells:
    """Read a CSV of origin, destination and penetration."""
    table = read_table(path, DEMAND_COLUMNS, ["origin", "destination", "penetration"])
    return Cells(table.ids("origin"), table.ids("destination"), np.ones(len(table)), table.place, _shares(table))


def _shares(table: Table) -> Floats:
    cells = enumerate(table.cells("penetration"))
    return np.array([parse_rate(cell.replace(",", "."), table.place(row, "penetration")) for row, cell in cells])


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def _heads_matrix(row: Table, text: str) -> bool:
    """Whether the row's zones come up again, as they would down the side. A title's words do not."""
    zones = [_folded(cell) for cell in row.header if cell and not is_margin(cell)][:6]
    return len(set(zones)) == len(zones) > 1 and sum(text.count(zone) > 1 for zone in zones) >= max(len(zones) / 2, 2)


def _cells_from_matrix(table: Table) -> Cells:
    top = [_folded(plain_id(cell)) for cell in table.header]

    def zones_named(column: int) -> int:
        return len({_folded(plain_id(cell)) for cell in table.cells(column) if cell}.intersection(top))

    # Flows can look like zone ids, so of equally good columns the first is the side.
    side = max(range(len(top)), key=zones_named)
    origins = table.ids(side)
    rows = [row for row, origin in enumerate(origins) if not is_margin(origin)]
    spelling = {_folded(origin): origin for origin in origins}
    columns = [
        column
        for column, name in enumerate(top)
        if column != side
        and not is_margin(name)
        and (name in spelling or any(c[:1].isdigit() for c in table.cells(column)))
    ]
    # A list of pairs without a header has its zones down the side too, but repeated, and one in the corner.
    listed = len(set(origins)) < len(origins) or (top[side] in spelling and top[side] != "0")
    if listed or 2 * zones_named(side) <= max(len(columns), 2):
        raise InputError(f"{table.source}: {_NEITHER_FORM}")
    names = [plain_id(table.header[column]) for column in columns]
    destinations = [name if name in origins else spelling.get(_folded(name), name) for name in names]
    check_limit("pairs", len(rows) * len(columns), table.source)
    flow = np.column_stack([table.numbers(column, default=0.0) for column in columns])[rows]
    return Cells(
        [origins[row] for row in rows for _ in columns],
        destinations * len(rows),
        flow.ravel(),
        lambda cell: table.place(rows[cell // len(columns)], columns[cell % len(columns)]),
    )
