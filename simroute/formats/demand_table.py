"""Demand as a list of cells, and the CSV forms of it: one row per pair, or a square matrix."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simroute.errors import InputError, suggest
from simroute.formats.numbers import plain_id
from simroute.formats.table import Table, find_table, header_key, read_table
from simroute.formats.text import read_text
from simroute.model.arrays import Floats, Ints
from simroute.model.limits import check_limit
from simroute.model.settings import parse_rate

DEMAND_COLUMNS = {
    "origin": "origin o orig from o_zone_id orig_taz origin_id origin_zone from_zone from_taz from_node source",
    "destination": "destination d dest to d_zone_id dest_taz destination_id destination_zone to_zone to_taz"
    " to_node target",
    "flow": "flow demand volume trips total count ton vehicles value",
    "penetration": "penetration cav_share gamma",
}


@dataclass(frozen=True, eq=False)
class Cells:
    """Flows between named zones, as a file lists them. `place` says where a cell stands."""

    origins: Sequence[str]
    destinations: Sequence[str]
    flow: Floats
    place: Callable[[int], str]
    penetration: Floats | None = None

    def located(self, zones: Mapping[str, int]) -> tuple[Ints, Ints]:
        """Each cell's origin and destination in `zones`. An unknown zone is an error only where it has flow."""
        ends = []
        for names in (self.origins, self.destinations):
            nodes = np.fromiter((zones.get(name, -1) for name in names), np.int64, len(names))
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
    table = find_table(path, text, {}, lambda row: len(row.header) > 2 and _heads_matrix(row, text))
    if table is None:
        raise InputError(
            f"{path}: found neither the columns origin, destination and flow, "
            "nor a square matrix with the zone ids along its top and down its side"
        )
    return _cells_from_matrix(table)


def cells_from_table(table: Table) -> Cells:
    """Cells from a table with a row per pair."""
    shares = _shares(table) if table.filled("penetration") else None
    return Cells(table.ids("origin"), table.ids("destination"), table.numbers("flow"), table.place, shares)


def read_penetration_table(path: Path) -> Cells:
    """Read a CSV of origin, destination and penetration."""
    table = read_table(path, DEMAND_COLUMNS, ["origin", "destination", "penetration"])
    return Cells(table.ids("origin"), table.ids("destination"), np.ones(len(table)), table.place, _shares(table))


def _shares(table: Table) -> Floats:
    cells = enumerate(table.cells("penetration"))
    return np.array([parse_rate(cell.replace(",", "."), table.place(row, "penetration")) for row, cell in cells])


def _heads_matrix(row: Table, text: str) -> bool:
    """Whether the row's zones come up again, as they would down the side. A title's words do not."""
    zones = [cell for cell in row.header[1:] if cell and not _is_margin(cell)]
    return (
        len(set(zones)) == len(zones) > 1 and sum(text.count(zone) > 1 for zone in zones[:5]) > min(len(zones), 5) / 2
    )


def _is_margin(name: str) -> bool:
    return header_key(name) in ("total", "sum", "all", "grand_total")


def _cells_from_matrix(table: Table) -> Cells:
    side = next(column for column in range(len(table.header)) if any(table.cells(column)))
    columns = [column for column in range(side + 1, len(table.header)) if not _is_margin(table.header[column])]
    origins = table.ids(side)
    rows = [row for row, origin in enumerate(origins) if not _is_margin(origin)]
    destinations = [plain_id(table.header[column]) for column in columns]
    if not set(origins) & set(destinations) and not all(name.isdigit() for name in destinations):
        raise InputError(f"{table.source}: the zones along the top of the matrix are not those down its side")
    check_limit("pairs", len(rows) * len(columns), table.source)
    flow = np.column_stack([table.numbers(column, default=0.0) for column in columns])[rows]
    return Cells(
        [origins[row] for row in rows for _ in columns],
        destinations * len(rows),
        flow.ravel(),
        lambda cell: table.place(rows[cell // len(columns)], columns[cell % len(columns)]),
    )
