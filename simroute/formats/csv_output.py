"""CSV text from columns."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

# A leading minus alone is left, since SUMO names half its edges so. It cannot call anything.
FORMULA = re.compile(r"'*([=+@\t\r]|-.*[(!=]|-[\d.]+[-+*/^])", re.DOTALL)
_FORMULA_STARTS, _QUOTED = frozenset("'=+@\t\r-"), '",;\r\n'
# Few enough that a block's text stays in the processor's cache.
_BLOCK_ROWS = 2000


def table_text(columns: Mapping[str, Sequence[Any]]) -> str:
    """CSV text. Missing numbers are blank, and text that a spreadsheet would run gets a leading apostrophe."""
    return ",".join(map(_cell, columns)) + "\n" + row_lines(columns)


def row_lines(columns: Mapping[str, Sequence[Any]]) -> str:
    """`table_text` without its header."""
    blocks = []
    for first in range(0, max(map(len, columns.values()), default=0), _BLOCK_ROWS):
        rows = zip(*(_cells(values[first : first + _BLOCK_ROWS]) for values in columns.values()), strict=True)
        blocks.append("\n".join([*map(",".join, rows), ""]))
    return "".join(blocks)


def _cells(values: Sequence[Any]) -> Sequence[str]:
    """Most columns are all numbers or all harmless text, which needs no look at each cell."""
    kinds = set(map(type, values))
    if kinds == {str}:
        joined = "".join(values)
        if not any(mark in joined for mark in _QUOTED) and _FORMULA_STARTS.isdisjoint([text[:1] for text in values]):
            return values
    elif kinds <= {int, float} and "nan" not in (written := list(map(repr, values))):
        return written
    return list(map(_cell, values))


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None or value != value else repr(value)
    if FORMULA.match(value):
        value = "'" + value
    return '"' + value.replace('"', '""') + '"' if any(mark in value for mark in _QUOTED) else value
