"""CSV files, as users save them: the delimiter, the header and the rows."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from simroute.errors import InputError, listing
from simroute.formats.csv_output import FORMULA
from simroute.formats.reading import register_table
from simroute.formats.table import Aliases, Table, is_margin
from simroute.formats.text import read_text
from simroute.model.basics.limits import check_limit

HEADER_WITHIN = 50

Row = tuple[int, list[str]]


class NoRowsError(InputError):
    """The error for a table that has only its header."""


def _rows(text: str, delimiter: str, source: Path) -> Iterator[Row]:
    lines = io.StringIO(text if delimiter != " " else re.sub(r"[ \t]+", " ", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for raw in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in raw]
            if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
                yield reader.line_num, [_unguarded(cell) if cell[:1] in ("'", "=") else cell for cell in cells]
    except csv.Error as error:
        raise InputError(f"{source}, line {reader.line_num}: {error}. Is a quote left open?") from None


def _unguarded(cell: str) -> str:
    """Remove what keeps a spreadsheet from taking text for a number or a formula."""
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if cell[0] == "'" and FORMULA.match(cell) else cell


def find_table(path: Path, text: str, aliases: Aliases, is_header: Callable[[Table], bool]) -> Table | None:
    """Return the table under the first row that `is_header` accepts, trying each delimiter, or None."""
    for delimiter in ",;\t| ":
        rows = _rows(text, delimiter, path)
        for _, header in islice(rows, HEADER_WITHIN):
            while header[-1] in ("", ";") and len(header) > 1:
                header.pop()
            if is_header(empty := Table(path, header, [], [], aliases, delimiter)):
                table = _fill(empty, rows)
                register_table(empty)
                return table
    return None


def _fill(empty: Table, rows: Iterable[Row]) -> Table:
    width, body, lines, short_rows = len(empty.header), [], [], []
    for line, cells in rows:
        if cells[:width] == empty.header or (cells[1:2] == [""] and is_margin(cells[0])):
            continue
        if len(cells) > width and any(cell not in ("", ";") for cell in cells[width:]):
            raise InputError(
                f"{empty.source}, line {line}: more values than the header's {width} columns. "
                f"Does a value hold an unquoted '{empty.delimiter}'?"
            )
        body.append(cells + [""] * (width - len(cells)))
        lines.append(line)
        short_rows += [line] * (len(cells) < width)
    if not body:
        header = listing(empty.header)
        raise NoRowsError(f"{empty.source}: there are no rows under what looks like the header: {header}")
    if short_rows == lines[-1:] and len(lines) > 1:
        raise InputError(f"{empty.source}, line {lines[-1]}: fewer values than the header has. Is the file cut short?")
    return replace(empty, rows=body, lines=lines)


def read_table(path: Path, aliases: Aliases, required: Sequence[str], *, rows_are: str = "pairs") -> Table:
    """Read a table that has the `required` columns. `rows_are` names the limit on its length."""
    text = read_text(path)
    check_limit(rows_are, text.count("\n") - 1, path)
    table = find_table(path, text, aliases, lambda row: all(name in row for name in required))
    if table is None:
        names = ", ".join(aliases.get(name, name).split()[0] for name in required)
        if text.lstrip().startswith("<"):
            raise InputError(f"{path}: this is XML, where a CSV with the columns {names} is needed")
        if closest := find_table(path, text, aliases, lambda row: any(name in row for name in required)):
            for name in required:
                closest.column(name)
        raise InputError(f"{path}: found no header row with the columns {names}")
    return table
