"""From a table's rows to the links that cars can drive: who may use a row, and in which directions."""

import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace

import numpy as np

from simroute.errors import InputError, listing
from simroute.formats.numbers import plain_id
from simroute.formats.table import FLAGS, Table, header_key
from simroute.notes import warn

REVERSE = ":reverse"

UseGroups = Mapping[str, str]
"""GMNS's use groups: the list of uses, or of further groups, that each name stands for."""

CARS = {"auto", "autos", "automobile", "car", "cars", "sov", "passenger", "passenger_car", "drive"}
_CAVS = {"cav", "cavs", "av"}
_OTHER_USES = re.compile(
    r"(walk|ped|foot|bike|bicycle|cycl|bus|coach|transit|pt|tram|rail|light_rail|train|subway|ferry|ship|aero|truck|hgv"
    r"|freight|delivery|hov|taxi|emergency|authority|motorcycle|moped|scooter|parking|shoulder)\w*|no|none|private|"
)
_USUAL_GROUPS = dict.fromkeys(("all", "yes", "mv", "motor_vehicle", "motor_vehicles"), "auto")
_FORWARD, _BOTH, _BACKWARD = "1", "0", "-1"
# What each column of directions means by its values. A blank is one-way.
_ONE_WAY = {word: _FORWARD if flag else _BOTH for word, flag in FLAGS.items()}
_DIRECTIONS = {
    "directed": _ONE_WAY,
    "one_way": _ONE_WAY | {"-1": _BACKWARD},
    "two_way": {word: _BOTH if flag else _FORWARD for word, flag in FLAGS.items()},
    "direction": {code: code for code in (_FORWARD, _BOTH, _BACKWARD)},
}
_BEARING = re.compile(r"([nsew]{1,2}b?|(north|south|east|west|in|out) ?(bound)?)?", re.IGNORECASE)


def _single_uses(uses: str, groups: UseGroups) -> set[str]:
    """Return the uses in a list, with each group replaced by its members."""
    known, lists, seen = {**_USUAL_GROUPS, **groups}, [uses], set()
    while lists:
        for part in re.split(r"[,;|]", lists.pop()):
            whole = header_key(part)
            for use in {whole} if whole in known or whole in CARS else set(map(header_key, part.split())):
                lists += [known[use]] if use in known and use not in seen else []
                seen.add(use)
    return seen - (known.keys() - CARS)


def admitting_cars(table: Table, groups: UseGroups, cars: Set[str] = CARS) -> list[bool]:
    """Flag the rows whose allowed uses include one of `cars`, by default a single-occupant car. Blank allows all."""
    cells, admits = table.cells("allowed_uses"), {"": True}
    for cell in filter(None, dict.fromkeys(cells)):
        uses = _single_uses(cell, groups)
        admits[cell] = bool(uses & cars)
        for use in sorted(use for use in uses - _CAVS if not uses & CARS and not _OTHER_USES.fullmatch(use)):
            raise InputError(
                f"{table.place(cells.index(cell), 'allowed_uses')}: it is not known whether '{use}' includes cars. "
                "Write auto or none instead, or define it in GMNS's use_group.csv"
            )
    return [admits[cell] for cell in cells]


def is_aequilibrae(table: Table) -> bool:
    """Tell whether this is AequilibraE's table of links."""
    return all(name in table for name in ("a_node", "direction", "modes"))


def with_link_ids(table: Table) -> Table:
    """Return the table with link ids, which are the row numbers unless it has its own."""
    return table if table.filled("link") else table.with_cells("link", [str(row + 1) for row in range(len(table))])


def drop_links(table: Table, closed: Sequence[bool], cause: str) -> Table:
    """Drop the `closed` links from the table, and name them in a warning."""
    if not any(closed):
        return table
    table = with_link_ids(table)
    if all(closed):
        raise InputError(f"{table.source}: there are only links {cause}")
    names = [name for name, is_closed in zip(table.cells("link"), closed, strict=True) if is_closed]
    warn(f"{table.source}: left out {len(names):,} links {cause}: {listing(names)}.")
    return table.take(not is_closed for is_closed in closed)


def open_to_cars(table: Table, groups: UseGroups) -> Table:
    """Keep the rows that are not closed and whose allowed uses include cars. Mark those for CAVs alone."""
    table = drop_links(table, table.flags("closed", default=False), "that are closed")
    table = drop_links(table, [not enabled for enabled in table.flags("enabled", default=True)], "that are not enabled")
    if is_aequilibrae(table):
        closed = [bool(modes) and "c" not in modes for modes in table.cells("modes")]
        table = drop_links(table, closed, "whose modes lack the car's 'c'").naming(allowed_uses="allowed_uses")
    cars, any_car = np.array(admitting_cars(table, groups)), np.array(admitting_cars(table, groups, CARS | _CAVS))
    if np.any(reserved := any_car & ~cars):
        table = table.with_cells("cav_only", list(map(str, reserved | table.flags("cav_only", default=False))))
    named = listing((f"'{use}'" for use in dict.fromkeys(table.take(~any_car).cells("allowed_uses"))), most=8)
    return drop_links(table, (~any_car).tolist(), f"whose allowed_uses ({named}) exclude cars")


def one_way_rows(table: Table) -> Table:
    """Make a row for each direction that is driven. A two-way link's second row has `REVERSE` after its id."""
    directions = _directions(table)
    table, opposites = _per_direction(table)
    if set(directions) == {_FORWARD}:
        return table
    table = with_link_ids(table)
    tail, head, link = map(table.column, ("from", "to", "link"))
    grade = table.column("grade") if "grade" in table else None
    rows, lines = [], []
    for number, (row, direction) in enumerate(zip(table.rows, directions, strict=True)):
        directed = [] if direction == _BACKWARD else [row]
        if direction != _FORWARD:
            back = list(row)
            back[tail], back[head] = row[head], row[tail]
            back[link] = plain_id(row[link]) + REVERSE * (direction == _BOTH)
            if grade is not None and row[grade]:
                back[grade] = row[grade][1:] if row[grade][0] in "-\u2212" else "-" + row[grade].lstrip("+")
            for there, opposite in opposites:
                if row[there] and not row[opposite]:
                    raise InputError(f"{table.place(number, opposite)}: the value is missing")
                back[there] = row[opposite]
            directed.append(back)
        rows += directed
        lines += [table.lines[number]] * len(directed)
    return replace(table, rows=rows, lines=lines)


def _directions(table: Table) -> list[str]:
    name = next(filter(table.filled, _DIRECTIONS), None)
    # A direction such as NB is only a bearing.
    if name is None or (name == "direction" and all(map(_BEARING.fullmatch, table.peek(name)))):
        return [_FORWARD] * len(table)
    meanings = _DIRECTIONS[name] | {"": _FORWARD}
    cells = [re.sub(r"[.,]0+$", "", cell.lower()).replace("\u2212", "-") for cell in table.cells(name)]
    for row in (row for row, cell in enumerate(cells) if cell not in meanings):
        allowed = "1 (as listed), 0 (two-way) nor -1 (reversed)" if name == "direction" else "true nor false"
        raise InputError(f"{table.place(row, name)}: '{cells[row][:40]}' is neither {allowed}")
    directions = [meanings[cell] for cell in cells]
    if name in ("one_way", "two_way"):
        # OSMnx lists a two-way road in both directions, each with the road's length.
        sizes = table.peek("length" if table.filled("length") else "time")
        rows = list(zip(table.ids("from"), table.ids("to"), sizes, directions, strict=True))
        mirrored = {(head, tail, size, code) for tail, head, size, code in rows if code == _BOTH}
        return [_FORWARD if row in mirrored else row[-1] for row in rows]
    return directions


def _per_direction(table: Table) -> tuple[Table, list[tuple[int, int]]]:
    """Make the table read columns such as capacity_ab, and pair each one's position with its capacity_ba's."""
    opposites = []
    for name in ("time", "capacity", "speed"):
        words = table.aliases[name].split()
        there, back = (
            table.naming(**{name: " ".join(f"{word}_{ab} {ab}_{word}" for word in words)}) for ab in ("ab", "ba")
        )
        if name in there and name in back and (there.filled(name) or back.filled(name)):
            opposites.append((there.column(name), back.column(name)))
            table = there
            table.used.add(back.column(name))
    return table, opposites
