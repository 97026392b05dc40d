"""A table of text whose columns are found by their usual names, and read as ids, flags or numbers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from simroute.errors import InputError, listing
from simroute.formats.numbers import AMBIGUOUS, decimal_mark, loose_id, parse_numbers, plain_id, plain_numbers
from simroute.model.basics.arrays import Floats
from simroute.model.basics.units import UNITS
from simroute.notes import warn

Aliases = Mapping[str, str]
"""Our name for each column, and its usual names, space-separated, the preferred first."""

_UNIT_WORDS = {re.sub(r"\W", "_", word): word for sizes in UNITS.values() for word in sizes} | {"veh_h": "", "vph": ""}
_FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(("0", "false", "f", "no", "n"), False)


def header_key(cell: str) -> str:
    """A column's name without case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "_", cell.lower() if cell.isascii() else loose_id(cell)).strip("_")


def is_margin(cell: str) -> bool:
    """Whether a cell labels the sums that a spreadsheet adds."""
    return header_key(cell) in ("total", "sum", "grand_total")


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of text under a header, with the line that each came from."""

    source: object
    header: list[str]
    rows: list[list[str]]
    lines: Sequence[int]
    aliases: Aliases
    delimiter: str = ","
    row_word: str = "line"

    @classmethod
    def from_records(cls, source: object, records: Sequence[Mapping[str, Any]], aliases: Aliases) -> "Table":
        """A table from a scenario file's inline rows."""
        header = list(dict.fromkeys(key for record in records for key in record))
        rows = [[str(record.get(key, "")) for key in header] for record in records]
        return cls(source, header, rows, range(1, len(rows) + 1), aliases, row_word="entry")

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return self._find(name) is not None

    def filled(self, name: str) -> bool:
        """Whether the column exists and has any value."""
        return name in self and any(self.cells(name))

    def _find(self, name: str) -> tuple[int, str] | None:
        keys = [header_key(cell) for cell in self.header]
        for alias in self.aliases.get(name, name).split():
            for column, key in enumerate(keys):
                if key.replace("_", "") == alias.replace("_", ""):
                    unit = ""
                elif key.startswith(alias + "_") and key[len(alias) + 1 :] in _UNIT_WORDS:
                    unit = _UNIT_WORDS[key[len(alias) + 1 :]]
                else:
                    continue
                if keys.count(key) > 1:
                    raise InputError(f"{self.source}: two columns are called '{self.header[column]}'")
                return column, unit
        return None

    def column(self, name: str) -> int:
        """The position of a column that must exist."""
        found = self._find(name)
        if found is None:
            known = listing(self.aliases.get(name, name).split(), most=8)
            raise InputError(f"{self.source}: no {name} column (one of: {known}) among {listing(self.header, most=12)}")
        return found[0]

    def unit(self, name: str) -> str | None:
        """The unit in a column's name, as in ``length_km`` or ``Length (km)``."""
        return (self._find(name) or (0, ""))[1] or None

    def place(self, row: int, name: str | int | None = None) -> str:
        """Where a row, or one cell of it, is."""
        column = self.column(name) if isinstance(name, str) else name
        cell = "" if column is None else f", column '{self.header[column]}'"
        return f"{self.source}, {self.row_word} {self.lines[row]}{cell}"

    def cells(self, name: str | int) -> list[str]:
        """A column's text."""
        column = self.column(name) if isinstance(name, str) else name
        return [row[column] for row in self.rows]

    def ids(self, name: str | int) -> list[str]:
        """A column of node or zone ids, none of them blank."""
        cells = self.cells(name)
        if "" in cells:
            raise InputError(f"{self.place(cells.index(''), name)}: the value is missing")
        plain = {cell: plain_id(cell) for cell in set(cells)}
        return list(map(plain.__getitem__, cells))

    def flags(self, name: str, *, default: bool) -> list[bool]:
        """A column of true and false, which may be absent or have blanks."""
        cells = self.cells(name) if name in self else [""] * len(self)
        meanings = {cell: _FLAGS.get(plain_id(cell.lower())) if cell else default for cell in dict.fromkeys(cells)}
        for cell in (cell for cell, meaning in meanings.items() if meaning is None):
            raise InputError(f"{self.place(cells.index(cell), name)}: '{cell[:40]}' is neither true nor false")
        return [bool(meanings[cell]) for cell in cells]

    def take(self, rows: Sequence[int]) -> "Table":
        """Only these rows."""
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    def with_cells(self, name: str, cells: Sequence[str]) -> "Table":
        """The table with one column replaced or added."""
        header = self.header if name in self else [*self.header, self.aliases.get(name, name).split()[0]]
        column = self.column(name) if name in self else len(self.header)
        rows = [[*row[:column], cell, *row[column + 1 :]] for row, cell in zip(self.rows, cells, strict=True)]
        return replace(self, header=header, rows=rows)

    def note_unread(self, names: Iterable[str], outcome: str) -> None:
        """Say which of these columns hold more than blanks and zeros, although they are not read."""
        unread = [
            f"'{self.header[self.column(name)]}'"
            for name in names
            if name in self and any(cell.strip("0.,") for cell in self.cells(name))
        ]
        if unread:
            warn(f"{self.source}: the column {listing(unread)} is not read: {outcome}.")

    @cached_property
    def _mark(self) -> str | None:
        return decimal_mark(list(chain.from_iterable(self.rows)))

    def numbers(self, name: str | int, *, default: float | None = None, signed: bool = False) -> Floats:
        """A column of numbers. With a `default` it may be absent or have blanks."""
        if default is not None and isinstance(name, str) and name not in self:
            return np.full(len(self), default)
        cells = self.cells(name)
        plain = plain_numbers(cells if default is None else [cell or "0" for cell in cells], self._mark, self.delimiter)
        if AMBIGUOUS in plain:
            row = plain.index(AMBIGUOUS)
            raise InputError(
                f"{self.place(row, name)}: '{cells[row]}' may be a decimal or have a thousands separator. "
                "Save the file without separators, with commas between columns and a decimal point"
            )
        values = parse_numbers(plain, lambda row: self.place(row, name), signed=signed)
        return values if default is None else np.where([bool(cell) for cell in cells], values, default)
