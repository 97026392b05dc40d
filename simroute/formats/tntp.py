"""The TNTP format of the Transportation Networks for Research collection."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from simroute.errors import InputError
from simroute.formats.demand_table import Cells
from simroute.formats.link_rows import drop_links
from simroute.formats.link_table import LINK_COLUMNS, TableNetwork, network_from_table
from simroute.formats.numbers import parse_number, parse_numbers
from simroute.formats.sections import LinkOptions
from simroute.formats.table import Table
from simroute.formats.text import read_text
from simroute.model.basics.limits import check_limit
from simroute.model.basics.units import UNITS, unit_key
from simroute.notes import warn

COLUMNS = ["init_node", "term_node", "capacity", "length", "free_flow_time", "b", "power", "limit", "toll", "type"]
REQUIRED_COLUMNS = 7

_INCOMPLETE = "Is the file cut short? If it is whole, correct its header"
_METADATA = re.compile(r"^[ \t]*<([^>\n]+)>(.*)", re.MULTILINE)
_COMMENT = re.compile(r"[~#].*")
_INFINITE = re.compile(r"\+?(inf|infinity|∞)", re.IGNORECASE)
_ZERO = re.compile(r"0+([.,]0*)?")
_ORIGIN = re.compile(r"^[ \t]*origin[ \t]+(\S+)", re.MULTILINE | re.IGNORECASE)


def _split(path: Path) -> tuple[str, dict[str, str], str]:
    """Return a file's whole text, its metadata, and its body with the line numbers kept."""
    text = read_text(path).replace("\u00a0", " ")
    tags = list(_METADATA.finditer(text[:20_000]))
    start = tags[-1].end() if tags else 0
    body = "\n" * text.count("\n", 0, start) + _COMMENT.sub("", text[start:])
    return text, {" ".join(tag[1].upper().split()): tag[2].strip() for tag in tags}, body


def _stated(metadata: dict[str, str], key: str, path: Path) -> float | None:
    return parse_number(metadata[key], f"{path}, <{key}>") if key in metadata else None


def _node(text: str) -> str:
    """Strip the zero decimals with which some files write a node's number."""
    return text if text.isdecimal() else re.sub(r"\.0*$|,00?$", "", text)


def _between_tabs(line: str) -> list[str]:
    """Split a row at its tabs, which keeps the empty cells."""
    return [cell.strip() for cell in line.strip().removesuffix(";").rstrip(" ").removesuffix("\t").split("\t")]


def _link_table(path: Path, body: str) -> Table:
    texts = {number: line for number, line in enumerate(body.split("\n"), start=1) if line.strip("; \t")}
    rows = [line.replace(";", " ").split() for line in texts.values()]
    if not rows:
        raise InputError(f"{path}: there are no links")
    width = min(max(REQUIRED_COLUMNS, *map(len, rows)), len(COLUMNS))
    if width < len(COLUMNS) and all(len(_between_tabs(line)) == len(COLUMNS) for line in texts.values()):
        width = len(COLUMNS)  # a whole column is empty
    for row, (number, line) in enumerate(texts.items()):
        if len(rows[row]) < width:
            cells = _between_tabs(line)
            if len(cells) != width or list(filter(None, cells)) != rows[row]:
                count = f"{len(rows[row])} values, not {width}"
                raise InputError(f"{path}, line {number}: {count}. Is one missing, or the file cut short?")
            rows[row] = cells
        rows[row][:2] = map(_node, rows[row][:2])
        for node in (node for node in rows[row][:2] if not node.isdecimal()):
            raise InputError(f"{path}, line {number}: the node '{node[:40]}' is not a whole number")
    return Table(path, COLUMNS[:width], rows, list(texts), LINK_COLUMNS)


def read_tntp_network(path: Path, options: LinkOptions) -> TableNetwork:
    """Read a ``*_net.tntp`` file. Its rows are numbered from 1, and those that nobody can pass are left out."""
    text, metadata, body = _split(path)
    check_limit("links", body.count(";"), path)
    listed = _link_table(path, body)
    if (links := _stated(metadata, "NUMBER OF LINKS", path) or 0) > len(listed):
        raise InputError(f"{path}: <NUMBER OF LINKS> is {links:.0f}, but the body has {len(listed)}. {_INCOMPLETE}")
    closed = [
        bool(_INFINITE.fullmatch(time) or (not time and _ZERO.fullmatch(capacity)))
        for time, capacity in zip(listed.cells("time"), listed.cells("capacity"), strict=True)
    ]
    table = drop_links(listed, closed, "with an infinite time, or with no time and a capacity of 0")
    if options.bpr is None and options.polynomial is None:
        for name in ("b", "power"):
            table.ids(name)  # the format has no defaults
    if not options.toll_weight and any(cell.strip("0.,") for cell in table.cells("toll")):
        warn(f"{path}: the tolls are not used. They count only with --toll-weight.")
    units = {}
    for quantity, word in (("length", "length"), ("time", "time|fftt")):
        found = re.search(rf"(?:{word})\s*\((\w+)\)", text[:5000], re.IGNORECASE)
        if found and unit_key(found[1]) in UNITS[quantity]:
            units[quantity] = found[1]
    read = network_from_table(table, options, units, "TNTP")
    network = read.network
    first_through = _stated(metadata, "FIRST THRU NODE", path) or 0
    passable = np.array([float(node) >= first_through or first_through <= 1 for node in network.node_ids])
    return replace(read, network=replace(network, passable=passable))


def read_tntp_trips(path: Path) -> Cells:
    """Read a ``*_trips.tntp`` file."""
    _, metadata, body = _split(path)
    check_limit("pairs", body.count(":"), path)
    blocks = list(_ORIGIN.finditer(body))
    if not blocks or body[: blocks[0].start()].strip():
        raise InputError(f"{path}: expected a line 'Origin N' before any trips")
    origins: list[str] = []
    words: list[str] = []
    starts = []
    for block, stop in zip(blocks, [*(block.start() for block in blocks[1:]), len(body)], strict=True):
        entries = body[block.end() : stop].replace(";", " ").replace(":", " : ").split()
        if len(entries) % 3 or entries[1::3].count(":") * 3 != len(entries):
            line = body.count("\n", 0, block.end()) + 1
            raise InputError(f"{path}, under line {line}: expected 'destination : flow;'. Is the file cut short?")
        starts.append(len(origins))
        origins += [_node(block[1])] * (len(entries) // 3)
        words += entries

    def place(cell: int) -> str:
        block = int(np.searchsorted(starts, cell, side="right")) - 1
        position = blocks[block].end()
        for _ in range(cell - starts[block] + 1):
            position = body.index(":", position) + 1
        return f"{path}, line {body.count(chr(10), 0, position) + 1}"

    flow = parse_numbers(words[2::3], place)
    total = _stated(metadata, "TOTAL OD FLOW", path)
    if total is not None and abs(total - flow.sum()) > 1e-4 * total:
        differs = f"<TOTAL OD FLOW> is {total:,.1f}, but the body sums to {flow.sum():,.1f}."
        if flow.sum() < total:
            raise InputError(f"{place(len(flow) - 1) if words else path}: {differs} {_INCOMPLETE}")
        warn(f"{path}: {differs} Using the body.")
    names = {name: _node(name) for name in set(words[0::3])}
    return Cells(origins, [names[name] for name in words[0::3]], flow, place)
