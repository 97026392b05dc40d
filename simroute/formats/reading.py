"""What holds for all the tables of a scenario: the period and mode that are chosen, and the columns left unused."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from simroute.context import set_within
from simroute.errors import InputError, listing
from simroute.formats.numbers import loose_id
from simroute.formats.table import Table
from simroute.notes import warn

PERIOD_NAMES = "period time_period demand_period time_of_day tod"


@dataclass
class _Reading:
    """Each period and mode that was asked for, with whether a table had it, and the headers of the tables."""

    asked: dict[tuple[str, str], bool] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)


_reading: ContextVar[_Reading] = ContextVar("reading")


@contextmanager
def reading_tables(**chosen: str | None) -> Iterator[None]:
    """Read the block's tables for the `chosen` period and mode, and name all their unused columns in one note."""
    names = [(kind, name.strip()) for kind, given in chosen.items() if given for name in given.split(",")]
    with set_within(_reading, _Reading({(kind, loose_id(name)): False for kind, name in names})) as reading:
        yield
    for kind, name in (choice for choice, found in reading.asked.items() if not found):
        raise InputError(f"{kind}: no table has the {kind} '{name}'. Is its column called {kind}?")
    unused = {
        table.source: ", ".join(f"'{table.header[column]}'" for column in table.unused) for table in reading.tables
    }
    if parts := [f"{columns} in {source}" for source, columns in unused.items() if columns]:
        warn(f"These columns are not used: {'; '.join(parts)}.")


def register_table(table: Table) -> None:
    """Register a table, so that its unused columns are reported once all tables are read."""
    _reading.get(_Reading()).tables.append(table)


def chosen(kind: str, offered: Collection[str], place: str, *, required: bool = True) -> list[str]:
    """Return those of the periods or modes on offer that the user chose. A single one needs no choice."""
    asked = _reading.get(_Reading()).asked
    found = [name for name in offered if (kind, loose_id(name)) in asked]
    asked |= {(kind, loose_id(name)): True for name in found}
    if not found and (len(offered) > 1 or (required and any(key[0] == kind for key in asked))):
        raise InputError(f"{place}: choose a {kind} with --{kind}, from: {listing(offered, most=24)}")
    if found and (others := [name for name in offered if name not in found]):
        warn(f"{place}: read for the {kind} {listing(found)}, and not for {listing(others, most=24)}.")
    return found or list(offered)


def chosen_rows(table: Table) -> Table:
    """Keep the rows of the chosen period and mode, where this kind of table has such columns."""
    for kind in ("period", "mode"):
        if kind in table.aliases and table.filled(kind):
            cells = table.ids(kind)
            wanted = set(chosen(kind, dict.fromkeys(cells), table.place(None, kind)))
            table = table.take([cell in wanted for cell in cells])
    return table
