"""GMNS's time-of-day tables, whose rows change a link or a movement for some hours of some days."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from simroute.errors import InputError, suggest
from simroute.formats.gmns_folder import GmnsFolder
from simroute.formats.numbers import plain_id
from simroute.formats.table import Table

DAYS = ("sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "holiday")
USUAL_DAY = "wednesday"
_HOLIDAY, _DAY_MINUTES = DAYS.index("holiday"), 24 * 60


@dataclass(frozen=True)
class _Times:
    """The days and hours when a row applies: a flag for each of `DAYS`, and minutes since midnight."""

    days: tuple[bool, ...]
    start: int
    end: int

    @property
    def always(self) -> bool:
        return all(self.days[:_HOLIDAY]) and (self.end - self.start) % _DAY_MINUTES == 0

    def holds(self, day: int, minute: int) -> bool:
        if self.start < self.end:
            return self.days[day] and self.start <= minute < self.end
        # Hours that run past midnight belong to the day on which they began.
        eve = day if day == _HOLIDAY else (day - 1) % _HOLIDAY
        return self.days[day] if minute >= self.start else self.days[eve] and minute < self.end


def in_force(
    table: Table, key: str, folder: GmnsFolder, name: str, columns: Mapping[str, str], when: str | None
) -> Table:
    """Apply the changes in the file `name` that hold at the time `when`, or without one those that always hold.

    `key` is the column that the two tables share. Each of the `columns` that is changed blanks the one that it maps to.
    """
    moment = None if when is None else _moment(when)
    changes = folder.table(name, table.aliases, [key])
    if changes is None:
        return table
    row_of = {known: row for row, known in enumerate(table.ids(key))}
    keys, times = changes.ids(key), _times(changes, folder)
    for row, known in enumerate(keys):
        if known not in row_of:
            raise InputError(f"{changes.place(row, key)}: there is no {key} '{known}'. {suggest(known, row_of)}")
    # What holds for some hours goes over what holds always.
    rows = [row for row, period in enumerate(times) if period.always]
    if moment is not None:
        rows += [row for row, period in enumerate(times) if not period.always and period.holds(*moment)]
    elif len(rows) < len(changes):
        raise InputError(f"{changes.source}: some rows hold only at some times. Choose one, as in --time-of-day 08:00")
    for column, overruling in columns.items():
        given = changes.cells(column)
        if any(given) and changes.unit(column) != table.unit(column) and column in ("speed", "penalty"):
            raise InputError(f"{changes.place(None, column)}: must name the same unit as in {table.source}")
        if column != "allowed_uses":
            # Without a decimal mark, since the two files may differ in theirs.
            values = changes.numbers(column, default=0.0)
            given = [cell and f"{value * 1e9:.0f}e-9" for cell, value in zip(given, values, strict=True)]
        changed = {row_of[keys[row]]: given[row] for row in rows if given[row]}
        for target, cells in ((column, changed), (overruling, dict.fromkeys(changed, ""))):
            if changed and (target == column or target in table):
                table = table.with_cells(target, [cells.get(row, cell) for row, cell in enumerate(table.peek(target))])
    return table


def _moment(when: str) -> tuple[int, int]:
    """Parse ``08:00`` or ``sat 08:00`` into a day and a minute."""
    *words, clock = when.lower().split() or [""]
    word = " ".join(words) or USUAL_DAY
    days = [number for number, day in enumerate(DAYS) if day.startswith(word)]
    if len(days) != 1:
        raise InputError(f"time_of_day: '{word}' is not a day. {suggest(word, DAYS)}")
    return days[0], _minutes(clock, "time_of_day") % _DAY_MINUTES


def _minutes(clock: str, place: str) -> int:
    found = re.fullmatch(r"([0-9]{1,2}):?([0-5][0-9])(:[0-5][0-9])?", clock)
    if found is None or (minutes := 60 * int(found[1]) + int(found[2])) > _DAY_MINUTES:
        raise InputError(f"{place}: '{clock[:40]}' is not a time such as 08:00")
    return minutes


def _span(days: tuple[bool, ...], start: str, end: str, place: str) -> _Times:
    last = _minutes(end, place)
    return _Times(days, _minutes(start, place), _DAY_MINUTES if last == _DAY_MINUTES - 1 else last)


def _times(changes: Table, folder: GmnsFolder) -> list[_Times]:
    named: dict[str, _Times] = {}
    if (sets := folder.table("time_set_definitions", {}, ["timeday_id", "start_time", "end_time"])) is not None:
        days = zip(*(sets.flags(day, default=False) for day in DAYS), strict=True)
        spans = zip(days, sets.cells("start_time"), sets.cells("end_time"), strict=True)
        for row, (name, span) in enumerate(zip(sets.ids("timeday_id"), spans, strict=True)):
            named[name] = _span(*span, sets.place(row))
    written, names = changes.cells("time_day"), changes.cells("timeday_id")
    times = []
    for row, (text, name) in enumerate(zip(written, map(plain_id, names), strict=True)):
        if found := re.fullmatch(r"([01]{8})_([\d:]+)_([\d:]+)", text):
            times.append(_span(tuple(flag == "1" for flag in found[1]), found[2], found[3], changes.place(row)))
        elif text or not name:
            raise InputError(f"{changes.place(row)}: needs a time_day such as 01111100_0700_0900, or a timeday_id")
        elif name in named:
            times.append(named[name])
        else:
            raise InputError(f"{changes.place(row)}: time_set_definitions.csv has no timeday_id '{name}'")
    return times
