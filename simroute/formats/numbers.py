"""Numbers and ids as people write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from simroute.errors import InputError
from simroute.model.basics.arrays import Floats

LARGEST = 1e30
AMBIGUOUS = "\0"

_GROUPED_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_DECIMAL_MARK = {
    ".": re.compile(r"[-+]?(\d{1,3}(,\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(\d{1,3}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?"),
}
_GROUP_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_NARROWED = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # as East Asian keyboards type ASCII
_NEITHER_MARK = bytes(set(range(1, 256)) - set(b".,"))
_WHOLE = re.compile(r"(\d+)[.,]0+")


def parse_number(text: str, place: str, *, signed: bool = False) -> float:
    """One finite number, not negative unless `signed`."""
    try:
        value = float(text)
    except ValueError:
        cause = f"'{text[:40]}' is not a number" if text.strip() else "the value is missing"
        raise InputError(f"{place}: {cause}") from None
    if not math.isfinite(value) or abs(value) > LARGEST:
        raise InputError(f"{place}: '{text[:40]}' is not a finite number")
    if value < 0 and not signed:
        raise InputError(f"{place}: {text[:40]} must not be negative")
    return value


def parse_numbers(texts: Sequence[str], place: Callable[[int], str], *, signed: bool = False) -> Floats:
    """Many numbers at once. `place` is asked only about a wrong one."""
    try:
        values = np.fromiter(map(float, texts), float, len(texts))
        if np.all((values >= (-LARGEST if signed else 0)) & (values <= LARGEST)):
            return values
    except ValueError:
        pass
    return np.array([parse_number(text, place(row), signed=signed) for row, text in enumerate(texts)])


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark that the cells prove, if they agree on one."""
    # Only a comma or two points can prove a comma. Of the other cells, one that proves a point is enough.
    marks = "\0".join(cells).encode(errors="replace").translate(None, _NEITHER_MARK)
    doubtful = cells if b"," in marks or b".." in marks else ()
    proven = {_proven_mark(cell) for cell in doubtful if "," in cell or cell.count(".") > 1} - {None}
    if any(_proven_mark(cell) == "." for cell in cells if "." in cell):
        proven.add(".")
    return proven.pop() if len(proven) == 1 else None


def _proven_mark(cell: str) -> str | None:
    number = _GROUP_SPACE.sub("", cell)
    if re.match(r"[-+]?0[.,]\d+$", number):
        return "." if "." in number else ","
    fitting = [mark for mark, pattern in _WITH_DECIMAL_MARK.items() if pattern.fullmatch(number)]
    return fitting[0] if len(fitting) == 1 else None


def plain_numbers(texts: list[str], mark: str | None, delimiter: str) -> list[str]:
    """`plain_number` of each. Most columns need no rewriting."""
    plain = b"0123456789eE+-" + b"." * (mark == ".")
    if not "".join(texts).encode(errors="replace").translate(None, plain):
        return texts
    return [plain_number(text, mark, delimiter) for text in texts]


def plain_number(text: str, mark: str | None, delimiter: str) -> str:
    """Rewrite a spreadsheet's number for `float`, or give AMBIGUOUS. `mark` is the file's decimal mark, if known."""
    if not text.isascii():
        text = text.translate(_NARROWED)
    if text.isdigit():
        return text
    text = _GROUP_SPACE.sub("", text).replace("\u2212", "-")
    if mark is None:
        if _GROUPED_OR_DECIMAL.fullmatch(text) and ("," in text or delimiter == ";"):
            return AMBIGUOUS
        mark = "." if _WITH_DECIMAL_MARK["."].fullmatch(text) else ","
    if not _WITH_DECIMAL_MARK[mark].fullmatch(text):
        return text
    return text.replace("," if mark == "." else ".", "").replace(",", ".")


def loose_id(name: str) -> str:
    """An id without what slips in typing change: the case and width of its letters, and a final dot."""
    return (name if name.isascii() else name.translate(_NARROWED)).casefold().rstrip(".")


def plain_id(text: str) -> str:
    """A node or zone id without the decimals that a spreadsheet gave it.

    >>> plain_id("7.00000"), plain_id("7.5")
    ('7', '7.5')
    """
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else unicodedata.normalize("NFC", text)
