"""CSV text from columns."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

# A leading minus alone is left, since SUMO names half its edges so. It cannot call anything.
FORMULA = re.compile(r"'*([=+@\t\r]|-.*[(!=]|-[\d.]+[-+*/^])", re.DOTALL)
# The csv module quotes the characters of its line ending. Some spreadsheets would split a cell at a semicolon.
_QUOTED = ";\r\n"


def table_text(columns: Mapping[str, Sequence[Any]]) -> str:
    """Format columns as CSV. Missing numbers are blank, and text that a spreadsheet would run gets an apostrophe."""
    return _lines([map(_cell, columns)]) + row_lines(columns)


def row_lines(columns: Mapping[str, Sequence[Any]]) -> str:
    """Format columns as `table_text` does, without the header."""
    return _lines(zip(*(map(_cell, values) for values in columns.values()), strict=True))


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    lines: list[str] = []
    csv.writer(SimpleNamespace(write=lines.append), lineterminator=_QUOTED).writerows(rows)
    return "".join(line.removesuffix(_QUOTED) + "\n" for line in lines)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if FORMULA.match(value) else value
    return value if value == value else None
