"""Tables of rows by time steps, which store only the cells that differ from their row's constant *level*.

On a large network over a long day, most roads are quiet for most of the time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from simroute.model.basics.arrays import Flags, Floats, Ints

# A table of up to so many cells, or so many for each passage that it is made from, has all its rows in full.
DENSE_CELLS, CELLS_PER_PASSAGE = 4_000_000, 6
# A block has 2 to this power of steps, and the first of the next. With the second, one block is a whole row.
BLOCKS, WHOLE_ROWS = 4, 30

Array = NDArray[Any]


def busy_rows(passages: Ints, steps: int) -> Ints:
    """Choose, by their numbers of passages, the rows that get a cell for each step. The others get only a level."""
    most = max(DENSE_CELLS, CELLS_PER_PASSAGE * int(passages.sum())) // steps
    if most >= len(passages):
        return np.arange(len(passages))
    return np.sort(np.argsort(-passages, kind="stable")[: min(most, np.count_nonzero(passages))])


class Packed(NamedTuple):
    """A `TimedTable` in the form that compiled kernels take."""

    level: Floats
    slot: Ints
    cells: Floats
    shift: int


@dataclass(frozen=True, eq=False)
class TimedTable(NDArrayOperatorsMixin):
    """A sparse table of rows by time steps.

    Arithmetic works as on an array, with other tables of the same `shift`, with columns and with numbers.

    Attributes
    ----------
    slot
        Rows by blocks: which of the `cells` each block has, counted in order, or -1 if it is at its row's `level`.

    >>> table = TimedTable.of_rows(np.zeros(3), np.array([1]), np.array([[1.0, 2.0]]))
    >>> (2 * table + np.array([[0], [0], [5]])).dense().tolist(), table.cells.size
    ([[0.0, 0.0], [2.0, 4.0], [5.0, 5.0]], 2)
    """

    level: Array
    slot: Ints
    cells: Array
    steps: int
    shift: int = WHOLE_ROWS

    @classmethod
    def of(cls, table: "TimedTable | Array") -> "TimedTable":
        """Wrap an array as a table that stores all its rows. A table is returned as it is."""
        return table if isinstance(table, TimedTable) else cls.of_rows(table[:, 0], np.arange(len(table)), table)

    @classmethod
    def of_rows(cls, level: Array, rows: Ints, cells: Array) -> "TimedTable":
        """Build a table that stores the `cells` of some `rows`, given in ascending order. The rest are at `level`."""
        slot = np.full((len(level), 1), -1, np.int32)
        slot[rows, 0] = np.arange(len(rows))
        return cls(np.array(level, cells.dtype), slot, cells, cells.shape[1])

    @classmethod
    def level_at(cls, level: Array, steps: int) -> "TimedTable":
        """Build a table in which every row is constant at its `level`."""
        return cls.of_rows(level, np.zeros(0, int), np.zeros((0, steps), level.dtype))

    @classmethod
    def of_blocks(cls, level: Array, steps: int) -> "TimedTable":
        """Build a table of constant rows, to which `with_rows` can add cells in short blocks."""
        slot = np.full((len(level), (steps >> BLOCKS) + 1), -1, np.int32)
        return cls(level, slot, np.zeros((0, (1 << BLOCKS) + 1), level.dtype), steps, BLOCKS)

    @classmethod
    def stacked(cls, tables: Sequence["TimedTable"]) -> "TimedTable":
        """Concatenate the rows of several tables."""
        level, slot, cells = (np.concatenate([vars(t)[name] for t in tables]) for name in ("level", "slot", "cells"))
        return replace(tables[0], level=level, slot=_numbered(slot >= 0), cells=cells)

    def __len__(self) -> int:
        return len(self.level)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> "TimedTable":
        return NotImplemented if method != "__call__" or options else combined(ufunc, *operands)

    def __getitem__(self, cell: int | tuple[Ints, Ints | int]) -> Array:
        if isinstance(cell, int):
            return self.dense(np.array([cell])).ravel()
        row, step = cell
        block, column = np.divmod(step, 1 << self.shift)
        slot = self.slot[row, block]
        return np.where(slot < 0, self.level[row], self.cells[slot, column]) if len(self.cells) else self.level[row]

    @cached_property
    def cell_rows(self) -> Ints:
        """The row of each of the `cells`."""
        return np.nonzero(self.slot >= 0)[0]

    @cached_property
    def packed(self) -> Packed:
        """The table in single precision, for kernels."""
        level, cells = (np.require(part, np.float32, ["C", "W"]) for part in (self.level, self.cells))
        return Packed(level, self.slot, cells, self.shift)

    def with_rows(self, rows: Ints, cells: Array) -> "TimedTable":
        """Return a copy with `cells` for these `rows`, which ascend and come after all rows that have cells.

        Only the blocks that differ from their row's level are stored.
        """
        firsts, is_kept = np.arange(self.slot.shape[1])[:, None] << self.shift, self.slot >= 0
        split = cells.astype(self.level.dtype)[:, (firsts + np.arange(self.cells.shape[1])).clip(max=self.steps - 1)]
        is_kept[rows] = (split != self.level[rows, None, None]).any(axis=2)
        return replace(self, slot=_numbered(is_kept), cells=np.concatenate([self.cells, split[is_kept[rows]]]))

    def zero_but_for(self, rows: Ints, cells: Array) -> "TimedTable":
        """Make a table of this one's layout that has these `cells` in some ascending `rows`, and 0 elsewhere."""
        level = np.zeros_like(self.level)
        if self.shift == WHOLE_ROWS:
            return TimedTable.of_rows(level, rows, cells.astype(level.dtype))
        return TimedTable.of_blocks(level, self.steps).with_rows(rows, cells)

    def astype(self, kind: type) -> "TimedTable":
        """Return the table with numbers of another type."""
        return combined(lambda part: part.astype(kind, copy=False), self)

    def dense(self, rows: Ints | None = None) -> Array:
        """Return some rows, or all, as an array."""
        rows = np.arange(len(self)) if rows is None else rows
        return self[np.broadcast_to(rows[:, None], (len(rows), self.steps)), np.arange(self.steps)]

    def plain(self) -> "TimedTable | Array":
        """Return the table as an array if it stores all its rows in full, and otherwise the table itself."""
        return self.cells if self.cells.shape == (len(self), self.steps) and self.shift == WHOLE_ROWS else self

    def least(self) -> Array:
        """Return the minimum of each row."""
        least = np.where((self.slot < 0).any(axis=1), self.level, np.inf).astype(self.cells.dtype)
        np.minimum.at(least, self.cell_rows, self.cells.min(axis=1))
        return least

    def sums(self) -> Array:
        """Return the sum of each row. The table must store whole rows."""
        assert self.shift == WHOLE_ROWS
        sums = self.level * self.steps
        sums[self.cell_rows] = self.cells.sum(axis=1)
        return sums

    def window(self, reach: int = 1) -> "TimedTable":
        """Sum each cell with those up to `reach` steps before and after it. The table must store whole rows.

        >>> TimedTable.of(np.array([[1.0, 2.0, 4.0, 8.0]])).window().cells.tolist()
        [[3.0, 7.0, 14.0, 12.0]]
        """
        assert self.shift == WHOLE_ROWS
        sums = self.cells.copy()
        for shift in range(1, reach + 1):
            sums[:, shift:] += self.cells[:, :-shift]
            sums[:, :-shift] += self.cells[:, shift:]
        return replace(self, level=(2 * reach + 1) * self.level, cells=sums)

    def _cells_for(self, slot: Ints, rows: Ints) -> Array:
        """Return the table's cells in another layout, which must include all its own blocks."""
        if len(rows) == len(self.cells):
            return self.cells
        cells = np.repeat(self.level[rows, None], self.cells.shape[1], axis=1)
        cells[slot[self.slot >= 0]] = self.cells
        return cells


def tallied(row: Ints, step: Ints, weights: Floats | None, busy: Ints, shape: tuple[int, int]) -> TimedTable:
    """Sum the weights into the cells of the `busy` rows. Any other row's weights are spread evenly over its steps."""
    (rows, steps), slot = shape, np.full(shape[0], -1)
    slot[busy] = np.arange(len(busy))
    cell = np.where(slot[row] >= 0, slot[row] * steps + step, len(busy) * steps)
    cells = np.bincount(cell, weights, len(busy) * steps + 1)[:-1].reshape(-1, steps).astype(float)
    return TimedTable.of_rows(np.bincount(row, weights, rows) / steps, busy, cells)


def combined(function: Callable[..., Any], *operands: Any) -> TimedTable:
    """Apply a function cell by cell to tables, to columns with a number for each row, and to numbers."""
    first, *others = (operand for operand in operands if isinstance(operand, TimedTable))
    assert all((other.shift, other.steps) == (first.shift, first.steps) for other in others)
    slot, rows = first.slot, first.cell_rows
    if not all(other.slot is slot or np.array_equal(other.slot, slot) for other in others):
        is_kept = reduce(np.logical_or, (other.slot >= 0 for other in others), slot >= 0)
        slot, rows = _numbered(is_kept), np.nonzero(is_kept)[0]

    def parts(operand: Any) -> tuple[Any, Any]:
        if isinstance(operand, TimedTable):
            return operand.level[:, None], operand._cells_for(slot, rows)
        assert np.shape(operand) in ((), (len(first), 1))
        return operand, operand[rows] if isinstance(operand, np.ndarray) and operand.ndim else operand

    level, cells = (function(*each) for each in zip(*map(parts, operands), strict=True))
    table = replace(first, level=level[:, 0], slot=slot, cells=cells)
    vars(table)["cell_rows"] = rows
    return table


def _numbered(is_kept: Flags) -> Ints:
    return np.where(is_kept, np.cumsum(is_kept, dtype=np.int32).reshape(is_kept.shape) - 1, -1)
