"""The TNTP format of the Transportation Networks for Research collection."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from simroute.errors import InputError
from simroute.formats.demand_table import Cells
from simroute.formats.link_table import LINK_COLUMNS, LinkOptions, TableNetwork, network_from_table
from simroute.formats.numbers import parse_number, parse_numbers, plain_id
from simroute.formats.table import Table
from simroute.formats.text import read_text
from simroute.model.limits import check_limit
from simroute.model.units import UNITS
from simroute.notes import warn

COLUMNS = ["init_node", "term_node", "capacity", "length", "free_flow_time", "b", "power", "limit", "toll", "type"]
REQUIRED_COLUMNS = 7

_METADATA = re.compile(r"^[ \t]*<([^>\n]+)>(.*)", re.MULTILINE)
_COMMENT = re.compile(r"[~#].*")
_ORIGIN = re.compile(r"^[ \t]*origin[ \t]+(\S+)", re.MULTILINE | re.IGNORECASE)


def _split(path: Path) -> tuple[str, dict[str, str], str]:
    """The whole text, its metadata, and its body with the line numbers kept."""
    text = read_text(path).replace("\u00a0", " ")
    tags = list(_METADATA.finditer(text[:20_000]))
    start = tags[-1].end() if tags else 0
    body = "\n" * text.count("\n", 0, start) + _COMMENT.sub("", text[start:])
    return text, {" ".join(tag[1].upper().split()): tag[2].strip() for tag in tags}, body


def _stated(metadata: dict[str, str], key: str, path: Path) -> float | None:
    return parse_number(metadata[key], f"{path}, <{key}>") if key in metadata else None


def read_tntp_network(path: Path, options: LinkOptions) -> TableNetwork:
    """Read a ``*_net.tntp`` file. Its links are numbered from 1."""
    text, metadata, body = _split(path)
    check_limit("links", body.count(";"), path)
    rows: list[list[str]] = []
    lines = []
    for number, line in enumerate(body.split("\n"), start=1):
        if cells := line.replace(";", " ").split():
            needed = len(rows[0]) if rows else REQUIRED_COLUMNS
            if len(cells) < needed:
                raise InputError(f"{path}, line {number}: {len(cells)} values, not {needed}. Is the file cut short?")
            rows.append(cells)
            lines.append(number)
    if not rows:
        raise InputError(f"{path}: there are no links")
    units = {}
    for quantity, word in (("length", "length"), ("time", "time|fftt")):
        found = re.search(rf"(?:{word})\s*\((\w+)\)", text[:5000], re.IGNORECASE)
        if found and found[1].lower() in UNITS[quantity]:
            units[quantity] = found[1]
    read = network_from_table(Table(path, COLUMNS[: len(rows[0])], rows, lines, LINK_COLUMNS), options, units)
    network = read.network
    for key, count in (("NUMBER OF LINKS", len(network)), ("NUMBER OF NODES", len(network.node_ids))):
        if _stated(metadata, key, path) not in (None, count):
            warn(f"{path}: <{key}> is {metadata[key]}, but the body has {count}. Using the body. Is it complete?")
    for node in network.node_ids:
        if not node.isdecimal():
            row = next(row for row, cells in enumerate(rows) if node in map(plain_id, cells[:2]))
            raise InputError(f"{path}, line {lines[row]}: the node '{node}' is not a whole number")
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
        origins += [plain_id(block[1])] * (len(entries) // 3)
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
        if words and flow.sum() < total and ";" in body and not body.rstrip().endswith(";"):
            raise InputError(f"{place(len(flow) - 1)}: the file ends in the middle of an entry. It is cut short")
        warn(f"{path}: <TOTAL OD FLOW> is {total:,.1f}, but the body sums to {flow.sum():,.1f}. Using the body.")
    names = {name: plain_id(name) for name in set(words[0::3])}
    return Cells(origins, [names[name] for name in words[0::3]], flow, place)
