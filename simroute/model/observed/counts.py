"""Traffic counts: how many vehicles passed a road or a turn in a period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simroute.model.basics.arrays import Flags, Floats, Ints, ratio, spans
from simroute.model.basics.units import HOUR
from simroute.model.observed.traversals import Traversals

# A simulated flow agrees with its count if their GEH is under this (TAG M3.1).
GEH_LIMIT = 5.0


@dataclass(frozen=True, eq=False)
class Counts:
    """Counted vehicles, each figure for one link and one period.

    Attributes
    ----------
    is_whole
        Whether its file gave no period. It is then that of the demand, and every trip counts, however late it passes.
    """

    link: Ints
    begin_s: Floats
    end_s: Floats
    counted: Floats
    is_whole: Flags

    def __len__(self) -> int:
        return len(self.link)

    @classmethod
    def joined(cls, parts: Sequence["Counts"]) -> "Counts":
        """Join several sets of counts."""
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))

    @property
    def hours(self) -> Floats:
        """The length of each period."""
        return (self.end_s - self.begin_s) / HOUR

    def geh(self, simulated: Floats) -> Floats:
        """Return the GEH statistic of each count, which is defined on hourly flows."""
        return np.sqrt(ratio(2 * (simulated - self.counted) ** 2, (simulated + self.counted) * self.hours))

    def passes(self, traversals: Traversals, vehicles: int) -> Any:
        """Return a sparse matrix of counts by vehicles: how often each entered the count's link in its period."""
        from scipy.sparse import csr_array

        by_link = np.argsort(self.link, kind="stable")
        first, stop = (np.searchsorted(self.link[by_link], traversals.link, side) for side in ("left", "right"))
        count, row = by_link[spans(first, stop - first)], np.repeat(np.arange(len(first)), stop - first)
        moment_s = traversals.entered_s[row]
        seen = self.is_whole[count] | ((self.begin_s[count] <= moment_s) & (moment_s < self.end_s[count]))
        return csr_array((np.ones(seen.sum()), (count[seen], traversals.vehicle[row[seen]])), (len(self), vehicles))

    def tally(self, traversals: Traversals) -> Floats:
        """Return how many vehicles each count would have seen."""
        return np.asarray(self.passes(traversals, int(traversals.vehicle.max(initial=0)) + 1).sum(axis=1))
