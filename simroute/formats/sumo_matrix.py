"""The matrix formats that SUMO's od2trips reads: VISUM's O and V, and Amitran."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from simroute.errors import InputError
from simroute.formats.demand_table import Cells
from simroute.formats.numbers import parse_number, parse_numbers
from simroute.formats.text import read_text
from simroute.formats.xml_file import Element
from simroute.model.basics.limits import check_limit


@dataclass(frozen=True)
class Matrix:
    """An origin-destination matrix of the vehicles that leave between two times."""

    cells: Cells
    begin_s: float
    end_s: float
    vehicle_type: str | None = None


def read_visum_matrix(path: Path) -> Matrix:
    """Read a file that starts with ``$O`` or ``$V``."""
    numbered = enumerate(read_text(path).split("\n"), start=1)
    lines = [(number, line.split()) for number, line in numbered if line.strip() and not line.lstrip().startswith("*")]
    kind = lines[0][1][0].upper().split(";")[0] if lines else ""
    if kind[:2] not in ("$O", "$V"):
        raise InputError(f"{path}: a matrix starts with $O or $V")
    # A later line with '$' opens another section, such as the zones' names.
    stop = next((i for i, (_, words) in enumerate(lines) if i and words[0].startswith("$")), len(lines))
    head = 4 if "M" in kind else 3
    if stop < head or len(lines[head - 2][1]) < 2:
        raise InputError(f"{path}: expected a line with the from-time and to-time, then one with the factor")
    begin, end = (_clock(word, f"{path}, line {lines[head - 2][0]}") for word in lines[head - 2][1][:2])
    if end <= begin:
        raise InputError(f"{path}, line {lines[head - 2][0]}: the to-time must be after the from-time")
    factor = parse_number(lines[head - 1][1][0], f"{path}, line {lines[head - 1][0]}")
    body = lines[head:stop]
    if kind[1] == "O":
        for number, words in body:
            if len(words) != 3:
                raise InputError(f"{path}, line {number}: expected origin, destination and a number of vehicles")
        origins, destinations = [words[0] for _, words in body], [words[1] for _, words in body]
        counts = [(number, words[2]) for number, words in body]
    else:
        values = [(number, word) for number, words in body for word in words]
        size = int(parse_number(values[0][1], f"{path}, line {values[0][0]}")) if values else 0
        check_limit("pairs", size**2, path)
        if len(values) != 1 + size + size**2:
            raise InputError(f"{path}: expected {size} zone names and {size**2} cells. Is the file cut short?")
        zones = [word for _, word in values[1 : size + 1]]
        origins, destinations, counts = [zone for zone in zones for _ in zones], zones * size, values[size + 1 :]

    def place(cell: int) -> str:
        return f"{path}, line {counts[cell][0]}"

    cells = Cells(origins, destinations, parse_numbers([word for _, word in counts], place) * factor, place)
    return Matrix(cells, begin, end, lines[1][1][0] if "M" in kind else None)


def _clock(text: str, place: str) -> float:
    """Convert hours.minutes to seconds: 7.30 is half past seven."""
    hours, _, minutes = text.partition(".")
    if parse_number(minutes or "0", place) >= 60 or parse_number(hours, place) > 1e6:
        raise InputError(f"{place}: '{text}' is not hours.minutes, as in 7.30 for half past seven")
    return float(hours) * 3600 + float(minutes or "0") * 60


def amitran_intervals(actor: Element) -> Iterator[Element]:
    """Convert Amitran's ``actorConfig`` to intervals of tazRelations, which keep their places in the file."""
    for time_slice in actor.children("timeSlice"):
        begin_ms, duration_ms = time_slice.number("startTime"), time_slice.number("duration")
        time_slice.attrib |= {"begin": str(begin_ms / 1000), "end": str((begin_ms + duration_ms) / 1000)}
        time_slice.tag, time_slice.attrib["id"] = "interval", actor.get("id", "")
        for pair in time_slice.children("odPair"):
            pair.attrib |= {"from": pair.need("origin"), "to": pair.need("destination"), "count": pair.need("amount")}
            pair.tag = "tazRelation"
        yield time_slice
