"""A table of text whose columns are found by their usual names, and read as ids, flags or numbers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import compress
from operator import itemgetter
from typing import Any

import numpy as np

from simroute.errors import InputError, listing
from simroute.formats.numbers import decimal_marks, loose_id, parse_numbers, plain_id, plain_numbers
from simroute.model.basics.arrays import Floats
from simroute.model.basics.units import UNITS, unit_key, unit_size

Aliases = Mapping[str, str]
"""Our name for each column, and its usual names, space-separated, the preferred first."""

_WITH_UNITS = (
    "time",
    "length",
    "speed",
    "capacity",
    "link_capacity",
    "grade",
    "flow",
    "x",
    "y",
    "penalty",
    "begin",
    "end",
)
# The columns that show which decimal mark a table has. Ids and other text never do.
_NUMERIC = (*_WITH_UNITS, "b", "power")
# The columns that have one unit only, and the quantity that says how it is spelled.
_FIXED_UNITS = {"flow": "flow", "link_capacity": "flow", "capacity": "capacity", "grade": "grade"}
# What programs and spreadsheets write where they have no value.
_NO_ID = re.compile(r"|NaN|nan|inf|NULL|null|#?[Nn]/[Aa]|#[A-Z/0]+[!?]")
FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(("0", "false", "f", "no", "n"), False)


def header_key(cell: str) -> str:
    """Return a column's name without case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "_", cell.lower() if cell.isascii() else loose_id(cell)).strip("_")


def is_margin(cell: str) -> bool:
    """Tell whether a cell labels the totals that a spreadsheet adds."""
    return header_key(cell) in ("total", "sum", "grand_total")


@lru_cache(maxsize=2**16)
def _unit_after(alias: str, cell: str, has_unit: bool) -> str | None:
    """Return what follows `alias` in a column's name if that is nothing, a unit or in brackets, and else None."""
    name, *brackets = re.split(r"[(\[]", cell, maxsplit=1)
    letters = "_?".join(alias.replace("_", ""))
    if re.fullmatch(letters, header_key(cell)):
        return ""
    found = re.fullmatch(f"{letters}(?:_(.+))?", header_key(re.sub("(?<=[a-z])(?=[A-Z])", "_", name)))
    if found and found[1]:
        return found[1] if has_unit and any(unit_key(found[1]) in sizes for sizes in UNITS.values()) else None
    return "".join(brackets).strip(")] ") if found else None


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of text under a header, with the line that each came from.

    Attributes
    ----------
    used, numeric
        The columns that were read so far, and those read as numbers. Tables made from this one share them.
    all_rows
        The rows before any was left out.
    """

    source: object
    header: list[str]
    rows: list[list[str]]
    lines: Sequence[int]
    aliases: Aliases
    delimiter: str = ","
    row_word: str = "line"
    used: set[int] = field(default_factory=set)
    numeric: set[int] = field(default_factory=set)
    all_rows: Sequence[list[str]] = ()

    @classmethod
    def from_records(cls, source: object, records: Sequence[Mapping[str, Any]], aliases: Aliases) -> "Table":
        """Build a table from a scenario file's inline rows."""
        header = list(dict.fromkeys(key for record in records for key in record))
        rows = [[str(record.get(key, "")) for key in header] for record in records]
        return cls(source, header, rows, range(1, len(rows) + 1), aliases, row_word="entry")

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str | int) -> bool:
        return isinstance(name, int) or self._find(name) is not None

    @property
    def unused(self) -> list[int]:
        """The columns that nothing has read."""
        return [column for column in range(len(self.header)) if column not in self.used]

    def filled(self, name: str) -> bool:
        """Tell whether the column exists and has any value. An empty one is marked as read."""
        return any(self.peek(name)) or (name in self and any(self.cells(name)))

    def _find(self, name: str) -> tuple[int, str] | None:
        """Find the column with the best name, and its unit. For a column with no unit, brackets are a last resort."""
        has_unit = name in _WITH_UNITS
        found = sorted(
            (bool(unit) and not has_unit, rank, bool(unit), column, unit)
            for rank, alias in enumerate(self.aliases.get(name, name).split())
            for column, cell in enumerate(self.header)
            if (unit := _unit_after(alias, cell, has_unit)) is not None
        )
        if not found:
            return None
        *merit, column, unit = found[0]
        for *rival, other, its_unit in found[1:2]:
            # The same quantity in two units, as in length_km and length_mi, is no conflict.
            if rival == merit and (unit == its_unit or unit_key(unit) not in UNITS.get(name, ())):
                both = f"'{self.header[column]}' and '{self.header[other]}'"
                raise InputError(f"{self.source}: two columns may be the {name}: {both}. Rename or delete one")
        return column, unit

    def column(self, name: str | int) -> int:
        """Return the position of a column that must exist."""
        if isinstance(name, int):
            return name
        if (found := self._find(name)) is None:
            known = listing(self.aliases.get(name, name).split(), most=8)
            raise InputError(f"{self.source}: no {name} column (one of: {known}) among {listing(self.header, most=12)}")
        return found[0]

    def unit(self, name: str) -> str | None:
        """Return the unit in a column's name, as in ``length_km`` or ``Length (km)``, or None."""
        return (self._find(name) or (0, ""))[1] or None

    def place(self, row: int | None, name: str | int | None = None) -> str:
        """Describe where a row, a column or a cell is, for a message."""
        line = "" if row is None else f", {self.row_word} {self.lines[row]}"
        return f"{self.source}{line}" + ("" if name is None else f", column '{self.header[self.column(name)]}'")

    def peek(self, name: str | int) -> list[str]:
        """Return a column's text, blank if it is absent, without marking it as read."""
        return list(map(itemgetter(self.column(name)), self.rows)) if name in self else [""] * len(self)

    def cells(self, name: str | int) -> list[str]:
        """Return a column's text, blank if it is absent, and mark it as read."""
        if name in self:
            self.used.add(self.column(name))
        return self.peek(name)

    def ids(self, name: str | int) -> list[str]:
        """Read a column of ids, none of which may be blank."""
        cells = self.cells(name)
        plain = {cell: plain_id(cell) for cell in dict.fromkeys(cells)}
        for cell in filter(_NO_ID.fullmatch, plain):
            raise InputError(f"{self.place(cells.index(cell), name)}: the value is missing" + f" ({cell})" * bool(cell))
        return list(map(plain.__getitem__, cells))

    def flags(self, name: str, *, default: bool) -> list[bool]:
        """Read a column of true and false, which may be absent or have blanks."""
        cells = self.cells(name)
        meanings = {cell: FLAGS.get(plain_id(cell.lower())) if cell else default for cell in dict.fromkeys(cells)}
        for cell in (cell for cell, meaning in meanings.items() if meaning is None):
            raise InputError(f"{self.place(cells.index(cell), name)}: '{cell[:40]}' is neither true nor false")
        return [bool(meanings[cell]) for cell in cells]

    def take(self, wanted: Iterable[Any]) -> "Table":
        """Return the table with only the rows whose flag is true."""
        flags = list(wanted)
        rows, lines = list(compress(self.rows, flags)), list(compress(self.lines, flags))
        return replace(self, rows=rows, lines=lines, all_rows=self.all_rows or self.rows)

    def naming(self, **aliases: str) -> "Table":
        """Return the table with other aliases for these columns."""
        return replace(self, aliases={**self.aliases, **aliases})

    def with_cells(self, name: str, cells: Sequence[str]) -> "Table":
        """Return the table with one column replaced or added."""
        header = self.header if name in self else [*self.header, self.aliases.get(name, name).split()[0]]
        column = self.column(name) if name in self else len(self.header)
        rows = [[*row[:column], cell, *row[column + 1 :]] for row, cell in zip(self.rows, cells, strict=True)]
        return replace(self, header=header, rows=rows)

    def refuse(self, names: str, cause: str, harmless: str = r"0*[.,]?0*") -> None:
        """Refuse a value in these columns that would change the result: any but a blank or a `harmless` one."""
        for name in filter(self.__contains__, names.split()):
            cells = self.cells(name)
            for cell in (cell for cell in dict.fromkeys(cells) if cell and not re.fullmatch(harmless, cell, re.I)):
                raise InputError(f"{self.place(cells.index(cell), name)}: '{cell[:40]}' {cause}")

    def _decimal_mark(self, column: int, row: int) -> str:
        """Infer the decimal mark from the numeric columns. If none shows it, a comma-separated file has points."""
        columns = self.numeric | {self.column(name) for name in _NUMERIC if name in self.aliases and name in self}
        marks = decimal_marks(row[c] for row in self.all_rows or self.rows for c in columns if c < len(row))
        if len(marks) == 1 or (not marks and self.delimiter == ","):
            return marks[0] if marks else "."
        raise InputError(
            f"{self.place(row, column)}: '{self.rows[row][column]}' may be a decimal or have a thousands separator. "
            "Save the file without separators, with commas between columns and a decimal point"
        )

    def numbers(self, name: str | int, *, default: float | None = None, signed: bool = False) -> Floats:
        """Read a column of numbers. With a `default` it may be absent or have blanks."""
        if default is not None and name not in self:
            return np.full(len(self), default)
        column = self.column(name)
        if isinstance(name, str) and name in _FIXED_UNITS and (unit := self.unit(name)):
            advice = f"Give it in {'percent' if name == 'grade' else 'veh/h'}, and rename the column"
            unit_size(_FIXED_UNITS[name], unit, self.place(None, column), advice)
        self.numeric.add(column)
        cells = self.cells(column)
        texts = cells if default is None else [cell or "0" for cell in cells]
        plain = plain_numbers(texts, partial(self._decimal_mark, column))
        values = parse_numbers(plain, lambda row: self.place(row, column), signed=signed)
        return values if default is None else np.where([bool(cell) for cell in cells], values, default)
