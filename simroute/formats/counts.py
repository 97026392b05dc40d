"""Files of traffic counts: SUMO's edgeData, edgeRelation and induction loop output, and CSV."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from simroute.errors import InputError
from simroute.formats.csv_input import read_table
from simroute.formats.numbers import plain_id
from simroute.formats.table import Table, header_key, is_margin
from simroute.formats.text import read_text
from simroute.formats.xml_file import Element, parse_time, read_elements
from simroute.model.basics.units import HOUR, unit_size

ROAD, TURN, LOOP = "road", "turn", "loop"
LOOP_TAGS = ("inductionLoop", "e1Detector")
_HOURLY = "flow veh_h veh_per_hour vehicles_per_hour vehs_per_hour vph hourly_flow hourly_volume flow_rate"
COUNT_COLUMNS = {
    "edge": "edge edge_id link link_id road road_id sumo_edge edge_name detector detector_id id",
    "count": "count counts counted vehicles vehicle_count traffic_count observed obs_volume volume entered "
    f"interval_nvehcontrib nvehcontrib edge_entered total value {_HOURLY}",
    "from": "from_edge from from_node from_node_id init_node a_node",
    "to": "to_edge to to_node to_node_id term_node b_node",
    "begin": "begin start begin_time start_time from_time time_from interval_begin interval_start",
    "end": "end stop end_time to_time time_to interval_end",
}
# SUMO counts those who depart or arrive on an edge apart. Each pair adds up to all who drove on it.
_SUMMED = (("entered", "departed"), ("left", "arrived"), ("count",), ("nVehContrib",))


class CountRow(NamedTuple):
    """One figure of a file of counts.

    Attributes
    ----------
    kind, names
        A `ROAD` or a `LOOP` with its id, or a `TURN` with the ids of its two ends.
    period_s
        Its begin and end, or None if the file gives none.
    is_hourly
        Whether it is vehicles an hour, or else vehicles in the period. None where the header may mean either.
    """

    place: str
    kind: str
    names: tuple[str, ...]
    period_s: tuple[float, float] | None
    value: float
    is_hourly: bool | None = False


def read_count_rows(path: Path) -> tuple[list[CountRow], list[Element]]:
    """Read a file's counts, and the induction loops that it defines."""
    if not read_text(path).lstrip().startswith("<"):
        return list(_from_csv(path)), []
    root, *elements = read_elements(path)
    intervals = [element for element in elements if element.tag == "interval"]
    loops = [element for element in elements if element.tag in LOOP_TAGS]
    rows = [row for interval in intervals for row in _from_interval(interval)]
    if not rows and not loops:
        raise InputError(
            f"{root.place}: there are no counts. Give intervals of edge or edgeRelation, or an induction loop's output"
        )
    return rows, loops


def _from_interval(interval: Element) -> Iterator[CountRow]:
    period_s = interval.time("begin"), interval.time("end")
    if "nVehContrib" in interval.attrib:
        yield CountRow(interval.place, LOOP, (interval.need("id"),), period_s, interval.number("nVehContrib"))
    for edge in interval.children("edge"):
        if not edge.need("id").startswith(":"):  # inside a junction
            vehicles = sum(map(_vehicles, edge.children("lane") or [edge]))
            yield CountRow(edge.place, ROAD, (edge.need("id"),), period_s, vehicles)
    for turn in interval.children("edgeRelation"):
        yield CountRow(turn.place, TURN, (turn.need("from"), turn.need("to")), period_s, _vehicles(turn))


def _vehicles(element: Element) -> float:
    for first, *others in _SUMMED:
        if first in element.attrib:
            return element.number(first) + sum(element.number(name, 0.0) for name in others)
    raise InputError(f"{element.place}: it has no count. Give the attribute 'entered' or 'count'")


def _from_csv(path: Path) -> Iterator[CountRow]:
    table = read_table(path, COUNT_COLUMNS, ["count"])
    if "from" in table and "to" in table and ("edge" not in table or _header(table, "edge") == "id"):
        kind, columns = TURN, ["from", "to"]
    else:
        kind, columns = ROAD, ["edge"]
        table = table.naming(begin=f"{COUNT_COLUMNS['begin']} from", end=f"{COUNT_COLUMNS['end']} to")
    table = table.take(not is_margin(name) for name in table.peek(table.column(columns[0])))
    for column in columns:
        table.ids(column)  # for its errors: an id is looked up as it is written first
    names, values = zip(*map(table.cells, columns), strict=True), table.numbers("count").tolist()
    periods, is_hourly = _periods_s(table), _is_hourly(table)
    for row, (ends, period_s, value) in enumerate(zip(names, periods, values, strict=True)):
        yield CountRow(table.place(row), kind, ends, period_s, value, is_hourly)


def _header(table: Table, name: str) -> str:
    return header_key(table.header[table.column(name)])


def _is_hourly(table: Table) -> bool | None:
    header = _header(table, "count")
    if re.search(r"(^|_)(h|hr|hour|hourly|vph|rate)(_|$)", header):
        return True
    if re.search(r"(^|_)(d|day|daily|min|minute)s?(_|$)", header):
        raise InputError(f"{table.place(None, 'count')}: give vehicles with their begin and end, or vehicles an hour")
    return None if header == "flow" else False


def _periods_s(table: Table) -> list[tuple[float, float] | None]:
    if not (table.filled("begin") or table.filled("end")):
        return [None] * len(table)
    return list(zip(_times_s(table, "begin"), _times_s(table, "end"), strict=True))


def _times_s(table: Table, name: str) -> list[float]:
    """Read a column of clock times, or of numbers in the unit of its header, which is seconds unless it says so."""
    cells = table.cells(table.column(name))
    if not any(":" in cell for cell in cells):
        return (table.numbers(name) * unit_size("time", table.unit(name) or "s", table.place(None, name))).tolist()
    return [_clock_s(plain_id(cell), table.place(row, name)) for row, cell in enumerate(cells)]


def _clock_s(text: str, place: str) -> float:
    """Convert a time of day as a spreadsheet writes it.

    >>> [_clock_s(text, "") for text in ("7:30", "07:30:15", "12:15 AM", "1:00:00 pm")]
    [27000.0, 27015.0, 900.0, 46800.0]
    """
    if not (found := re.fullmatch(r"(\d+)(:\d\d)(:[\d.]+)?\s*([ap]m)?", text, re.IGNORECASE)):
        return parse_time(text, place)
    hours = int(found[1]) % 12 + 12 * (found[4].lower() == "pm") if found[4] else int(found[1])
    return hours * HOUR + parse_time(f"0{found[2]}{found[3] or ':00'}", place)
