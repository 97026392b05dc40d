"""Demand as a list of cells, and the CSV forms of it: one row per pair, or a square matrix."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from simroute.errors import InputError
from simroute.formats.csv_input import NoRowsError, find_table, read_table
from simroute.formats.numbers import loose_id, plain_id
from simroute.formats.reading import PERIOD_NAMES, chosen_rows
from simroute.formats.table import Table, header_key, is_margin
from simroute.formats.text import read_text
from simroute.model.basics.arrays import Floats
from simroute.model.basics.limits import check_limit
from simroute.model.options.checks import parse_rate

DEMAND_COLUMNS = {
    "origin": "origin o orig from o_zone_id orig_taz origin_id origin_zone from_zone from_taz from_node source"
    " from_node_id o_node_id origin_node",
    "destination": "destination d dest to d_zone_id dest_taz destination_id destination_zone to_zone to_taz"
    " to_node target to_node_id d_node_id destination_node",
    "flow": "flow demand volume trips total count ton vehicles value",
    "penetration": "penetration cav_share gamma",
    "period": f"{PERIOD_NAMES} hour interval begin start_time departure_time time",
    "mode": "mode agent_type vehicle_type vehicle_class class use",
}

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


def read_demand_table(path: Path) -> Cells:
    """Read a CSV with a row per pair, or a matrix with origins down its side."""
    text = read_text(path)
    check_limit("pairs", text.count("\n") - 1, path)
    table = find_table(path, text, DEMAND_COLUMNS, lambda row: "origin" in row and "destination" in row)
    if table is not None:
        return cells_from_table(table)
    with suppress(NoRowsError):  # the last row of numbers may look like a header
        table = find_table(path, text, {}, partial(_is_matrix_header, text=plain_id(text).casefold()))
    if table is None:
        raise InputError(f"{path}: {_NEITHER_FORM}")
    return _cells_from_matrix(table)


def cells_from_table(table: Table) -> Cells:
    """Read the demand from a table with a row per pair."""
    table = chosen_rows(table)
    undriven = "walk|ped|foot|bike|bicycle|cycl|transit|rail"
    table.refuse("mode", "is no mode that drives. Choose another with --mode", harmless=f"(?!{undriven}).*")
    shares = _shares(table) if table.filled("penetration") else None
    between_nodes = "node" in header_key(table.header[table.column("origin")])
    cells = Cells(
        table.ids("origin"), table.ids("destination"), table.numbers("flow"), table.place, shares, between_nodes
    )
    # Whatever tells a pair's rows apart may be a period or a mode by another name.
    for column in table.unused:
        first: dict[tuple[str, ...], str] = {}
        keys = zip(cells.origins, cells.destinations, table.peek("period"), table.peek("mode"), strict=True)
        for row, (key, cell) in enumerate(zip(keys, table.peek(column), strict=True)):
            if first.setdefault(key, cell) != cell:
                raise InputError(
                    f"{table.place(row, column)}: the pair has a row for '{first[key]}' and one for '{cell}'. To "
                    "choose between them, call the column period or mode. To add them up, delete it"
                )
    return cells


def read_penetration_table(path: Path) -> Cells:
    """Read a CSV of origin, destination and penetration."""
    table = chosen_rows(read_table(path, DEMAND_COLUMNS, ["origin", "destination", "penetration"]))
    table.cells("recruits")  # recruit writes it beside the shares, and it follows from them
    return Cells(table.ids("origin"), table.ids("destination"), np.ones(len(table)), table.place, _shares(table))


def _shares(table: Table) -> Floats:
    cells = enumerate(table.cells("penetration"))
    return np.array([parse_rate(cell.replace(",", "."), table.place(row, "penetration")) for row, cell in cells])


def _is_matrix_header(row: Table, text: str) -> bool:
    """Tell whether the row's zones come up again, as they would down a matrix's side. A title's words do not."""
    zones = [plain_id(cell).casefold() for cell in row.header if cell and not is_margin(cell)][:6]
    return len(set(zones)) == len(zones) > 1 and sum(text.count(zone) > 1 for zone in zones) >= max(len(zones) / 2, 2)


def _cells_from_matrix(table: Table) -> Cells:
    top = [loose_id(plain_id(cell)) for cell in table.header]

    def zones_named(column: int) -> int:
        return len({loose_id(plain_id(cell)) for cell in table.peek(column) if cell}.intersection(top))

    # Flows can look like zone ids, so of equally good columns the first is the side.
    side = max(range(len(top)), key=zones_named)
    origins = table.ids(side)
    rows = [row for row, origin in enumerate(origins) if not is_margin(origin)]
    spelling = {loose_id(origin): origin for origin in origins}
    columns = [
        column
        for column, name in enumerate(top)
        if column != side
        and not is_margin(name)
        and (name in spelling or any(c[:1].isdigit() for c in table.peek(column)))
    ]
    # A list of pairs without a header has its zones down the side too, but repeated, and one in the corner.
    listed = len(set(origins)) < len(origins) or (top[side] in spelling and top[side] != "0")
    if listed or 2 * zones_named(side) <= max(len(columns), 2):
        raise InputError(f"{table.source}: {_NEITHER_FORM}")
    names = [plain_id(table.header[column]) for column in columns]
    destinations = [name if name in origins else spelling.get(loose_id(name), name) for name in names]
    check_limit("pairs", len(rows) * len(columns), table.source)
    table.numeric.update(columns)
    flow = np.column_stack([table.numbers(column, default=0.0) for column in columns])[rows]
    return Cells(
        [origins[row] for row in rows for _ in columns],
        destinations * len(rows),
        flow.ravel(),
        lambda cell: table.place(rows[cell // len(columns)], columns[cell % len(columns)]),
    )
