"""Numbers and ids as people write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from simroute.errors import InputError
from simroute.model.basics.arrays import Floats

LARGEST = 1e30

_DOUBTFUL = re.compile(r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$", re.MULTILINE)
# The numbers that can be read only with this decimal mark, as 2.5 and 1,000,000 can with a point.
_UNAMBIGUOUS = {
    mark: re.compile(
        rf"^(?=.*\d)(?!{_DOUBTFUL.pattern})[-+]?"
        rf"((\d{{1,3}}([{other}]\d{{3}})+|\d*)[{mark}]\d*([eE][-+]?\d+)?|\d{{1,3}}([{other}]\d{{3}}){{2,}})$",
        re.MULTILINE,
    )
    for mark, other in (".,", ",.")
}
_GROUP_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_NARROWED = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # as East Asian keyboards type ASCII
_WHOLE = re.compile(r"(\d+)[.,]0+")


def parse_number(text: str, place: str, *, signed: bool = False) -> float:
    """Parse one finite number, which must not be negative unless `signed`."""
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
    """Parse many numbers at once. `place` is called only for a wrong one."""
    try:
        values = np.fromiter(map(float, texts), float, len(texts))
        if np.all((values >= (-LARGEST if signed else 0)) & (values <= LARGEST)):
            return values
    except ValueError:
        pass
    return np.array([parse_number(text, place(row), signed=signed) for row, text in enumerate(texts)])


def _tidy(text: str) -> str:
    if not text.isascii():
        text = text.translate(_NARROWED).replace("\u2212", "-")
    return _GROUP_SPACE.sub("", text)


def decimal_marks(cells: Iterable[str]) -> list[str]:
    """Return the decimal marks that some of the cells unambiguously use."""
    text = _tidy("\n".join(cells))
    return [mark for mark, proof in _UNAMBIGUOUS.items() if proof.search(text)]


def plain_numbers(texts: list[str], mark_for: Callable[[int], str]) -> list[str]:
    """Rewrite a spreadsheet's numbers for `float`. `mark_for` gives the decimal mark of a row such as 1.234."""
    joined = _tidy("\n".join(texts))
    doubtful = _DOUBTFUL.search(joined)
    usual = mark_for(min(joined.count("\n", 0, doubtful.start()), len(texts) - 1)) if doubtful else "."
    if usual == "." and not re.search(r"[^0-9eE+.\n-]|\.\d*\.", "\n".join(texts)):
        return texts

    def plain(text: str) -> str:
        for mark in usual if _DOUBTFUL.fullmatch(text) else decimal_marks([text]):
            return text.replace("," if mark == "." else ".", "").replace(",", ".")
        return text

    return [plain(_tidy(text)) for text in texts]


def loose_id(name: str) -> str:
    """Normalise an id against typing slips: its letters' case and width, a final dot and a thousands separator."""
    name = _tidy(name).casefold().rstrip(".")
    return re.sub("[.,]", "", name) if _DOUBTFUL.fullmatch(name) else name


def plain_id(text: str) -> str:
    """Return an id as it is written, but without the zero decimals that pandas or a spreadsheet gave it.

    >>> [plain_id(text) for text in ("7.0", "7.00000", "7.50", "07", "7,000")]
    ['7', '7', '7.50', '07', '7,000']
    """
    if re.fullmatch(r"\d{1,3}([\u00a0\u202f]\d{3})+", text):  # only a spreadsheet groups digits by these spaces
        return "".join(text.split())
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole and not _DOUBTFUL.fullmatch(text) else unicodedata.normalize("NFC", text)
