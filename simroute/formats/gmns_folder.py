"""The tables of a GMNS folder, most of which are optional."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from simroute.errors import InputError
from simroute.formats.csv_input import NoRowsError, read_table
from simroute.formats.table import Aliases, Table

# The first is the specification's. The others are how pandas and databases write the same.
_MISSING = {"NaN", "nan", "NAN", "NULL", "null"}


@dataclass(frozen=True)
class GmnsFolder:
    """A folder's files by their lower-case names."""

    path: Path
    files: Mapping[str, Path]

    @classmethod
    def at(cls, path: Path) -> "GmnsFolder":
        """List the files of a folder."""
        try:
            return cls(path, {file.name.lower(): file for file in sorted(path.iterdir())})
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror})") from None

    def file(self, name: str) -> Path | None:
        """Return the file of the table with this name, or None."""
        return self.files.get(f"{name}.csv") or self.files.get(f"{name}.csv.gz")

    def table(self, name: str, aliases: Aliases, required: Sequence[str]) -> Table | None:
        """Read the table with this name. Return None if it is absent or has no rows."""
        try:
            path = self.file(name)
            return None if path is None else without_markers(read_table(path, aliases, required))
        except NoRowsError:
            return None


def without_markers(table: Table) -> Table:
    """Return the table with markers of missing values, such as NaN and NULL, made blank."""
    return replace(table, rows=[["" if cell in _MISSING else cell for cell in row] for row in table.rows])
